"""The pace on an empty road: on time, and slow where people are."""

import numpy as np
import pytest
from env_helpers import mover, scene_of
from planner_helpers import drive, situation_at

from reachgym import make_agent
from reachgym.agents.planners.route.route import find_route
from reachgym.agents.planners.route.signs import speed_bumps, stop_signs
from reachgym.scenes.roads import RoadType

LANES = [(RoadType.LANE, [(-50, 0), (30, 0)]), (RoadType.LANE, [(30, 0), (200, 0)])]
ONCOMING = [(RoadType.LANE, [(200, 3.5), (45, 3.5)]), (RoadType.LANE, [(45, 3.5), (-50, 3.5)])]
SIGN, THEIR_SIGN = (RoadType.STOP_SIGN, [(30, -2.5)]), (RoadType.STOP_SIGN, [(45, 6)])
BUMP = (RoadType.SPEED_BUMP, [(29, -2), (31, -2), (31, 2), (29, 2)])


def scene_with(*features):
    return scene_of(mover(0, speed=5), roads=[*LANES, *ONCOMING, *features])


def test_only_the_route_s_own_signs_and_bumps_are_found():
    far_bump = (RoadType.SPEED_BUMP, [(60, 20), (62, 24)])
    scene = scene_with(SIGN, THEIR_SIGN, BUMP, far_bump)
    route = find_route(scene, situation_at())
    start = route.locate(np.zeros(2))[0]
    assert stop_signs(scene.roads, route) - start == pytest.approx([30], abs=0.1)
    assert speed_bumps(scene.roads, route) - start == pytest.approx([30], abs=0.1)


@pytest.mark.parametrize(("feature", "slows"), [(SIGN, True), (BUMP, True), (THEIR_SIGN, False)])
def test_it_slows_for_them_and_still_arrives_on_time(feature, slows):
    states, metrics = drive(make_agent("blind"), scene_with(feature))
    there = states[(states[:, 0] > 25) & (states[:, 0] < 31), 3]
    assert (there.min() < 4.98) == slows
    assert metrics["progress"] > 0.98
    assert metrics["comfortable"]
