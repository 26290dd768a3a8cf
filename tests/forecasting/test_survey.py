"""Routes, and what is found along them, on maps that can be worked out by hand."""

import numpy as np
import pytest
import shapely
from trajectron_helpers import junction, light

from reachgym.forecasting.road.ahead import BENDS, RULES
from reachgym.forecasting.road.atlas import atlas_of
from reachgym.forecasting.road.lines import even_lines, nearest
from reachgym.forecasting.road.survey import _FIT, survey
from reachgym.scenes.roads import Link, Roads, RoadType

SIGN, RED, JUNCTION, CROSSWALK = (_FIT + BENDS + 3 * index for index in range(4))
LEADER = _FIT + BENDS + RULES


def user(x=0.0, y=0.0, heading=0.0, speed=10.0, walking=False):
    return [x, y, heading, speed, 0, 0, 0, 0, 4.0, 2.0, walking]


def first(users, roads, lights=None):
    found = survey(np.array(users, float), np.zeros(1, int), roads, lights)
    return type(found)(*(part[0] for part in found))


def distance(features):
    """What the first of the three numbers of a place ahead stands for."""
    return -8 * np.log(features / 2)


def test_striding_finds_the_same_nearest_point_as_shapely():
    rng = np.random.default_rng(0)
    angle = np.cumsum(rng.normal(0, 0.3, 200))
    points = np.cumsum(np.column_stack([np.cos(angle), np.sin(angle)]), axis=0)
    lines = even_lines(Roads.from_polylines([(RoadType.LANE, points)]), np.zeros(1, int))
    line = shapely.LineString(points)
    for x, y in points[::4] + rng.normal(0, 6, (50, 2)):
        found, along = nearest(lines, 0, x, y, 8.0)
        true = line.distance(shapely.Point(x, y))
        assert found == pytest.approx(min(true, 8.0))
        assert (along >= 0) == (true < 8.0)


def test_a_fork_gives_two_routes_with_the_straight_one_first():
    found = first([user()], junction())
    assert found.routes[:, 0].tolist() == [1, 1, 0]
    np.testing.assert_allclose(found.headings[:, -1], [0, -np.pi / 2, 0], atol=0.02)


@pytest.mark.parametrize(
    ("who", "routes"),
    [(user(x=-70), 1), (user(x=40), 1), (user(heading=np.pi), 0), (user(y=5), 0), (user(x=9e6), 0)],
    ids=["before the fork", "past it", "against the lane", "beside it", "far off"],
)
def test_only_routes_that_can_be_reached_and_differ_count(who, routes):
    assert first([who], junction()).routes[:, 0].sum() == routes


def test_a_light_rules_its_own_lane_from_the_front_bumper():
    red, green = (first([user()], junction(), light(state)).routes for state in ("stop", "go"))
    assert distance(red[0, RED]) == pytest.approx(18.0)
    assert red[1, RED] == green[0, RED] == 0
    assert first([user(x=30)], junction(), light("stop")).routes[0, RED] == 0


def test_signs_crosswalks_and_crossing_lanes_are_placed():
    extra = [
        (RoadType.STOP_SIGN, [[20, -3]]),
        (RoadType.CROSSWALK, [[12, -5], [15, -5], [15, 5], [12, 5]]),
        (RoadType.LANE, [[35, -20], [35, 20]]),
    ]
    straight, turning, _ = first([user()], junction(extra, [(4, 2, Link.STOPS)])).routes
    assert (straight[SIGN], turning[JUNCTION]) == (0, 0)
    found = distance(np.array([turning[SIGN], straight[JUNCTION], straight[CROSSWALK]]))
    np.testing.assert_allclose(found, [18.0, 18.0, 10.0], atol=0.1)


def test_a_lane_on_a_bridge_crosses_nothing():
    roads = junction([(RoadType.LANE, [[35, -20, 6], [35, 20, 6]])])
    assert not atlas_of(roads).crossings.any()


def test_the_leader_is_found_round_the_corner_on_that_route_alone():
    straight, turning, _ = first([user(), user(30, -15, -np.pi / 2, 0.0)], junction()).routes
    gap = -10 * np.log(turning[LEADER + 2] / 2)
    assert straight[LEADER] == 0
    assert gap == pytest.approx(20 + 5 * np.pi + 5 - 4, abs=2.0)  # a driver cuts the corner


def test_a_pedestrian_sees_the_kerb_and_the_crosswalk_and_takes_no_lane():
    extra = [
        (RoadType.ROAD_EDGE, [[-50, 2], [50, 2]]),
        (RoadType.CROSSWALK, [[4, -5], [7, -5], [7, 5], [4, 5]]),
    ]
    found = first([user(speed=1.0, walking=True)], junction(extra))
    kerb, crosswalk = found.place[4:].reshape(2, -1)
    assert not found.routes[:, 0].any()
    np.testing.assert_allclose(8 * (1 - np.sqrt(kerb[:3] / 2)), [2, 2, 2], atol=1e-6)
    np.testing.assert_allclose(8 * (1 - np.sqrt(crosswalk[:3] / 2)), [4, 2, 0], atol=1e-6)
    assert kerb[4] > 0 < crosswalk[3]  # on the left, and ahead
