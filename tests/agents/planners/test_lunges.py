"""Whoever starts to leave their tube towards the ego's way is feared to come across."""

import numpy as np
import pytest
from env_helpers import STREET, mover
from planner_helpers import past_on, prediction_of, situation_at

from reachgym.agents.planners.mpc.others.lunges import Lunges
from reachgym.agents.planners.mpc.others.modes import modes_of
from reachgym.agents.planners.route.route import find_route


def feared(swing, spread):
    """An oncoming car holds its lane, and 0.5 s later heads `swing` rad towards the ego's."""
    lunges = Lunges(find_route(past_on(STREET), situation_at()))
    for time_left, x, turned in ((8.0, 40.0, 0.0), (7.5, 36.0, swing)):
        prediction = prediction_of(mover(x, 3.5, 8, np.pi + turned), spread=spread)
        modes = lunges.feared(modes_of(prediction, np.arange(1)), time_left, 0.0)
    return modes, lunges


def test_the_tube_is_the_yardstick():
    def chance(swing, spread):
        return feared(swing, spread)[0].chances.sum()

    assert chance(0.1, 0.15) > 0.05
    assert chance(0.2, 0.15) > 1.5 * chance(0.1, 0.15)  # even far outside the tube
    assert chance(0.1, 1.5) == chance(0.0, 0.15) == chance(-0.1, 0.15) < 0.01
    assert chance(0.1, 0.0) == 0


def test_the_feared_path_ends_in_the_ego_s_way_and_is_looked_at_again_soon():
    modes, lunges = feared(0.1, 0.15)
    assert modes.poses[0, 0, :2] == pytest.approx([36, 3.5])
    assert abs(modes.poses[0, -1, 1]) < 0.6
    ahead = np.outer(np.arange(31), [1.0, 0, 0, 0]) + np.array([0, 0, 0, 10.0])
    assert lunges.patience(ahead) == 1
    assert lunges.patience(ahead - [100, 0, 0, 0]) == 5
