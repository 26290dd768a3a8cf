"""The contract of a backend. Every test runs on both; Nocturne's skip unless it is built."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import (
    COAST,
    STREET,
    busy_scene,
    edges_of,
    make,
    metrics,
    mover,
    outline,
    run,
    scene_of,
    with_tracks,
)

from reachgym import ReachgymError
from reachgym.envs.simulator.backend import BACKENDS
from reachgym.scenes.roads import RoadType
from reachgym.scenes.source import open_scenes
from reachgym.scenes.tracks import TrackType

EGO = mover(0, speed=10)  # at x = 10 when the episode starts, and at x = step after that


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


def last_step(scene, action=COAST, **options):
    return 10 + len(run(make(scene, **options), action)[1])


@pytest.mark.parametrize(("throttle", "acceleration"), [(0, 0), (1, 4), (-0.5, -3), (-7, -6)])
def test_straight_motion_matches_the_closed_form(backend, throttle, acceleration):
    observations, _ = run(make(scene_of(EGO), backend=backend), [throttle, 0])
    expected = [10 + 10 * 8 + acceleration * 8**2 / 2, 0, 0, 10 + acceleration * 8]
    np.testing.assert_allclose(observations[-1]["ego"], expected, atol=2e-3)


def test_steering_turns_left_at_the_bicycles_rate(backend):
    observations, _ = run(make(scene_of(EGO), backend=backend), [0, 0.5])
    rate = 10 * np.cos(np.arctan(np.tan(0.35) / 2)) * np.tan(0.35) / 4
    assert observations[10]["ego"][2] == pytest.approx(rate, abs=1e-5)


def test_far_coordinates_keep_their_precision(backend):
    observations, _ = run(make(scene_of(mover(4e6, -9e6, 1.0)), backend=backend))
    np.testing.assert_allclose(observations[-1]["ego"][:2], [4e6 + 9, -9e6], atol=1e-3, rtol=0)


@pytest.mark.parametrize("kind", list(TrackType))
def test_collision_is_flagged_at_the_first_overlap_and_not_before(backend, kind):
    _, steps = run(make(scene_of(EGO, mover(40.5, kind=kind)), backend=backend))
    assert [info["collision"] for *_, info in steps] == [False] * 26 + [True]
    assert steps[-1][1:3] == [True, False]
    assert steps[-1][3]["cost"] == 1


def test_headings_are_radians(backend):
    across = mover(40, 3.5, heading=np.pi / 2, size=(6, 1))
    assert last_step(scene_of(EGO, across), backend=backend) == 38
    assert not metrics(scene_of(EGO, mover(40, 3.5, size=(6, 1))), backend=backend)["collision"]


def test_invalid_steps_and_boxes_of_size_zero_meet_nothing(backend):
    ghosts = [mover(40, absent=range(30, 50)), mover(60, size=(0, 0)), mover(70, size=(0, 2))]
    assert not metrics(scene_of(EGO, *ghosts), backend=backend)["collision"]
    # Invalid steps hold zeros, which is where this ego stands.
    assert not metrics(scene_of(mover(0), mover(30, absent=[20])), backend=backend)["collision"]


def test_a_late_arrival_collides(backend):
    assert last_step(scene_of(EGO, mover(60.5, absent=range(40))), backend=backend) == 57


@pytest.mark.parametrize(
    ("movers", "at_fault"),
    [
        ((EGO, mover(40)), True),
        ((EGO, mover(-20, speed=15)), False),
        ((mover(0, speed=0.05), mover(30, speed=5, heading=np.pi)), False),
        ((mover(0, speed=0.2), mover(30, speed=5, heading=np.pi)), True),
        ((EGO, mover(40, -20, 5, np.pi / 2)), True),
    ],
)
def test_fault(backend, movers, at_fault):
    figures = metrics(scene_of(*movers), backend=backend)
    assert (figures["collision"], figures["at_fault"]) == (True, at_fault)


def test_offroad_lasts_while_the_box_is_on_an_edge_and_ends_nothing(backend):
    observations, steps = run(make(scene_of(EGO), backend=backend), [0, -0.02])
    edges = edges_of(scene_of(EGO))
    truth = [outline(obs["ego"], (4, 2)).intersects(edges) for obs in observations[1:]]
    assert [info["offroad"] for *_, info in steps] == truth
    assert [info["cost"] for *_, info in steps] == truth
    assert (any(truth), truth[-1], len(steps)) == (True, False, 80)
    assert steps[-1][3]["metrics"]["offroad"]


def test_no_offroad_where_the_log_crosses_an_edge_too(backend):
    roads = [*STREET, (RoadType.ROAD_EDGE, [(80, -4), (80, 6)])]
    assert not metrics(scene_of(EGO, roads=roads), [0, -0.02], backend=backend)["offroad"]


@pytest.mark.parametrize(("above", "offroad"), [(0.3, True), (6.0, False), (-6.0, False)])
@pytest.mark.parametrize("track_heights", [True, False])
def test_only_edges_at_the_egos_height_count_on_a_climb(backend, above, offroad, track_heights):
    lane = [(x, 0, 50 + 0.1 * x) for x in range(200)]
    crossing = [(120, y, 62 + above) for y in (-9, 9)]  # beyond where the log ends
    roads = [(RoadType.LANE, lane), (RoadType.ROAD_EDGE, crossing)]
    elevation = (51.2 + 0.1 * np.arange(91))[None] if track_heights else None
    scene = scene_of(EGO, roads=roads, elevation=elevation)
    assert metrics(scene, [0.5, 0], backend=backend)["offroad"] == offroad


@pytest.mark.parametrize("seed", range(6))
def test_flags_match_shapely(backend, seed):
    scene = busy_scene(seed, users=60)
    scene = with_tracks(scene, states=_parked_after_the_start(scene))
    observations, steps = run(make(scene, backend=backend), [0.2, 0.1 * (seed - 2.5) / 2.5])
    tracks, edges = scene.tracks, edges_of(scene)
    excused = outline(tracks.states[0, 10], (4, 2)).intersects(edges)
    for step, (obs, (*_, info)) in enumerate(zip(observations[1:], steps, strict=True), 11):
        box = outline(obs["ego"], (4, 2))
        near = np.hypot(*(tracks.states[:, step, :2] - obs["ego"][:2]).T) < 8
        rows = [row for row in np.flatnonzero(tracks.valid[:, step] & near) if row]
        others = [outline(tracks.states[row, step], tracks.sizes[row]) for row in rows]
        assert info["collision"] == any(box.intersects(other) for other in others)
        assert info["offroad"] == (box.intersects(edges) and not excused)


def _parked_after_the_start(scene):
    states = scene.tracks.states.copy()
    states[0, 10:] = states[0, 10]
    return states


def test_replay_scores_one_and_touches_nothing_in_a_gap_of_its_log(backend):
    gap = range(35, 46)
    scene = scene_of(mover(0, speed=10, absent=gap), mover(40, size=(1, 1)), mover(70, 3))
    observations, steps = run(make(scene, ego="log", backend=backend), [1, 1])
    figures = steps[-1][3]["metrics"]
    assert (figures["progress"], figures["conservatism"], figures["collision"]) == (1, 1, False)
    np.testing.assert_allclose([obs["ego"][0] for obs in observations], np.arange(10, 91))


def test_reactive_traffic_spares_a_braking_ego(backend):
    scene = scene_of(EGO, mover(-15, speed=10))

    def stop(step):
        return [-2 / 3 * (step < 25), 0]

    assert metrics(scene, stop, backend=backend)["collision"]
    assert not metrics(scene, stop, backend=backend, traffic="reactive")["collision"]


@pytest.mark.parametrize(
    "scene",
    [
        scene_of(EGO, roads=[]),
        scene_of(EGO, roads=[(kind, [(50, 0)]) for kind in RoadType]),
        scene_of(EGO, roads=[(3, np.c_[np.linspace(0, 5e4, 100_000), np.full(100_000, 9)])]),
        scene_of(EGO, *(mover(i, 10 + i % 7 * 3) for i in range(299))),
        scene_of(EGO, steps=201),
    ],
    ids=["no roads", "one-point polylines", "100,000 points", "300 road users", "20 s"],
)
def test_unusual_scenes_run(backend, scene):
    env = make(scene, backend=backend)
    observations, steps = run(env)
    assert len(steps) == scene.steps - 11
    assert steps[-1][3]["metrics"]["progress"] == pytest.approx(1, abs=1e-4)
    assert not steps[-1][3]["metrics"]["offroad"]
    assert observations[-1] in env.observation_space


def test_real_logs_replay_alike(backend, data):
    source = open_scenes(data / "waymo")
    names = [source.name(i)[:10] for i in range(len(source))]
    env = make(source, ego="log", backend=backend)
    for name in ["283553cd27", "a5bd123684", *names[:4]]:
        figures = run(env, options={"scene": names.index(name)})[1][-1][3]["metrics"]
        collides = name in ("283553cd27", "a5bd123684")
        assert figures["collision"] == figures["log_collision"] == collides
        assert collides or (figures["progress"] in (1, None) and figures["conservatism"] == 1)


def test_missing_nocturne_says_where_it_comes_from(monkeypatch):
    monkeypatch.setitem(sys.modules, "nocturne_cpp", None)
    with pytest.raises(ReachgymError, match=r"facebookresearch/nocturne.*PyPI is unrelated"):
        gym.make("reachgym/Drive-v0", backend="nocturne")
