"""What the shipped weights make of a map, of lights and of noise."""

import json
from dataclasses import astuple, replace

import numpy as np
import pytest
from places import FIXTURES
from trajectron_helpers import crowd, driving, junction, light, straight

from reachgym._arrays import rotate
from reachgym.calibration.pipeline import Pipeline
from reachgym.forecasting.check import checked_forecast
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.forecasting.trajectron.forecaster import TrajectronForecaster
from reachgym.forecasting.trajectron.routed.inputs import LANES_2
from reachgym.forecasting.trajectron.routed.modes import median_shares
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.noise import with_noise
from reachgym.scenes.roads import LIGHT_STATES, Lights, Link, Roads, RoadType

LANE = RoadType.LANE


@pytest.fixture(scope="module")
def shipped():
    return TrajectronForecaster()


def on_map(forecaster, tracks, roads, lights=None):
    return checked_forecast(
        forecaster, tracks, np.flatnonzero(tracks.valid[:, -1]), 6, roads, lights
    )


def destination(*arguments):
    forecast = on_map(*arguments)
    return forecast.most_likely(forecast.positions)[0, -1]


def one_lane(*extra):
    """The junction without its turn."""
    return replace(junction(extra), links=np.array([[0, 1, Link.SUCCESSOR]]))


def test_a_car_follows_a_bend_that_it_has_not_begun(shipped):
    angle = np.linspace(0, 1.5, 100)
    bend = np.column_stack([5 + 60 * np.sin(angle), 60 - 60 * np.cos(angle)])
    roads = Roads.from_polylines([(LANE, np.vstack([[-60, 0], bend]))])
    car = driving([straight(10.0)])
    mapped, blind = (destination(shipped, car, known) for known in (roads, None))
    assert np.linalg.norm(mapped - [5, 60]) == pytest.approx(60, abs=1.0)
    assert np.linalg.norm(blind - [5, 60]) > 63


def test_a_car_that_slows_for_a_fork_has_modes_on_both_branches(shipped):
    forecast = on_map(shipped, driving([straight(6.0, -1.0, x=16.0)]), junction())
    y, weights = forecast.positions[0, :, -1, 1], forecast.weights[0]
    assert weights[y < -2.0].sum() > 0.15
    assert weights[np.abs(y) < 0.7].sum() > 0.05


def test_a_car_goes_less_far_at_red_than_at_green(shipped):
    car = driving([straight(8.0, -0.5)])
    red, green = (destination(shipped, car, one_lane(), light(s))[0] for s in ("stop", "go"))
    assert red < green - 0.5


def test_a_waiting_car_may_pull_away_and_is_likelier_to_at_green(shipped):
    car = driving([straight(0.0, x=16.0)], headings=0.0)
    red, green = (on_map(shipped, car, one_lane(), light(state)) for state in ("stop", "go"))
    assert min(f.positions[0, f.weights[0] > 0, -1, 0].max() for f in (red, green)) > 18.0
    expected = [f.weights[0] @ (f.positions[0, :, -1, 0] - 16.0) for f in (red, green)]
    assert expected[1] > 1.5 * expected[0]


def test_no_two_likely_modes_go_to_the_same_place(shipped):
    for speed, least in ((0.0, 0.1), (10.0, 0.8)):
        forecast = on_map(shipped, driving([straight(speed, x=-40.0)], headings=0.0), one_lane())
        ends = forecast.positions[0, forecast.weights[0] > 0, -1] @ [1, 1j]
        assert len(ends) > 1
        assert np.abs(ends[:, None] - ends)[np.triu_indices(len(ends), 1)].min() > least


def test_the_median_of_modes_keeps_to_the_likelier_way_and_to_a_standstill():
    ends = np.array(
        [[[30.0, 0], [20, 12], [19, 13]], [[0, 0], [5, 0], [0, 0]], [[18, 0], [20, 0], [29, 0]]]
    )
    weights = np.array([[0.7, 0.2, 0.1], [0.5, 0.2, 0.3], [0.4, 0.25, 0.35]])
    shares = np.asarray(median_shares(weights, ends, np.zeros(3, bool)))
    fork, parked, lane = (shares[..., None] * ends).sum(axis=1)
    assert np.linalg.norm(fork - [30, 0]) < 0.5  # the mean is 4.8 m from it
    assert np.linalg.norm(parked) < 0.05
    assert lane == pytest.approx([20, 0], abs=0.3)  # the median, which is the least likely mode


def test_the_network_is_told_the_noise_and_what_smoothing_took_from_a_start():
    paths = [straight(0.0, y=10.0 * y) for y in range(60)]
    for path in paths[::2]:  # these set off 0.4 s ago, at 1.5 m/s²
        path[-4:, 0] += 0.75 * (0.1 * np.arange(1, 5)) ** 2
    truth, rows = driving(paths, headings=0.0), np.arange(60)
    exact, noisy = (
        LANES_2.encode(tracks, rows)[0].batch.state[:, -3:]
        for tracks in (truth, with_noise(truth, None, np.random.default_rng(0)))
    )
    assert not exact.any()
    assert np.median(noisy[:, 0]) == pytest.approx(2 * np.tanh(1), abs=0.1)
    assert noisy[::2, 2].mean() > noisy[1::2, 2].mean() + 0.2


def test_a_pipeline_forecasts_noisy_tracks_as_its_forecaster_does_alone(shipped):
    scene = generate_scene(0, "city")
    history = with_noise(scene.tracks, scene.ego, np.random.default_rng(0)).history(60)
    prediction = Pipeline().observe(history, 60, int(scene.tracks.ids[scene.ego]))
    rows = (prediction.ids[:, None] == history.ids).argmax(axis=1)
    assert not history.valid[:, -1].all()
    alone = shipped.forecast(history, rows, 6)
    np.testing.assert_allclose(prediction.forecast.positions, alone.positions, atol=1e-3)


def test_neither_later_lights_nor_later_noise_reach_a_forecast(shipped):
    scene = next(s for seed in range(20) if len((s := generate_scene(seed, "city")).lights.lanes))
    rng = np.random.default_rng(0)
    tracks, lights = with_noise(scene.tracks, scene.ego, rng), scene.lights
    states, colours = tracks.states.copy(), lights.states.copy()
    states[:, 41:] += rng.normal(0, 3, states[:, 41:].shape)
    colours[:, 41:] = rng.integers(len(LIGHT_STATES), size=colours[:, 41:].shape)
    futures = (tracks, lights), (replace(tracks, states=states), replace(lights, states=colours))
    first, second = (on_map(shipped, t.history(40), scene.roads, s.until(40)) for t, s in futures)
    np.testing.assert_equal(astuple(first), astuple(second))


def test_only_the_last_step_of_the_lights_counts(shipped):
    car, red = driving([straight(8.0)]), light("stop")
    changed = replace(red, states=np.column_stack([light("go").states, red.states]))
    forecasts = (astuple(on_map(shipped, car, one_lane(), lights)) for lights in (red, changed))
    np.testing.assert_equal(*forecasts)


def test_noise_is_taken_out_before_the_forecast(shipped):
    truth = driving([straight(10.0 * (y % 2), y=100.0 * y) for y in range(40)], headings=0.0)
    noisy = with_noise(truth, None, np.random.default_rng(0))
    expected = truth.states[:, -1, :2] + 3 * truth.states[:, -1, 3:]
    forecasts = (on_map(f, noisy, None) for f in (shipped, TrajectronForecaster("trajectron-1")))
    errors, unfiltered = (
        np.linalg.norm(f.most_likely(f.positions)[:, -1] - expected, axis=1) for f in forecasts
    )
    assert np.median(errors[::2]) < 0.25  # the parked, who are seen 0.25 m off
    assert errors[1::2].mean() < 0.75 * unfiltered[1::2].mean()


def test_the_maps_origin_and_rotation_do_not_matter(shipped):
    tracks = driving([straight(8.0, -0.5, y=0.3), straight(3.0, x=15.0)])
    roads, angle, shift = junction(), 2.3, np.array([39_000.0, -10_000.0])
    position, heading, velocity = np.split(tracks.states, [2, 3], axis=-1)
    columns = [rotate(position, angle) + shift, heading + angle, rotate(velocity, angle)]
    points = np.column_stack([rotate(roads.points[:, :2], angle) + shift, roads.points[:, 2]])
    moved = replace(tracks, states=np.concatenate(columns, axis=-1)), replace(roads, points=points)
    here, there = on_map(shipped, tracks, roads), on_map(shipped, *moved)
    np.testing.assert_allclose(there.controls, here.controls, atol=1e-3)


def tangle():
    """Lanes of every size, down to a point, linked at random and to what is no lane."""
    rng = np.random.default_rng(0)
    lines = [rng.normal(0, 10.0 ** rng.uniform(-4, 7), (rng.integers(1, 6), 3)) for _ in range(60)]
    roads = Roads.from_polylines(zip(rng.choice([1, 1, 1, 3, 4, 5, 6], 60), lines, strict=True))
    links = rng.integers([60, 60, len(Link)], size=(900, 3))
    return replace(roads, links=links, speed_limits=10.0 ** rng.uniform(-3, 7, 60))


BAD_MAPS = {
    "empty": Roads.from_polylines(),
    "no lanes": Roads.from_polylines([(RoadType.ROAD_EDGE, [[0, 3], [9, 3]]), (4, [[1, 1]])]),
    "far away": Roads.from_polylines([(LANE, [[9e6, 0], [9e6, 50]])]),
    "loops": junction(links=[(0, 0, 0), (1, 0, 0), (3, 2, 0), (2, 0, 0)]),
    "tangle": tangle(),
}


@pytest.mark.parametrize("kind", BAD_MAPS)
def test_a_bad_map_gives_finite_forecasts(shipped, kind):
    lights = Lights(np.zeros((3, 2)), np.array([[1], [3], [-1]]), np.array([0, -1, 1]))
    for known in (None, lights):
        forecast = on_map(shipped, crowd(0), BAD_MAPS[kind], known)
        assert np.abs(forecast.positions - forecast.start[:, None, None, :2]).max() < 150


@pytest.mark.parametrize("x", [1.0, 12.0])
def test_a_lane_of_one_point_turns_no_one_round(shipped, x):
    roads = Roads.from_polylines([(LANE, [[-50, 0], [x, 0]]), (LANE, [[x, 0]])])
    roads = replace(roads, links=np.array([[0, 1, Link.SUCCESSOR]]))
    forecast = on_map(shipped, driving([straight(10.0)]), roads)
    assert forecast.positions[0, :, -1, 0].min() > 15


def test_forecasters_that_read_no_map_ignore_it():
    for forecaster in (KinematicForecaster(), TrajectronForecaster("trajectron-1")):
        given, without = (on_map(forecaster, crowd(0), roads) for roads in (junction(), None))
        np.testing.assert_equal(astuple(given), astuple(without))


def recorded_case(weights):
    """The controls of every mode, for road users on a map with a little of everything."""
    outlines = [
        (kind, [[x, -5], [x + 3, -5], [x + 3, 5], [x, 5]]) for kind, x in ((5, 14), (6, 40))
    ]
    roads = junction(
        [*outlines, (RoadType.ROAD_EDGE, [[-50, 2], [50, 2]]), (LANE, [[35, -20], [35, 20]])]
    )
    paths = [straight(8.0, -0.5, y=0.3), straight(3.0, x=15.0), straight(1.3, y=3.0, x=10.0)]
    forecast = on_map(TrajectronForecaster(weights), driving(paths, [1, 1, 2]), roads, light("go"))
    return {"weights": forecast.weights, "positions": forecast.positions[:, :, -1]}


@pytest.mark.parametrize("weights", ["trajectron-2", "trajectron-3", "trajectron-4"])
def test_released_weights_give_their_recorded_forecast(weights):
    recorded = json.loads((FIXTURES / f"{weights}-outputs.json").read_text())
    for name, found in recorded_case(weights).items():
        np.testing.assert_allclose(found, recorded[name], atol=5e-3)
