"""Tubes by mode: on roads made by hand, with bad maps, under noise and for the whole horizon."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from pipeline_helpers import convoy, stream, tracks_from

from reachgym import Pipeline, PolygonEngine, Roads, RoadType
from reachgym.calibration.map_features import MapIndex
from reachgym.calibration.methods.adaptive import method
from reachgym.calibration.methods.adaptive.guides import LEFT, RIGHT, STRAIGHT, Guides
from reachgym.calibration.methods.adaptive.limits import control_limits
from reachgym.calibration.methods.adaptive.mirror import MIRRORS
from reachgym.calibration.methods.adaptive.outlook import FEATURES, Outlook
from reachgym.calibration.methods.discs import NominalSets
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.noise import with_noise

RADIUS = 12.0  # m, of the fork's left turn


def kinematic(**options):
    return Pipeline(forecaster="kinematic", **options)


def along_fork(distance, turns):
    """Points so many m past the origin, where a road along x forks."""
    angle = turns * np.clip(distance / RADIUS, 0, np.pi / 2)
    straight = np.minimum(distance, 0) if turns else distance
    after = turns * np.maximum(distance - RADIUS * np.pi / 2, 0)
    return np.c_[straight + RADIUS * np.sin(angle), RADIUS * (1 - np.cos(angle)) + after]


def fork():
    before, beyond = np.arange(-80, 0.1, 0.5), np.arange(0, 80, 0.5)
    lanes = [along_fork(before, False), along_fork(beyond, False), along_fork(beyond, True)]
    return Roads.from_polylines((RoadType.LANE, lane) for lane in lanes)


def straying(predictions, tracks):
    """Whether any guarded road user left its tubes at any frame, for each whole horizon."""
    return np.array(
        [
            not all(
                shapely.intersects_xy(
                    p.tubes.geometry(row, k), *tracks.states[track, p.step + 5 * k + 1 :][:5, :2].T
                ).all()
                for row, track in enumerate(p.ids[p.guarded])
                for k in range(p.tubes.steps)
            )
            for p in predictions
            if p.step + 5 * p.tubes.steps < tracks.steps
        ]
    )


def test_guides_follow_each_branch_and_measure_along_it():
    history = tracks_from([along_fork(np.linspace(-38, -6, 41), False)])
    forecast = KinematicForecaster().forecast(history, np.arange(1), 6)
    guides = Guides.of(forecast, np.zeros((1, 6, 2)), MapIndex.of(fork()))
    ends = [along_fork(np.array([18.0]), turns) - [-6, 0] for turns in (False, True)]
    straight, turned = (guides.errors(5, end)[0] for end in ends)  # both after 24 m, as forecast
    np.testing.assert_allclose(straight[[STRAIGHT, RIGHT]], 0, atol=0.4)
    np.testing.assert_allclose(turned[LEFT], 0, atol=0.4)
    assert abs(straight[LEFT, 1]) > 5
    assert turned[STRAIGHT, 1] == pytest.approx(ends[1][0, 1])


def test_straight_on_or_turning_is_two_tubes_and_not_their_hull():
    rng, roads, pipeline = np.random.default_rng(0), fork(), kinematic(guarded=8)
    pipeline.calibrator.network.rate = 3e-3
    for _ in range(25):
        distances = rng.uniform(-36, -22, (8, 1)) + 0.8 * np.arange(66)
        tracks = tracks_from([along_fork(d, rng.random() < 0.5) for d in distances])
        stream(pipeline, tracks, None, roads)
    history = tracks_from([along_fork(np.linspace(-22, -6, 21), False)]).history(20)
    tubes = pipeline.observe(history, 20, learn=False).tubes
    union = tubes.geometry(0, 5)
    ends = np.vstack([along_fork(np.array([18.0]), turns) for turns in (False, True)])
    assert shapely.intersects_xy(union, *ends.T).all()
    assert not shapely.intersects_xy(union, *ends.mean(axis=0))
    assert tubes.areas()[0, 5] == union.area < 0.7 * union.convex_hull.area
    assert np.sort(tubes.chances[0])[-2] > 0.15


def bad_maps():
    roads, far = fork(), np.c_[np.arange(50.0), np.zeros(50)] + 5000
    specks = [np.zeros((1, 2)), np.zeros((3, 2)), [[0, 8], [0.1, 8]], [[0.1, 8], [1e7, 8]]]
    return {
        "no lanes": Roads.from_polylines([(RoadType.ROAD_EDGE, far - 5003)]),
        "far lanes": Roads.from_polylines([(RoadType.LANE, far)]),
        "broken links": replace(roads, links=[[0, 0, 0], [1, 0, 0], [2, 1, 0], [1, 2, 1]]),
        "specks": Roads.from_polylines((RoadType.LANE, speck) for speck in specks),
        "lanes that nobody keeps to": Roads.from_polylines(
            (RoadType.LANE, along_fork(np.arange(-9, 60, 0.5), True) + np.array([x, y]))
            for x in range(0, 90, 30)
            for y in (8, 16, 24)
        ),
    }


@pytest.mark.parametrize("name", bad_maps())
def test_a_bad_map_gives_finite_calibrated_tubes(name):
    rng, roads, strayed = np.random.default_rng(1), bad_maps()[name], []
    pipeline = kinematic(horizon=1.5, miss_rate=0.2, joint="horizon")
    for _ in range(8):
        tracks = convoy(rng, 91, 1)
        predictions = stream(pipeline, tracks, 0, roads)
        assert all(np.isfinite(p.occupancy.support.max(axis=2)).all() for p in predictions)
        strayed.append(straying(predictions, tracks))
    assert np.mean(strayed[3:]) < 0.3
    assert predictions[-1].tubes.areas().max() < 150


@pytest.mark.parametrize("learning", [True, False], ids=["all", "theta alone"])
def test_the_whole_horizon_is_covered_through_a_shift(learning):
    rng, pipeline = np.random.default_rng(2), kinematic(horizon=1.5, miss_rate=0.2, joint="horizon")
    if not learning:
        pipeline.calibrator.network.train = lambda: None

    def strayed(roughness, scenes):
        logs = [convoy(rng, 91, roughness) for _ in range(scenes)]
        return np.concatenate([straying(stream(pipeline, tracks), tracks) for tracks in logs])

    assert strayed(0.3, 4).mean() < 0.2
    assert strayed(8, 1).mean() > 0.4
    strayed(8, 8)
    assert 0.08 < strayed(8, 14).mean() < 0.27


def test_a_state_of_the_second_release_keeps_its_guarantee():
    state = Path(__file__).parents[1] / "fixtures" / "calibration-version-2.safetensors"
    pipeline = kinematic(horizon=1.5, miss_rate=0.2, joint="horizon", calibration=state)
    rng = np.random.default_rng(5)
    logs = [convoy(rng, 91, 4) for _ in range(20)]
    strayed = [straying(stream(pipeline, tracks), tracks) for tracks in logs]
    assert 0.05 < np.mean(strayed[6:]) < 0.25


def test_a_miss_between_the_half_seconds_counts_once_the_horizon_ends():
    x = np.arange(41.0)
    places = np.array([np.c_[x, 0 * x], np.c_[x, 0 * x + 8]])
    jumped = places.copy()
    jumped[1, 22, 1] += 30.0

    def thetas(joint, places):
        pipeline, tracks = kinematic(horizon=1.0, joint=joint), tracks_from(places)
        found = []
        for step in (20, 25, 30):
            pipeline.observe(tracks.history(step), step, 0)
            found.append(pipeline.snapshot()["theta"])
        return [(theta - found[0]).max() for theta in found[1:]]

    early, late = thetas("horizon", jumped)
    assert early == 0 < late
    assert thetas("horizon", places) == [0, 0]
    assert thetas("step", jumped)[0] == 0


def test_noisy_feedback_covers_the_truth():
    pipeline, rng, strayed = kinematic(horizon=1.0, miss_rate=0.1), np.random.default_rng(3), []
    for seed in range(8):
        scene = generate_scene(seed, "street")
        seen = with_noise(scene.tracks, scene.ego, rng, scale=1.5)
        for p in stream(pipeline, seen, scene.ego, scene.roads)[:-2]:
            ids, then = p.ids[p.guarded], p.step + 10
            inside = p.tubes.select(p.guarded).contains(scene.tracks.states[ids, then, :2], 1)
            strayed.append((~inside & scene.tracks.valid[ids, then]).any())
    assert np.mean(strayed) < 0.13


def test_under_noise_the_first_tube_holds_the_truth_from_its_first_frame():
    pipeline, rng, inside = kinematic(horizon=1.0), np.random.default_rng(4), []
    for _ in range(3):
        truth = convoy(rng, 91, 1)
        for p in stream(pipeline, with_noise(truth, 0, rng))[:-1]:
            inside.append(p.tubes.contains(truth.states[p.ids, p.step + 1, :2], 0))
    assert np.mean(inside) > 0.97


def test_a_tube_grows_at_once_for_an_unguarded_car_that_swerves():
    t = 0.1 * np.arange(41)
    calm = np.array([np.c_[12 * t, 0 * t + y] for y in (0, -4, 12)])
    swerving = calm.copy()
    swerving[2, :, 1] -= 1.5 * np.maximum(t - 3.7, 0) ** 2  # for 0.3 s, so by 14 cm so far
    before, after = (
        Pipeline(guarded=1).observe(tracks_from(places), 40, 0) for places in (calm, swerving)
    )
    assert after.guarded.tolist() == [True, False]
    later = (12 * 5.0, 12 - 1.5 * 1.3**2 * 0.7)  # 1 s on, having eased off a little
    assert shapely.intersects_xy(after.tubes.geometry(1, 1), *later)
    assert not shapely.intersects_xy(before.tubes.geometry(1, 1), *later)


def test_noise_alone_seldom_passes_for_a_departure(monkeypatch):
    def area():
        rng = np.random.default_rng(6)
        seen = [with_noise(convoy(rng, 41, 0.1), 0, rng, scale=1.5) for _ in range(12)]
        pipeline = Pipeline()
        return np.mean([pipeline.observe(s, 40, 0, learn=False).tubes.areas()[:, -1] for s in seen])

    doubting = area()
    monkeypatch.setattr(method, "_DOUBT", 0.0)
    assert doubting < area()


def test_the_limits_hold_hard_driving_and_the_engine_cuts_to_them():
    start, t = np.array([[0.0, 0.0, 0.0, 10.0]]), 2.0
    reach = PolygonEngine().tubes(control_limits(start, np.zeros(1, bool), 4, np.ones(1)))
    bend = 10**2 / 5.0  # m: the radius at 5 m/s² sideways
    ends = [(10**2 / 16, 0), (10 * t + 1.75 * t**2, 0), (bend * np.sin(1), bend * (1 - np.cos(1)))]
    assert shapely.intersects_xy(reach.geometry(0, 3), *np.transpose(ends)).all()
    assert not shapely.intersects_xy(reach.geometry(0, 3), 0.0, 0.0)

    class Straight(PolygonEngine):
        def tubes(self, bounds):
            return super().tubes(replace(bounds, low=0 * bounds.low, high=0 * bounds.high))

    tracks = convoy(np.random.default_rng(0), 41, 1)
    free, cut = (kinematic(engine=e).observe(tracks, 40, 0).tubes for e in ("polygon", Straight()))
    assert (cut.areas()[:, -1] < free.areas()[:, -1]).all()


def test_a_mirrored_sample_is_the_sample_of_the_mirrored_scene():
    class Recorder(NominalSets):
        def issue(self, query, engine):
            self.outlook = Outlook.of(query)
            return super().issue(query, engine)

    def sample(scene, side):
        tracks = replace(scene.tracks, states=scene.tracks.states * [1, side, side, 1, side])
        pipeline = kinematic(method=Recorder())
        pipeline.reset(replace(scene.roads, points=scene.roads.points * [1, side, 1]))
        lights = replace(scene.lights, positions=scene.lights.positions * [1, side]).until(40)
        ids = pipeline.observe(tracks.history(40), 40, lights=lights).ids
        outlook, moved = (
            pipeline.calibrator.outlook,
            np.diff(tracks.states[ids, 40:71:30, :2], axis=1),
        )
        errors = outlook.guides.errors(5, moved[:, 0] * tracks.valid[ids, 70:71])
        return np.hstack([outlook.features, np.tile(errors.reshape(len(ids), -1), 10)])

    scenes = [generate_scene(seed, "signals") for seed in range(2)]
    plain, mirrored = (np.vstack([sample(scene, side) for scene in scenes]) for side in (1, -1))
    parts = np.split(plain, [FEATURES], axis=1)
    ours = np.hstack([mirror.of(part) for mirror, part in zip(MIRRORS, parts, strict=True)])
    np.testing.assert_allclose(ours, mirrored, atol=1e-4)
