from dataclasses import fields, replace

import numpy as np
import pytest
import shapely
from pipeline_helpers import convoy, misses, stream, tracks_from

from reachgym import ReachgymError
from reachgym.calibration.methods.adaptive.boxes import SAFETY, THETA_RATES
from reachgym.calibration.methods.catalogue import METHODS
from reachgym.calibration.monitor import KeepOutMonitor
from reachgym.calibration.pipeline import Pipeline
from reachgym.envs.drawing.shapes import box_corners
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.forecasting.loading import load_forecaster
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.noise import with_noise


def kinematic(**options):
    return Pipeline(forecaster="kinematic", **options)


@pytest.mark.parametrize(
    ("method", "forecaster"), [*((m, "kinematic") for m in METHODS), ("adaptive", "trajectron")]
)
def test_the_future_changes_nothing(method, forecaster):
    scene, now, rng = generate_scene(3), 50, np.random.default_rng(0)
    tracks = scene.tracks
    states, valid = tracks.states.copy(), tracks.valid.copy()
    states[:, now + 1 :] = rng.normal(0, 50, states[:, now + 1 :].shape)
    valid[:, now + 1 :] = rng.random(valid[:, now + 1 :].shape) < 0.5
    valid[scene.ego] = True
    ours, theirs = (
        stream(Pipeline(method=method, forecaster=forecaster), t, scene.ego)
        for t in (tracks, replace(tracks, states=states, valid=valid))
    )
    for a, b in zip(ours[: now // 5], theirs, strict=False):
        for part in ("forecast", "tubes", "occupancy"):
            for field in fields(getattr(a, part)):
                first, second = (getattr(getattr(p, part), field.name) for p in (a, b))
                assert np.array_equal(first, second)
    assert not np.array_equal(ours[now // 5].tubes.origin, theirs[now // 5].tubes.origin)


def test_future_lights_and_noise_change_nothing():
    scene, now = generate_scene(0, "signals"), 40
    tracks, lights = scene.tracks, scene.lights
    noisy, other = (with_noise(tracks, scene.ego, np.random.default_rng(s), 1 + s) for s in (0, 1))

    def tubes(tracks_from, lights_from):
        """After a warm-up that ends now, with other noise and other lights from some steps on."""
        steps = np.arange(tracks.steps)
        states = np.where(steps[:, None] >= tracks_from, other.states, noisy.states)
        seen, pipeline = replace(noisy, states=states), Pipeline()
        swapped = np.where(lights.states == 1, 3, 1)  # stop and go
        shown = replace(lights, states=np.where(steps >= lights_from, swapped, lights.states))
        pipeline.reset(scene.roads)
        pipeline.warm_up(seen.history(now + 5, now + 6), scene.ego, shown.until(now + 5))
        history = seen.history(now)
        return pipeline.observe(history, now, scene.ego, learn=False, lights=shown.until(now)).tubes

    plain = tubes(99, 99).support
    assert np.array_equal(tubes(now + 1, now + 1).support, plain)
    assert not np.array_equal(tubes(now, 99).support, plain)
    assert not np.array_equal(tubes(99, now).support, plain)


def test_theta_accounts_for_exactly_the_guarded_misses():
    tracks = convoy(np.random.default_rng(0), 301, roughness=4, count=6)
    pipeline = kinematic(method="adaptive-1", miss_rate=0.2)
    before = pipeline.calibrator.control.theta[:4].copy()
    predictions = stream(pipeline, tracks)
    # A car of the convoy stands for a moment, so two groups' θ move, each at its own rate.
    moved = (1 / THETA_RATES) @ (pipeline.calibrator.control.theta[:4] - before)
    for k in range(6):
        missed = misses(predictions, tracks, k)
        assert missed.any()
        excess = missed.mean() - SAFETY * (1 - 0.8 ** (1 / 3))
        assert excess == pytest.approx(moved[k] / missed.size)


@pytest.mark.parametrize("learning", [True, False], ids=["all", "theta alone"])
def test_coverage_recovers_after_a_shift(learning):
    rng, pipeline = np.random.default_rng(1), kinematic(horizon=1.0, miss_rate=0.2)
    if not learning:
        pipeline.calibrator.network.train = lambda: None

    def coverage(roughness, scenes):
        missed = []
        for _ in range(scenes):
            tracks = convoy(rng, 91, roughness)
            missed.append(misses(stream(pipeline, tracks), tracks, 1).any(axis=1))
        return 1 - np.mean(missed)

    assert coverage(0.3, 8) > 0.8
    assert coverage(6, 1) < 0.6
    coverage(6, 8)
    assert 0.75 < coverage(6, 15) < 0.97


def test_tubes_grow_until_they_hold_any_jump():
    rng, pipeline = np.random.default_rng(0), kinematic(horizon=0.5)
    tracks = tracks_from(np.zeros((4, 1501, 2)))
    states = tracks.states.copy()
    states[1:, :, :2] = rng.uniform(-100, 100, (3, 1501, 2))  # standing, yet never in one place
    tracks = replace(tracks, states=states)
    missed = misses(stream(pipeline, tracks), tracks, 0)
    assert missed[:5].all()
    assert missed[-100:].mean() < 0.05


@pytest.mark.parametrize(("method", "aim"), [("adaptive", 0.14), ("adaptive-1", SAFETY * 0.163)])
def test_risk_shares_move_misses_from_one_rank_to_another(method, aim):
    rng = np.random.default_rng(2)
    pipeline = kinematic(method=method, horizon=0.5, miss_rate=0.3, guarded=2, risk_shares=(1, 4))
    scenes = [convoy(rng, 91, roughness=2, count=3) for _ in range(45)]
    missed = np.concatenate([misses(stream(pipeline, t), t, 0) for t in scenes][15:])
    assert missed.mean(axis=0) == pytest.approx([0.4 * aim, 1.6 * aim], abs=0.035)


@pytest.mark.parametrize("forecaster", ["kinematic", "trajectron"])
@pytest.mark.parametrize("method", METHODS)
def test_a_road_user_seen_once_gets_a_finite_tube(method, forecaster):
    tracks = convoy(np.random.default_rng(0), 11, 1, count=5)
    valid = tracks.valid.copy()
    valid[1:, :-1] = False
    tracks = replace(tracks, valid=valid, types=[1, 1, 2, 3, 4])
    pipeline = Pipeline(method=method, forecaster=forecaster, horizon=5)
    areas = pipeline.observe(tracks, 10).occupancy.areas()
    assert areas.shape == (5, 10)
    assert ((areas > 8) & (areas < 1e5)).all()


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_road_gets_no_tubes(method):
    alone = convoy(np.random.default_rng(0), 21, 1, count=1)
    assert [len(p.tubes) for p in stream(kinematic(method=method), alone)] == [0] * 4


def test_paper_gives_a_parked_car_no_spread_of_yaw_rate():
    """With it, the tube of a car that may pull away or reverse is a wide disc."""
    x = np.arange(41.0)
    tracks = tracks_from([np.c_[x, 0 * x], np.c_[0 * x + 50, 0 * x + 4]])
    tube = Pipeline(method="paper").observe(tracks, 40, 0).tubes.geometry(0, 5)
    _, low, _, high = tube.bounds
    assert high - low < 4.0


def test_a_vanished_road_user_is_no_sample():
    tracks = convoy(np.random.default_rng(0), 41, 1)
    valid = tracks.valid.copy()
    valid[1:, 6:] = False
    pipeline = kinematic()
    theta = pipeline.snapshot()["theta"]
    predictions = stream(pipeline, replace(tracks, valid=valid))
    assert [len(p.ids) for p in predictions[:2]] == [3, 0]
    assert np.array_equal(pipeline.snapshot()["theta"], theta)


def test_the_guarded_are_the_nearest_and_the_far_get_no_tube():
    places = np.array([[0, 0], [9, 0], [2, 0], [0, 5], [-7, 0], [0, 20], [500, 0]])
    tracks = tracks_from(places[:, None].repeat(11, axis=1), types=[1, 1, 4, 2, 1, 1, 1])
    prediction = kinematic().observe(tracks, 10, ego=0)
    assert prediction.ids.tolist() == [3, 4, 1, 2, 5]  # track 2 is a cone
    assert prediction.guarded.tolist() == [True, True, True, False, False]


def test_occupancy_holds_the_bodies_whose_centres_are_covered():
    scene, held = generate_scene(1), []
    for p in stream(kinematic(), scene.tracks, scene.ego)[2:10:2]:
        for row, k in np.ndindex(p.tubes.angle.shape):
            track, step = p.ids[row], p.step + 5 * k + 5
            pose = scene.tracks.states[track, step, :3]
            centre_held = p.tubes.select([row]).contains(pose[None, :2], k)[0]
            if scene.tracks.valid[track, step] and centre_held:
                box = shapely.Polygon(box_corners(pose, p.sizes[row])[0])
                held.append(p.occupancy.geometry(row, k).buffer(0.05).contains(box))
    assert len(held) > 50
    assert np.mean(held) > 0.98


def test_nan_from_a_forecaster_names_the_track():
    class Broken(KinematicForecaster):
        def forecast(self, history, rows, steps):
            forecast = super().forecast(history, rows, steps)
            forecast.controls[history.ids[rows] == 2, 0, 3] = np.nan
            return forecast

    with pytest.raises(ReachgymError, match="NaN or infinite controls for track 2"):
        stream(Pipeline(forecaster=Broken()), convoy(np.random.default_rng(0), 11, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0.1}, "unknown pipeline option 'gamma'.*miss_rate"),
        ({"method": "best"}, "unknown method 'best'.*adaptive"),
        ({"miss_rate": 1.0}, "between 1e-6 and 1"),
        ({"miss_rate": float("nan")}, "between 1e-6 and 1"),
        ({"joint": "all"}, "unknown joint 'all'.*horizon"),
        ({"guarded": 0}, "from 1 up"),
        ({"horizon": 5.5}, "0.5 to 5 s"),
        ({"risk_shares": (1, 2)}, "3 positive numbers"),
        ({"risk_shares": 3}, "3 positive numbers"),
        ({"risk_shares": "123"}, "3 positive numbers"),
        ({"forecaster": KinematicForecaster}, "an instance, not the class KinematicForecaster"),
        ({"forecaster": None}, "NoneType has no name"),
        ({"engine": KinematicForecaster()}, "KinematicForecaster has no tubes"),
        ({"method": KinematicForecaster()}, "KinematicForecaster has no reset"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ReachgymError, match=message):
        Pipeline(**{"forecaster": "kinematic"} | options)


def test_a_missing_file_of_weights_is_named(tmp_path):
    with pytest.raises(ReachgymError, match="absent: no such forecaster or file"):
        load_forecaster(tmp_path / "absent")


def test_a_whole_log_is_not_taken_for_a_history():
    tracks = convoy(np.random.default_rng(0), 91, 1)
    with pytest.raises(ReachgymError, match=r"pass tracks.history\(60\)"):
        kinematic().observe(tracks, 60, 0)
    short, long = (kinematic().observe(tracks.history(60, n), 60, 0) for n in (41, 80))
    assert np.array_equal(short.tubes.support, long.tubes.support)


def test_time_cannot_run_backwards():
    pipeline, tracks = kinematic(), convoy(np.random.default_rng(0), 21, 1)
    stream(pipeline, tracks)
    with pytest.raises(ReachgymError, match="call reset"):
        pipeline.observe(tracks.history(5), 5, 0)


def test_the_monitor_warns_of_the_one_that_approaches():
    x = 0.8 * np.arange(101)
    tracks = tracks_from([np.c_[-x, 0 * x], np.c_[x, 0 * x + 9]])
    monitor = KeepOutMonitor([(82, -50), (99, -50), (99, 50), (82, 50)], forecaster="kinematic")
    alerts = {step: monitor.check(tracks.history(step), step) for step in range(5, 101, 5)}
    assert {alert.track for found in alerts.values() for alert in found} == {1}
    assert not any(alerts[step] for step in range(5, 41, 5))
    for step in range(70, 101, 5):  # its nose enters at step 100
        assert alerts[step][0].seconds <= (100 - step) / 10
    with pytest.raises(ReachgymError, match="not a simple polygon"):
        monitor.reset([(0, 0), (1, 1), (1, 0), (0, 1)])
