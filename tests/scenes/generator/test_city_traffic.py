"""The city's traffic model, on straight roads where the outcome can be worked out by hand."""

from itertools import pairwise

import numpy as np
import pytest

from reachgym._arrays import DT
from reachgym.scenes.generator.city.maps.network import CLOSED, GREEN, RED
from reachgym.scenes.generator.city.traffic.flow import NEVER, STOP, USER, simulate
from reachgym.scenes.generator.city.traffic.paths import SAFE, lay_path

STEPS, LENGTH, LIGHT = 400, 4.5, 2
HABITS = {
    "length": LENGTH,
    "width": 2.0,
    "zeal": 1.0,
    "acceleration": 2.0,
    "braking": 1.5,
    "headway": 1.0,
    "gap": 3.0,
    "lag": 0.5,
    "reaction": 0.5,
    "caution": 1.0,
    "other_path": -1,
    "waits_at": -NEVER,
}


def road(points, limit=10.0, deference=0.0):
    route = np.column_stack([points, np.tile([limit, deference, 0.0], (len(points), 1))])
    return lay_path(route, np.zeros(len(route)), 0.0, 0.0, 4, (2.0, 1.0))


def straight(angle=0.0, **rules):
    """A path whose station 300 is at the origin."""
    return road(np.arange(-300, 300, 0.5)[:, None] * [np.cos(angle), np.sin(angle)], **rules)


def drive(paths, drivers, stop=None, green_from=0.0):
    """The x, y, station and speed (N, STEPS, 4) of each driver. `stop` is on path 0."""
    users = np.zeros(len(drivers), USER)
    for user, own in zip(users, drivers, strict=True):
        for name, value in (HABITS | own).items():
            user[name] = value
    stops = np.zeros((len(paths), 2), STOP)
    stops["station"] = NEVER
    if stop:
        stops[0, 0] = stop
    light = np.where(DT * np.arange(STEPS) < green_from, RED, GREEN)
    signals = np.array([np.full(STEPS, GREEN), np.full(STEPS, RED), light])
    whims = np.tile([1.0, 0.0, 1.0], (len(users), STEPS, 1))
    table = np.array([path[:590] for path in paths])
    return simulate(table, np.full(len(paths), 590), stops, signals, users, whims)


def time_at(log, station):
    assert np.nanmax(log[:, 2]) > station
    return DT * np.argmax(log[:, 2] > station)


def test_a_bend_is_as_fast_as_the_drivers_cornering_allows():
    angles = np.arange(0, 3, 0.5 / 50)
    path = road(50 * np.column_stack([np.cos(angles), np.sin(angles)]))
    np.testing.assert_allclose(path[20:-20, SAFE], np.sqrt(2.0 * 50), rtol=0.02)
    np.testing.assert_allclose(np.hypot(*np.diff(path[:, :2], axis=0).T), 1.0, atol=1e-3)


def test_a_queue_forms_at_red_and_moves_off_in_turn_at_green():
    cars = [{"station": 230 - 25 * place, "speed": 10} for place in range(4)]
    logs = drive([straight()], cars, (300, LIGHT, NEVER, 0.0), green_from=25)
    waiting = logs[:, 249]
    assert (waiting[:, 3] < 0.05).all()
    assert 298.5 < waiting[0, 2] < 300.3
    gaps = -np.diff(waiting[:, 2]) - LENGTH
    assert ((gaps > 1) & (gaps < 4)).all()
    assert all(1.3 < b - a < 3.2 for a, b in pairwise(time_at(log, 305) for log in logs))


@pytest.mark.parametrize(("rolling", "slowest"), [(0.0, (0, 0.3)), (2.5, (1.5, 3.2))])
def test_a_stop_sign_is_stopped_at_or_rolled_through(rolling, slowest):
    stop = (300, CLOSED, 0.1 if rolling else 1.5, rolling)
    (log,) = drive([straight()], [{"station": 220, "speed": 10}], stop)
    step = np.nanargmin(log[:, 3])
    assert slowest[0] <= log[step, 3] < slowest[1]
    assert abs(log[step, 2] - 300) < 2.5
    assert log[step + 120, 3] > 9


@pytest.mark.parametrize(("lag", "goes_first"), [(2.0, False), (4.0, False), (9.0, True)])
def test_a_minor_road_takes_only_a_long_gap(lag, goes_first):
    paths = [straight(deference=3.0), straight(np.pi / 2)]
    cars = [{"station": 292}, {"path": 1, "station": 300 - 10 * lag, "speed": 10}]
    minor, major = drive(paths, cars)
    assert (time_at(minor, 300) < time_at(major, 300)) == goes_first
    assert np.nanmin(major[:, 3]) > 9
    assert np.nanmin(np.abs(minor[:, :2] - major[:, :2]).max(axis=1)) > LENGTH / 2 + 1


def test_a_car_gives_way_to_someone_on_a_crossing():
    paths = [straight(), straight(np.pi / 2, limit=1.3, deference=-2.0)]
    person = {"path": 1, "walks": True, "length": 0.9, "width": 0.8, "station": 293, "speed": 1.3}
    car, walker = drive(paths, [{"station": 245, "speed": 10}, person])
    assert time_at(car, 300 - LENGTH / 2 - 0.5) > time_at(walker, 301.5)
    assert walker[:, 3].min() > 1.2


@pytest.mark.parametrize("taken", [False, True])
def test_a_lane_is_changed_only_into_room(taken):
    x = np.arange(-300, 300, 0.5)
    over, beside = (road(np.c_[x, y]) for y in (3.5 * np.clip(x / 35, 0, 1), 0 * x + 3.5))
    changer = {"station": 250, "speed": 10, "other_path": 1, "fork": 290, "eager": True}
    neighbour = {"path": 2, "station": 252 if taken else 200, "speed": 10}
    log, _ = drive([straight(), over, beside], [changer, neighbour])
    assert log[150, 1] == pytest.approx(0.0 if taken else 3.5, abs=0.01)
