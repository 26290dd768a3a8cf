"""At speeds from which a stop takes longer than the horizon."""

from dataclasses import replace

import numpy as np
import pytest
from env_helpers import STREET, mover
from planner_helpers import drive_among, past_on, prediction_of, situation_at

from reachgym.agents.planners.mpc.planner import MPCPlanner


def road_block(speed, spare):
    """A lorry across the road, `spare` m beyond the shortest stop, and the ego's x at contact."""
    contact = speed**2 / (2 * 6.0) + spare
    return mover(contact + 2.5 + 1.25, heading=np.pi / 2, size=(14, 2.5)), contact


@pytest.mark.parametrize("speed", [20, 28, 33, 36])
@pytest.mark.parametrize("spare", [3, 12, 35])
def test_the_mpc_stops_for_a_blocked_road(speed, spare):
    situation = situation_at(speed=speed, goal=(7.0 * speed, 0), time_left=7.0)
    assert drive_among([road_block(speed, spare)[0]], situation, STREET, 0.0)[1] > 0.1
