"""The field's score, on drives whose figures are worked out by hand."""

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import COAST, STREET, metrics, mover, outline, scene_of
from junction_helpers import LANE, LEFT, STEADY, STRAIGHT, along, lit, with_map
from scipy.signal import savgol_filter

from reachgym.envs.scoring.comfort import is_comfortable
from reachgym.envs.scoring.score import route_progress
from reachgym.envs.scoring.ttc import time_to_contact

ALONE = scene_of(mover(0, speed=10))


def nuplan_margins(states):
    """Each filtered figure as a share of its bound, by scipy."""

    def filtered(values, window, order=2, deriv=0):
        return savgol_filter(values, min(window, len(values)), order, deriv=deriv, delta=0.1)

    heading, speed = np.unwrap(states[:, 2]), states[:, 3]
    forward, across = np.diff(speed) / 0.1, (speed[1:] + speed[:-1]) / 2 * np.diff(heading) / 0.1
    smooth = filtered(forward, 8)
    shares = [
        np.maximum(smooth / 2.40, smooth / -4.05),
        abs(filtered(across, 8)) / 4.89,
        abs(filtered(smooth, 15, deriv=1)) / 4.13,
        abs(filtered(filtered(np.hypot(forward, across), 8), 15, deriv=1)) / 8.37,
        abs(filtered(heading, 5, deriv=1)) / 0.95,
        abs(filtered(heading, 5, 3, deriv=2)) / 1.93,
    ]
    return np.array([share.max() for share in shares])


def test_comfort_changes_exactly_where_scipys_filters_meet_a_bound():
    random, binding = np.random.default_rng(0), set()
    for _ in range(60):
        count, cruise = random.choice([4, 5, 8, 9, 12, 16, 17, 40]), random.choice([1, 8, 40])
        noise = random.normal(0, 1, (count, 2)) * random.choice([0, 0.05, 1], 2)
        swings = np.cumsum(noise + random.normal(0, 1, 2), axis=0) * random.choice([0.01, 1], 2)

        def drive(scale, swings=swings, cruise=cruise):
            heading = np.angle(np.exp(1j * (3.1 + 0.01 * scale * swings[:, 0])))
            return np.c_[0 * swings, heading, cruise + 0.02 * scale * swings[:, 1]]

        scale = 1.0
        for _ in range(4):
            scale /= nuplan_margins(drive(scale)).max()
        for factor in (0.998, 1.002):
            margins = nuplan_margins(drive(scale * factor))
            assert is_comfortable(drive(scale * factor)) == (margins.max() < 1)
        binding.add(int(margins.argmax()))
    assert binding == set(range(6))


@pytest.mark.parametrize(
    ("action", "comfortable"),
    [
        ((0.59, 0), True),  # 2.36 m/s²
        ((0.61, 0), False),
        ((-0.67, 0), True),  # -4.02 m/s²
        ((-0.68, 0), False),
        ((0, 0.27), True),  # 10² m²/s² * tan(0.189) * cos(0.095) / 4 m = 4.76 m/s²
        ((0, 0.28), False),  # 4.94 m/s²
        (lambda step: (0.5 if step < 30 else -0.5, 0), False),  # from 2 to -3 m/s² at once
    ],
)
def test_comfort_of_steady_controls(action, comfortable):
    assert metrics(ALONE, action)["comfortable"] is comfortable


def test_an_episode_of_one_step_has_its_figures():
    figures = metrics(scene_of(mover(0, speed=10), mover(14.5)))
    assert [figures[name] for name in ("comfortable", "least_ttc", "score")] == [True, 0, 0]


def test_time_to_contact_equals_moving_the_boxes_step_by_step():
    random, hits = np.random.default_rng(1), 0
    for _ in range(150):
        heading, speed = random.uniform(-3, 3), random.uniform(-6, 12)
        way = np.array([np.cos(heading), np.sin(heading)])
        place = way * speed * random.uniform(0, 2.5) + random.normal(0, 3, 2)
        other = np.r_[place, random.uniform(-3, 3), random.normal(0, 2, 2)]
        size, travel = random.uniform(0.5, [6, 2.5]), way * np.sign(speed)
        sight = place + 1.2 * travel
        times = np.arange(1, 30) / 10 if sight @ travel > np.hypot(*sight) * 0.75**0.5 else []
        meeting = (
            time
            for time in times
            if outline([*(way * speed * time), heading], (4, 2)).intersects(
                outline([*(place + other[3:] * time), other[2]], size)
            )
        )
        wanted, box = next(meeting, 3.0), (0.0, 0.0, *way, 2.0, 1.0)
        assert time_to_contact(box, speed, other[None], np.ones(1, bool), size[None], 3.0) == wanted
        hits += wanted < 3
    assert 30 < hits < 120


@pytest.mark.parametrize(
    ("other", "least", "score"),
    [
        (mover(23.9, speed=8), 1.0, 1),  # 1.9 m between the bumpers at 9 s, closing at 2 m/s
        (mover(23.7, speed=8), 0.9, 7 / 12),
        (mover(30, speed=10), 3, 1),
        (mover(-23, speed=12), 3, 1),  # as close, but behind
        (mover(50, 2.1), 3, 1),  # parked 0.1 m beside the path
        (mover(50, size=(0, 0)), 3, 1),
        (mover(50), 0, 0),
    ],
)
def test_least_time_to_collision(other, least, score):
    figures = metrics(scene_of(mover(0, speed=10), other))
    assert (figures["least_ttc"], figures["score"]) == (least, pytest.approx(score))


@pytest.mark.parametrize(("speed", "score"), [(1.9, 1), (2.1, 0.5), (5.9, 0.5), (6.1, 0)])
def test_driving_against_the_flow(speed, score):
    figures = metrics(scene_of(mover(90, speed=speed, heading=np.pi)))
    assert (figures["wrong_way"], figures["score"]) == pytest.approx((speed, score))


def test_the_lane_that_fits_the_course_counts_where_lanes_overlap():
    oncoming, crossing = (LANE, [(400, 0), (-100, 0)]), (LANE, [(60, -9), (40, 9)])
    own, below = (LANE, [(-100, 1.9), (400, 1.9)]), (LANE, [(400, 0, -6), (-100, 0, -6)])
    assert metrics(with_map(ALONE, [oncoming, crossing, own]))["wrong_way"] == 0
    assert metrics(with_map(ALONE, [oncoming, crossing]))["wrong_way"] == pytest.approx(10)
    assert metrics(with_map(ALONE, [below, *STREET[1:]]))["wrong_way"] is None


def test_a_wide_turn_is_not_the_wrong_way_but_the_other_side_of_a_road_is():
    road = [(LANE, [(400, 0), (-100, 0)]), (LANE, [(-100, -3.5), (400, -3.5)])]
    across = [(LANE, [(x, -9), (x, 9)]) for x in range(5, 100, 6)]
    assert metrics(with_map(ALONE, road))["wrong_way"] == pytest.approx(10)
    assert metrics(with_map(ALONE, road + across))["wrong_way"] == 0


@pytest.mark.parametrize(
    ("limits", "over"), [((12, 12), 0), ((9, 9), 1), ((10, 8), 1), ((0, 7), 1.5), ((5, 5), 5)]
)
def test_speeding(limits, over):
    halves = [(LANE, [(0, 0), (50.5, 0)]), (LANE, [(50.5, 0), (200, 0)])]  # 40 steps on each
    figures = metrics(with_map(ALONE, halves, limits))
    assert figures["speeding"] == pytest.approx(over)
    assert figures["score"] == pytest.approx((12 + 4 * max(1 - over / 2.23, 0)) / 16)


def test_what_the_map_cannot_tell_is_none_and_has_no_weight():
    bare, names = with_map(ALONE, []), ("red_light", "log_red_light", "wrong_way", "speeding")
    figures = metrics(bare, (-1 / 6, 0))  # 80 - 8² / 2 = 48 m of 80
    assert [figures[name] for name in names] == [None] * 4
    assert figures["score"] == pytest.approx((5 * 0.6 + 5 + 2) / 12)
    envs = gym.make_vec("reachgym/DriveFlat-v1", 1, scenes=bare, action_repeat=80)
    envs.reset()
    columns = envs.step(COAST[None])[4]["metrics"]
    assert np.isnan([columns[name] for name in names]).all()
    assert columns["score"] == pytest.approx([1])


def test_leaving_the_road_or_making_no_progress_scores_nothing():
    assert metrics(ALONE, (0, -0.01))["score"] == 0
    assert metrics(ALONE, (-0.53, 0), env_id="reachgym/Drive-v1")["score"] == 0  # 15.7 m of 80
    assert metrics(ALONE, (-0.51, 0), env_id="reachgym/Drive-v1")["score"] > 0.5  # 16.3 m


@pytest.mark.parametrize(
    ("corners", "share"),
    [
        ([(0, 0), (30, 0), (30, 20), (15, 20)], 65 / 80),
        ([(0, 0), (20, 3)], 20 / 80),
        ([(0, 0), (90, 0)], 30 / 80),  # straight on at the first corner
        ([(0, 0), (30, 0), (30, 20), (-40, 20)], 1),
        ([(0, 0), (-1.9, 0)], 2 / 80),
        ([(0, 0), (-2.1, 0)], 0),
    ],
)
def test_progress_is_along_the_logged_path(corners, share):
    def trail(line):
        length = np.hypot(*np.diff(line, axis=0).T).sum()
        return np.array(along(line, np.linspace(0, length, 91)).tracks.states[0])

    log = trail([(0, 0), (30, 0), (30, 20), (0, 20)])
    assert route_progress(log, trail(corners)) == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(
    ("path", "lights", "ran"),
    [
        (STRAIGHT, {"straight": "stop", "left": "arrow_go"}, True),
        (STRAIGHT, {"straight": "go", "left": "arrow_stop"}, False),
        (LEFT, {"straight": "stop", "left": "arrow_go"}, False),
        (LEFT, {"straight": "go", "left": "arrow_stop"}, True),
        (LEFT, {"straight": "stop"}, False),  # the turn has no light
        (STRAIGHT, {"straight": "stop"}, True),
        (STRAIGHT, {"straight": "go", "beside": "stop"}, False),
        (STRAIGHT, {"straight": "caution"}, False),
        (STRAIGHT, {"straight": "flashing_stop"}, False),
        (STRAIGHT, {"straight": ["go"] * 41 + ["stop"] * 50}, False),
        (STRAIGHT, {"straight": ["stop"] * 41 + ["go"] * 50}, True),
        (STRAIGHT, {"straight": "unknown"}, None),
        ([(90, 0), (-90, 0)], {"straight": "stop"}, False),
        ([(39, -40), (41, 50)], {"straight": "stop"}, False),  # cross traffic
    ],
)
def test_the_light_of_the_lane_taken_counts(path, lights, ran):
    figures = metrics(lit(along(path, STEADY), **lights), ego="log")
    assert figures["log_red_light"] is ran
    assert figures["red_light"] is (None if ran is None else False)


def test_just_past_the_line_any_lane_may_be_meant():
    creeping = along(STRAIGHT, np.minimum(STEADY, 41))
    assert not metrics(lit(creeping, straight="go", left="stop"), ego="log")["log_red_light"]
    assert metrics(lit(creeping, straight="stop", left="stop"), ego="log")["log_red_light"]


@pytest.mark.parametrize("env_id", ["reachgym/Drive-v0", "reachgym/DriveFlat-v1"])
def test_a_red_light_scores_nothing_unless_the_log_ran_it_too(env_id):
    waiting = lit(along(STRAIGHT, np.minimum(STEADY, 36)), straight="stop")
    figures = metrics(waiting, env_id=env_id)
    assert [figures[name] for name in ("red_light", "log_red_light", "score")] == [True, False, 0]
    figures = metrics(lit(along(LEFT, STEADY), straight="stop", left="stop"), env_id=env_id)
    assert [figures[name] for name in ("red_light", "log_red_light")] == [False, True]
    assert figures["score"] > 0
