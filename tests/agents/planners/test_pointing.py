"""In a bend, the ego's nose points at those whom its path curves past."""

import numpy as np
import pytest
from env_helpers import mover
from planner_helpers import SIZE, box_at, drive_among, situation_at

from reachgym import RoadType
from reachgym.agents.planners.mpc import planner
from reachgym.agents.planners.mpc.weights import Weights

SPEED, RUN_UP, PARKED = 6.0, 15.0, (4.0, 2.0)


def on_bend(radius, along, outwards=0.0):
    """The pose `along` m down a road that bends left after RUN_UP m."""
    angle = max(along - RUN_UP, 0.0) / radius
    x, y = (radius + outwards) * np.sin(angle), radius - (radius + outwards) * np.cos(angle)
    return np.array([x + min(along, RUN_UP), y, angle])


def drive_past(radius, along, outwards):
    """The least s to meet a parked car by going straight on, and the m left to the goal."""
    lane = [on_bend(radius, s)[:2] for s in np.arange(-20.0, 65.0)]
    car, goal = on_bend(radius, along, outwards), on_bend(radius, 7 * SPEED)[:2]
    parked, start = (
        mover(*car[:2], heading=car[2], size=PARKED),
        situation_at(0, 0, 0, SPEED, goal, 7.0),
    )
    states, _ = drive_among([parked], start, [(RoadType.LANE, lane)], 0.0)
    velocities = (
        states[:, 3:] * np.c_[np.cos(states[:, 2]), np.sin(states[:, 2]), np.zeros((71, 2))]
    )
    body, left = box_at(car, PARKED), np.hypot(*(states[-1, :2] - goal))
    for time in np.arange(0.0, 2.0, 0.1):
        if any(box_at(state, SIZE).intersects(body) for state in states + time * velocities):
            return time, left
    return np.inf, left


@pytest.mark.parametrize("place", [(12, 22, 2.9), (12, 28, 3.3), (18, 28, 2.9), (25, 28, 2.9)])
def test_it_keeps_a_second_from_a_car_on_the_outside_and_arrives_on_time(place, monkeypatch):
    time, left = drive_past(*place)
    assert time > 0.95
    assert left < 0.5
    monkeypatch.setattr(planner, "Weights", lambda: Weights(pointing=0.0))
    assert drive_past(*place)[0] < 0.7


def test_a_car_on_the_inside_changes_nothing(monkeypatch):
    priced = drive_past(18, 28, -3.3)
    monkeypatch.setattr(planner, "Weights", lambda: Weights(pointing=0.0))
    assert drive_past(18, 28, -3.3) == pytest.approx(priced)
