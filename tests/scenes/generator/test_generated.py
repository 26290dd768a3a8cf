"""Generated scenes against independent geometry and the env's own vehicle model."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from shapely import affinity

from reachgym._arrays import DT, rotate, wrap
from reachgym._errors import ReachgymError
from reachgym.envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING, advance
from reachgym.scenes.generator.basic import staging
from reachgym.scenes.generator.catalogue import KINDS, generate_scene, parse_spec, scene_name
from reachgym.scenes.generator.city.casting import run
from reachgym.scenes.generator.city.maps.bumps import add_bumps
from reachgym.scenes.generator.city.maps.districts import DISTRICTS, lay_district
from reachgym.scenes.generator.city.traffic.trips import Dispatcher
from reachgym.scenes.generator.sensor import observe
from reachgym.scenes.generator.stage import LOGGED, TIMES, Actor
from reachgym.scenes.roads import LIGHT_STATES, RoadType
from reachgym.scenes.tracks import TrackType


@cache
def scenes(kind):
    return [
        generate_scene(seed, kind)
        for seed in range({"mixed": 80, "hard": 25, "city": 25, "restless": 25}.get(kind, 5))
    ]


def box(state, size):
    upright = shapely.box(-size[0] / 2, -size[1] / 2, size[0] / 2, size[1] / 2)
    return affinity.translate(affinity.rotate(upright, state[2], use_radians=True), *state[:2])


def speeds(states):
    return np.hypot(states[..., 3], states[..., 4])


@pytest.mark.parametrize(
    ("text", "kind", "seeds"),
    [
        ("generated", "mixed", range(20)),
        ("generated:7", "mixed", range(7)),
        ("generated:hard", "hard", range(20)),
        ("generated@5", "mixed", range(5, 25)),
        ("generated:stop-signs:3@1000000", "stop-signs", range(1000000, 1000003)),
        ("generated:999999999", "mixed", range(999999999)),
    ],
)
def test_specs(text, kind, seeds):
    assert parse_spec(text) == (kind, seeds)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("generated:easy", "use one of mixed, hard"),
        ("generated:0", "at least 1"),
        *[
            (f"generated{tail}", "not of the form")
            for tail in (":", ":-3", ":5:hard", "@", "@-1", ":1.5", "_scenes", ":" + "9" * 5000)
        ],
    ],
    ids=lambda value: value[:20],
)
def test_bad_specs_say_what_is_accepted(text, cause):
    with pytest.raises(ReachgymError, match=cause):
        parse_spec(text)


@pytest.mark.parametrize(("seed", "kind"), [(-1, "mixed"), (0.5, "mixed"), (0, "easy")])
def test_bad_seeds_and_kinds_are_refused(seed, kind):
    with pytest.raises(ReachgymError, match=r"seed|kind"):
        generate_scene(seed, kind)


def test_a_seed_gives_one_scene_in_any_order_and_process():
    assert generate_scene(3) == scenes("mixed")[3]
    assert generate_scene(3).tracks != generate_scene(4).tracks
    assert generate_scene(3, "hard").name == scene_name(3, "hard") == "generated-hard-3"
    code = (
        "from reachgym.scenes.generator.catalogue import generate_scene;"
        "print(generate_scene(3).tracks.states.sum())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert float(printed) == scenes("mixed")[3].tracks.states.sum()


@pytest.mark.parametrize("kind", KINDS)
def test_the_logged_ego_touches_no_road_user_and_no_edge(kind):
    for scene in scenes(kind)[:25]:
        tracks, ego = scene.tracks, scene.ego
        assert (scene.steps, ego) == (91, len(tracks) - 1)
        assert tracks.valid[ego].all()
        assert tuple(tracks.sizes[ego]) == (5.286, 2.332)
        own = [box(state, tracks.sizes[ego]) for state in tracks.states[ego]]
        edges = shapely.MultiLineString(
            [p[:, :2] for p in scene.roads.polylines(RoadType.ROAD_EDGE)]
        )
        assert not edges.intersects(shapely.union_all(own))
        apart = np.linalg.norm(tracks.states[:ego, :, :2] - tracks.states[ego, :, :2], axis=-1)
        reach = (np.hypot(*tracks.sizes[:ego].T) + np.hypot(*tracks.sizes[ego])) / 2
        for row, step in np.argwhere(tracks.valid[:ego] & (apart < reach[:, None])):
            assert not own[step].intersects(box(tracks.states[row, step], tracks.sizes[row]))


@pytest.mark.parametrize("kind", ["mixed", "hard", "city"])
def test_the_envs_car_can_follow_the_logged_ego(kind):
    for scene in scenes(kind):
        log = scene.tracks.states[scene.ego]
        state, speed = (*log[1, :3], speeds(log[1:3]).mean()), speeds(log)
        for step in range(2, 90):
            ahead, aside = rotate(log[step, :2] - state[:2], -state[2])
            wanted = (speed[step] + speed[step + 1]) / 2 + ahead - speed[step] * DT
            accel = np.clip((wanted - state[3]) / DT, -MAX_BRAKING, MAX_ACCELERATION)
            slip = np.arctan2(aside, max(ahead, 0.02))
            steer = np.clip(np.arctan(2 * np.tan(slip)), -MAX_STEERING, MAX_STEERING)
            state = advance(*state, accel, steer, 5.286)
            assert np.hypot(*(state[:2] - log[step, :2])) < 0.1
            assert abs(wrap(state[2] - log[step, 2])) < 0.03


@pytest.mark.parametrize("kind", ["signals", "stop-signs", "street", "highway", "merge"])
def test_lanes_meet_end_to_start_and_the_ego_drives_along_them(kind):
    for scene in scenes(kind):
        lanes = [lane[:, :2] for lane in scene.roads.polylines(RoadType.LANE)]
        starts, ends = (np.array([lane[end] for lane in lanes]) for end in (0, -1))
        log = scene.tracks.states[scene.ego]
        loose = ends[KDTree(starts).query(ends)[0] > 1e-6]
        assert len(loose) <= 12  # only where three lanes of each of four arms leave the map
        assert KDTree(log[:, :2]).query(loose)[0].min() > 10
        segments = scene.roads.segments(RoadType.LANE)[..., :2]
        along = segments[:, 1] - segments[:, 0]
        assert 0.25 < np.hypot(*along.T).min() <= np.hypot(*along.T).max() < 0.8
        headings = np.arctan2(along[:, 1], along[:, 0])
        for state, near in zip(
            log, KDTree(segments[:, 0]).query_ball_point(log[:, :2], 2.0), strict=True
        ):
            assert np.abs(wrap(headings[near] - state[2])).min() < 0.5


def test_crossing_roads_never_have_green_together():
    for scene in scenes("signals"):
        cycles = np.unique(scene.lights.states, axis=0)
        assert len(cycles) == 2
        assert not (cycles == LIGHT_STATES.index("go")).all(axis=0).any()


def test_mixed_scenes_hold_every_kind_of_traffic():
    types, states, valid = (
        np.concatenate([getattr(scene.tracks, field) for scene in scenes("mixed")])
        for field in ("types", "states", "valid")
    )
    assert set(types) == {TrackType.VEHICLE, TrackType.PEDESTRIAN, TrackType.CYCLIST}
    cars = states[(types == TrackType.VEHICLE) & valid.all(axis=1)]
    speed = np.linalg.norm(np.diff(cars[:, ::10, :2], axis=1), axis=-1)  # in each second
    assert 0.2 < (speed.max(axis=1) == 0).mean() < 0.7  # parked, with no noise
    assert ((speed[:, 0] < 0.3) & (speed[:, -1] > 5)).sum() > 5  # pull away
    assert (np.diff(speed).min(axis=1) < -3).sum() > 1  # brake hard
    assert (np.abs(wrap(cars[:, -1, 2] - cars[:, 0, 2])) > 1).sum() > 10  # turn
    assert speed.max() > 20
    flickers = (np.diff(valid.astype(int), prepend=0) == 1).sum(axis=1) > 1
    assert 0.15 < flickers.mean() < 0.35
    assert 0.2 < (~valid[:, 0]).mean() < 0.55
    both = valid[:, 1:] & valid[:, :-1]
    np.testing.assert_allclose(
        np.diff(states[..., :2], axis=1)[both] / DT, states[:, 1:, 3:][both], atol=1e-6
    )


def test_scenes_lie_anywhere_and_face_any_way():
    starts = np.array([scene.tracks.states[scene.ego, 0] for scene in scenes("mixed")])
    assert starts[:, :2].std(axis=0).min() > 1000
    assert abs(np.exp(4j * starts[:, 2]).mean()) < 0.3


@pytest.mark.parametrize("name", staging.HAZARDS)
def test_each_hazard_makes_the_logged_driver_give_way(name):
    rng = np.random.default_rng(0)
    plays = [play for _ in range(25) if (play := staging.hard(rng, name))]
    assert len(plays) >= 3
    for play in plays:
        hazard, own = play.others[0], play.ego.poses[LOGGED]
        assert hazard.hazard
        assert hazard.noticed > 1.0
        assert np.nanmin(np.hypot(*(hazard.poses[LOGGED] - own)[:, :2].T)) < 40
        assert np.diff(own[10:, 3]).min() / DT < -0.3


def test_hard_scenes_catch_a_driver_who_keeps_its_speed():
    def crashes(scene):
        tracks, log = scene.tracks, scene.tracks.states[scene.ego]
        stations = np.cumsum(speeds(log)) * DT
        steady = stations[10] + speeds(log)[10] * DT * np.arange(81)
        blind = np.column_stack(
            [np.interp(steady, stations, x) for x in (log[:, 0], log[:, 1], np.unwrap(log[:, 2]))]
        )
        near = np.linalg.norm(tracks.states[:-1, 10:, :2] - blind[:, :2], axis=-1) < 6
        return any(
            box(blind[k], (5.286, 2.332)).intersects(box(tracks.states[j, 10 + k], tracks.sizes[j]))
            for j, k in np.argwhere(near & tracks.valid[:-1, 10:] & (steady <= stations[-1]))
        )

    assert np.mean([crashes(scene) for scene in scenes("hard")]) > 0.5


def test_the_intersection_has_two_cars_whose_ways_cross():
    for scene in scenes("intersection"):
        tracks = scene.tracks
        assert tracks.types.tolist() == [TrackType.VEHICLE] * 2
        assert tracks.valid.all()
        assert shapely.LineString(tracks.states[0, :, :2]).intersects(
            shapely.LineString(tracks.states[1, :, :2])
        )


def test_restless_drivers_change_their_acceleration_more_than_the_citys():
    def twitch(kind):
        egos = np.array([speeds(scene.tracks.states[scene.ego]) for scene in scenes(kind)])
        return np.median(np.abs(np.diff(egos[:, ::3], 2))[egos[:, 3:-3:3] > 3])

    assert twitch("restless") > 1.3 * twitch("city")


def test_drivers_slow_down_for_a_speed_bump():
    def over_bumps(speed):
        found = []
        for seed in range(4):
            rng = np.random.default_rng(seed)
            network = lay_district(rng, DISTRICTS["neighbourhood"])
            add_bumps(rng, network, 1.0)
            network.bumps[:] = [(centre, reach, speed) for centre, reach, _ in network.bumps]
            actors = run(rng, network, Dispatcher(rng, network).trips())[0]
            poses = np.concatenate([a.poses for a in actors if a.type == TrackType.VEHICLE])
            for outline in (line for kind, line in network.marks if kind == RoadType.SPEED_BUMP):
                found += list(poses[shapely.contains_xy(shapely.Polygon(outline), *poses.T[:2]), 3])
        return np.quantile(found, 0.8)

    assert over_bumps(3.0) < 5.0 < 7.0 < over_bumps(50.0)


def test_with_slips_a_box_settles_after_it_comes_into_sight():
    approach = np.column_stack([15 * TIMES - 110, *np.zeros((2, len(TIMES))), 15 + 0 * TIMES])
    cars = [Actor(TrackType.VEHICLE, (4.5, 2.0), approach)] * 200
    ego = Actor(TrackType.VEHICLE, (4.5, 2.0), 0 * approach)
    states, valid = observe(np.random.default_rng(0), cars, ego, (0.0, 0.0), slips=1e-9)
    rows = np.flatnonzero(valid[:, :60].any(axis=1))
    errors, first = np.abs(states[..., 0] - approach[LOGGED, 0]), valid.argmax(axis=1)[rows]
    assert np.median(errors[rows, first]) > 0.15
    assert np.median(errors[rows, first + 20]) < 0.03
