import numpy as np
import pytest
import shapely
from env_helpers import STREET, mover, scene_of
from planner_helpers import SIZE, box_at, past_on, situation_at

from reachgym._geometry import box_of
from reachgym.agents.planners.route.edges import edge_depth, edge_grid, edge_segments
from reachgym.agents.planners.route.route import find_route
from reachgym.scenes.roads import Roads, RoadType
from reachgym.scenes.source import open_scenes

LANE, EDGE = RoadType.LANE, RoadType.ROAD_EDGE
TURN = np.linspace(0, np.pi / 2, 30)
JUNCTION = [
    (LANE, [(-20, 0), (30, 0)]),
    (LANE, [(30, 0), (120, 0)]),
    (LANE, np.c_[30 + 12 * np.sin(TURN), 12 * np.cos(TURN) - 12]),
    (LANE, [(42, -12), (42, -120)]),
    (EDGE, [(-20, -2), (30, -2), (37, -5), (40, -12), (40, -120)]),
]


def route_on(roads, height=None, **situation):
    return find_route(past_on(roads, height), situation_at(**situation))


def until_goal(route):
    return np.c_[route.points, route.headings][route.stations <= route.goal_station]


def touches(route, line):
    return any(
        box_at(pose, SIZE).intersects(shapely.LineString(line)) for pose in until_goal(route)
    )


def test_leaves_from_the_ego_passes_the_goal_and_goes_on():
    route = route_on(STREET, y=0.6, heading=0.05, goal=(80, -0.4))
    assert route.points[0] == pytest.approx([0, 0.6], abs=0.01)
    assert route.courses[0] == pytest.approx(0.05, abs=0.01)
    assert route.locate(np.array([80, -0.4])) == pytest.approx((route.goal_station, 0), abs=0.02)
    assert route.goal_station == pytest.approx(80, abs=0.1)
    assert route.stations[-1] > 80 + 30


def test_takes_the_fork_that_leads_to_the_goal_and_slows_for_it():
    route = route_on(JUNCTION, goal=(42, -40))
    assert route.goal_station == pytest.approx(30 + 6 * np.pi + 28, abs=1.5)
    assert not touches(route, JUNCTION[-1][1])
    assert route.speed_limits.min() == pytest.approx(np.sqrt(2.8 * 12), rel=0.15)
    assert np.abs(route_on(JUNCTION, goal=(30, 0)).points[:, 1]).max() < 0.05


def apex(route):
    """How near in m the route comes to the centre of the junction's turn, whose radius is 12 m."""
    return np.hypot(*(route.points - (30, -12)).T).min()


def test_the_less_time_there_is_the_more_a_corner_is_cut():
    easy, hurried = (route_on(JUNCTION[:-1], goal=(42, -40), time_left=t) for t in (20, 8.5))
    assert apex(easy) > 11.3
    assert apex(hurried) < apex(easy) - 1.0
    assert abs(hurried.locate(np.array([42.0, -40.0]))[1]) < 0.1
    assert hurried.courses[0] == pytest.approx(0, abs=0.02)


def test_haste_cuts_no_kerb_and_nobody_who_stands():
    assert not touches(route_on(JUNCTION, goal=(42, -40), time_left=7), JUNCTION[-1][1])
    waiting = mover(35.5, -6.5, heading=-np.pi / 4)
    past = scene_of(mover(0), waiting, steps=11, roads=JUNCTION[:-1])
    route = find_route(past, situation_at(goal=(42, -40), time_left=7))
    body = box_at(np.array([35.5, -6.5, -np.pi / 4]), waiting[4])
    assert min(box_at(pose, SIZE).distance(body) for pose in until_goal(route)) > 0.3


def test_haste_cuts_no_corner_through_an_oncoming_lane():
    own, oncoming = (LANE, [(-20, 0), (30, 0), (30, 120)]), (LANE, [(120, 3.2), (-20, 3.2)])
    alone, shared = (route_on(r, goal=(30, 40), time_left=7) for r in ([own], [own, oncoming]))
    # 8 m before the turn, where the oncoming side begins at 1.6 m.
    assert np.interp(22, *alone.points[:30].T) > 2.2
    assert np.interp(22, *shared.points[:30].T) < 1.6


def test_a_detour_on_lanes_is_left_only_if_there_is_no_time_for_it():
    loop = [(LANE, [(-20, 0), (10, 0), (25, -18), (45, -18), (60, 0), (150, 0)])]
    easy, late = (route_on(loop, speed=6, goal=(70, 0), time_left=t) for t in (30, 7))
    assert until_goal(easy)[:, 1].min() < -15
    assert np.abs(until_goal(late)[:, 1]).max() < 0.5


@pytest.mark.parametrize(("aside", "moves"), [(-1.7, True), (-0.4, False)])
def test_it_passes_a_parked_car_with_room_but_joins_a_queue(aside, moves):
    parked = mover(40.0, aside)
    route = find_route(scene_of(mover(0), parked, steps=11, roads=STREET), situation_at())
    body = box_at(np.array([40.0, aside, 0.0]), parked[4])
    gap = min(box_at(pose, SIZE).distance(body) for pose in until_goal(route))
    assert gap > 0.25 if moves else np.abs(route.points[:, 1]).max() < 0.01


def test_changes_lane_gently():
    route = route_on([*STREET, (LANE, [(-100, 3.5), (400, 3.5)])], speed=20, goal=(160, 3.5))
    y = until_goal(route)[:, 1]
    assert np.abs(y[:20]).max() < 0.1
    assert np.abs(y[-20:] - 3.5).max() < 0.1
    assert 20**2 * np.abs(np.gradient(route.courses, route.stations)).max() < 1.5


def test_changes_lane_only_where_no_edge_lies_between():
    median = [(-50, 2.2), (90, 2.2)]
    roads = [STREET[0], (LANE, [(-100, 4.4), (400, 4.4)]), (EDGE, median)]
    assert not touches(route_on(roads, goal=(130, 4.4), time_left=13), median)


@pytest.mark.parametrize("height", [None, 1.0])
def test_a_bridge_does_not_bound_the_road_beneath(height):
    z = 0.0 if height is None else 6.0
    route = route_on([*STREET, (EDGE, [(40, -30, z), (40, 30, z)])], height)
    assert np.abs(route.points[:, 1]).max() < 0.01
    middles = route.edges.mean(axis=1)
    assert np.abs(middles[:, 1]).min() == pytest.approx(4)


def test_finds_a_way_round_an_island_where_there_are_no_lanes():
    island = [(20, -3), (26, -3), (26, 12), (20, 12), (20, -3)]
    route = route_on([(EDGE, island)], speed=3, goal=(48, 0))
    assert not touches(route, island)
    assert route.goal_station < 58


def test_leaves_the_lane_for_a_driveway():
    kerbs = [[(-50, -3), (30, -3), (36, -9), (36, -30)], [(48, -30), (48, -3), (150, -3)]]
    route = route_on([STREET[0], *((EDGE, kerb) for kerb in kerbs)], speed=6, goal=(42, -16))
    assert not any(touches(route, kerb) for kerb in kerbs)
    assert abs(route.locate(np.array([42.0, -16.0]))[1]) < 0.1


@pytest.mark.parametrize("goal", [(0, 0), (0.01, 0.01), (-3, 0), (40, 20), (-30, 5)])
@pytest.mark.parametrize(
    "roads",
    [
        [],
        STREET,
        [(LANE, [(1, 0)]), (EDGE, [(3, 9)])],
        [(k, [(-1e7, y), (1e7, y)]) for k, y in ((LANE, 0), (EDGE, -4))],
    ],
    ids=["no map", "street", "single points", "endless"],
)
def test_odd_maps_and_goals_give_a_route(roads, goal):
    route = route_on(roads, speed=0.0, goal=goal)
    assert np.isfinite(np.c_[route.points, route.headings, route.speed_limits]).all()
    assert route.points[0] == pytest.approx([0, 0], abs=0.01)
    assert route.stations[-1] > 20


def test_edge_depth_agrees_with_shapely():
    rng = np.random.default_rng(0)
    line = np.cumsum(rng.normal(size=(40, 2)) * 4, axis=0) - 5000
    segments = edge_segments(Roads.from_polylines([(EDGE, line)]), line[0], 500.0)
    grid = edge_grid(segments, np.hypot(*SIZE) / 2)
    poses = np.c_[
        line[rng.integers(0, 40, 500)] + rng.normal(size=(500, 2)) * 5, rng.random(500) * 7
    ]
    crossing = [box_at(pose, SIZE).intersects(shapely.LineString(line)) for pose in poses]
    assert [edge_depth(grid, box_of(pose, *SIZE)) > 0 for pose in poses] == crossing
    assert 0.2 < np.mean(crossing) < 0.8


def test_routes_lie_near_the_paths_that_were_really_driven(data):
    scenes, gaps = open_scenes(data / "waymo"), []
    for index in range(0, len(scenes), 10):
        scene = scenes.load(index)
        log = scene.tracks.states[scene.ego, 10:]
        situation = situation_at(*log[0, :3], np.hypot(*log[0, 3:]), log[-1, :2])
        gaps.append(np.abs(find_route(scene.until(10), situation).locate(log[:, :2])[1]).max())
    assert np.median(gaps) < 0.4
    assert max(gaps) < 3.5


@pytest.mark.parametrize("y", [3.6, -3.6, 7.2])
def test_keeps_to_a_lane_that_the_map_leaves_out(y):
    route = route_on([(LANE, [(-100, 0), (400, 0)])], y=y, speed=20, goal=(160, y))
    assert np.abs(route.points[:, 1] - y).max() < 0.1


def test_leaves_an_unmapped_lane_for_a_goal_on_the_mapped_one():
    route = route_on([(LANE, [(-100, 0), (400, 0)])], y=3.6, speed=20, goal=(160, 0))
    assert np.abs(route.points[route.stations > 100, 1]).max() < 0.1


def test_a_lane_beyond_a_barrier_does_not_lead_the_route():
    bending = np.c_[np.r_[-100, 40, 60, 100, 120, 400], np.r_[0, 0, -15, -15, 0, 0]]
    route = route_on([(LANE, bending), (EDGE, [(-100, 2), (400, 2)])], y=4, speed=20, goal=(160, 4))
    assert np.abs(until_goal(route)[:, 1] - 4).max() < 0.5
