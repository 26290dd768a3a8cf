"""What `adaptive` does under noise alone: it finds parked cars, and leans on the shipped start."""

from dataclasses import replace

import numpy as np
import pytest
from pipeline_helpers import convoy, stream, tracks_from

from reachgym import Pipeline, Roads, RoadType
from reachgym.calibration.methods.adaptive import method
from reachgym.calibration.methods.adaptive.parking import parked
from reachgym.calibration.methods.discs import NominalSets
from reachgym.calibration.rules.mixture import MixtureNetwork
from reachgym.scenes.noise import with_noise

# Round a lane along y = 0, with a kerb along y = -4.2: x, y, speed, and whether it is parked.
CARS = [
    (-60, 0, 8, False),  # the ego
    (-20, -3, 0, True),  # alone at the kerb
    (0, 0, 0, False),  # a queue, of which the first is abreast of a parked car
    (7, 0, 0, False),
    (0, -3, 0, True),
    (20, 4, 0, True),  # a row with no kerb
    (27, 4, 0, True),
    (-10, 12, 0, True),  # two bays
    (-10, 15, 0, True),
    (-30, 9, 0, False),  # alone on a drive
    (25, -3, 2, False),  # rolling along the kerb
]
PARKED = np.array([car[3] for car in CARS])


def street(steps=41, turn=0.0):
    """The tracks and the map, turned by `turn` rad."""
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    time, along = 0.1 * np.arange(steps), np.arange(-100.0, 100.0)
    tracks = tracks_from([np.c_[x + v * time, y + 0 * time] @ axes for x, y, v, _ in CARS])
    states = tracks.states.copy()
    states[..., 2] = turn
    lines = [(RoadType.LANE, 0.0), (RoadType.ROAD_EDGE, -4.2)]
    roads = Roads.from_polylines((kind, np.c_[along, y + 0 * along] @ axes) for kind, y in lines)
    return replace(tracks, states=states), roads


def found_parked(tracks, roads):
    """The share (N,) of 20 draws of noise in which each is taken to be parked."""
    found = []

    class Recorder(NominalSets):
        def issue(self, query, engine):
            found.append(parked(query))
            return super().issue(query, engine)

    pipeline, rng = Pipeline(forecaster="kinematic", method=Recorder()), np.random.default_rng(0)
    pipeline.reset(roads)
    for _ in range(20):
        pipeline.observe(with_noise(tracks, 0, rng), 40, learn=False)
    return np.mean(found, axis=0)


@pytest.mark.parametrize("turn", [0.0, 2.2])
def test_parked_cars_are_told_from_those_that_queue_wait_or_roll(turn):
    found = found_parked(*street(turn=turn))
    assert (found[PARKED] >= 0.8).all()
    assert (found[~PARKED] == 0).all()


def test_nobody_is_parked_without_lanes_or_at_first_sight():
    tracks, roads = street()
    assert not found_parked(tracks, None).any()
    assert not found_parked(replace(tracks, valid=tracks.valid & (np.arange(41) > 30)), roads).any()


def test_a_parked_car_has_a_smaller_tube_that_still_holds_it(monkeypatch):
    truth, roads = street(91)

    def areas():
        predictions = stream(Pipeline(), with_noise(truth, 0, np.random.default_rng(1)), 0, roads)
        found = [[] for _ in CARS]
        for p in predictions[3:]:
            for k in range(p.tubes.steps):
                assert p.tubes.contains(truth.states[p.ids, 0, :2], k)[PARKED[p.ids]].all()
            for track, area in zip(p.ids, p.tubes.areas()[:, -1], strict=True):
                found[track].append(area)
        return np.array([np.median(found[track]) for track in (1, 4, 2)])

    knowing = areas()
    monkeypatch.setattr(method, "parked", lambda query: np.zeros(len(query.rows), bool))
    assert knowing[2] == pytest.approx((blind := areas())[2], rel=0.2)
    assert (knowing[:2] < 0.6 * blind[:2]).all()


def test_a_parked_car_that_pulls_out_is_held_a_second_later():
    truth, roads = street(71)
    gone, places = np.maximum(0.1 * np.arange(71) - 3, 0) ** 2, truth.states[..., :2].copy()
    places[1] += gone[:, None] * [0.97, 0.2]  # at 2 m/s², from step 30
    truth, rng, inside = tracks_from(places), np.random.default_rng(2), []
    pipeline = Pipeline()
    pipeline.reset(roads)
    for _ in range(20):
        p = pipeline.observe(with_noise(truth, 0, rng).history(40), 40, learn=False)
        inside.append(p.tubes.contains(places[p.ids, 60], 3)[1])
    assert np.mean(inside) >= 0.9


def test_the_anchor_keeps_room_for_errors_that_the_memory_has_lost():
    network, rng = MixtureNetwork(1, (0,), (1.0,), 2000, 1e-2), np.random.default_rng(0)
    for spread in (1.0, 0.1):
        network.anchor = network.parameters.copy()
        network.record(network.remember(np.zeros((2000, 1))), 0, rng.normal(0, spread, (2000, 2)))
        for _ in range(400):
            network.train()
    _, shapes = network.predict(np.zeros((3, 1)), 1, np.array([0.0, 0.5, 1.0]))
    np.testing.assert_allclose(shapes[:, 0, 0, 0], [0.1, 0.1**0.5, 1.0], rtol=0.5)


@pytest.mark.parametrize("noisy", [False, True])
def test_the_anchor_acts_under_noise_alone_and_a_saved_state_keeps_it(noisy, tmp_path):
    rng, pipeline = np.random.default_rng(3), Pipeline()
    first, second = (with_noise(convoy(rng, 91, 2), 0, rng, float(noisy)) for _ in range(2))
    stream(pipeline, first)
    pipeline.save(tmp_path / "state.safetensors")
    resumed, adrift = (Pipeline(calibration=tmp_path / "state.safetensors") for _ in range(2))
    adrift.calibrator.network.anchor = None
    areas = [stream(p, second)[-1].tubes.areas() for p in (pipeline, resumed, adrift)]
    np.testing.assert_array_equal(areas[1], areas[0])
    assert np.array_equal(areas[2], areas[0]) != noisy
    assert Pipeline(calibration="cold").calibrator.network.anchor is None


@pytest.mark.parametrize(("rough", "steps"), [(7, 41), (len(CARS), 8)])
def test_labels_that_are_rough_in_part_or_briefly_are_no_sensor(rough, steps, monkeypatch):
    truth, roads = street()
    noisy = with_noise(truth, 0, np.random.default_rng(4))
    states = np.concatenate([noisy.states[:rough], truth.states[rough:]])
    seen = replace(truth, states=states, valid=truth.valid & (np.arange(41) >= 41 - steps))
    pipeline = Pipeline()
    pipeline.reset(roads)
    ours = pipeline.observe(seen, 40, 0, learn=False)
    assert not np.array_equal(ours.history.states, states[ours.ids])  # noise was found
    monkeypatch.setattr(method, "sensor_weight", lambda query: 0.0)
    plain = pipeline.observe(seen, 40, 0, learn=False)
    np.testing.assert_array_equal(ours.tubes.areas(), plain.tubes.areas())
