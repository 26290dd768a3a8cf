"""The lane graph on a junction drawn by hand, and its inference against what real maps state."""

import copy
import gc
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest
from scenes_helpers import linked

from reachgym._arrays import rotate
from reachgym.scenes.lanes import lane_graph, light_lanes
from reachgym.scenes.roads import LIGHT_STATES, Colour, Lights, Link, Roads, RoadType, colours
from reachgym.scenes.source import open_scenes

pytestmark = pytest.mark.filterwarnings("error")
ARC = np.linspace(0, np.pi / 2, 20)
JUNCTION = [  # eastwards, with the stop line at x = 0
    (RoadType.LANE, [(-40, 0, 0), (0, 0, 0)]),  # 0: the approach
    (RoadType.STOP_SIGN, [(-1, -3, 0)]),  # 1
    (RoadType.LANE, [(0, 0, 0), (20, 0, 0)]),  # 2: straight on
    (RoadType.LANE, np.c_[9 * np.sin(ARC), 9 * np.cos(ARC) - 9, 0 * ARC]),  # 3: a right turn
    (RoadType.LANE, [(-40, 3.5, 0), (-10, 3.5, 0)]),  # 4: left of the approach
    (RoadType.LANE, [(20, 7, 0), (-40, 7, 0)]),  # 5: oncoming
    (RoadType.LANE, [(-40, -4, 0), (-20, -4, 0)]),  # 6: right of the approach, behind a kerb
    (RoadType.ROAD_EDGE, [(-45, -2, 0), (-15, -2, 0)]),  # 7
    (RoadType.LANE, [(20, 0, 6), (40, 0, 6)]),  # 8: a bridge that begins above lane 2's end
    (RoadType.LANE, [(9, -10, 0), (9, -30, 0)]),  # 9: 1 m after the turn's end
]


def pairs(lists):
    return {(row, other) for row, others in enumerate(lists) for other in others}


def lights_at(*stops, lanes=()):
    return Lights(stops, np.ones((len(stops), 3)), lanes)


@pytest.mark.parametrize("angle", [0.0, 2.0, -np.pi / 2])
def test_links_are_inferred_from_shapes(angle):
    roads = Roads.from_polylines(JUNCTION)
    moved = np.c_[rotate(roads.points[:, :2], angle) + 9000, roads.points[:, 2]]
    graph = lane_graph(replace(roads, points=moved))
    assert graph.lanes.tolist() == [0, 2, 3, 4, 5, 6, 8, 9]
    assert pairs(graph.successors) == {(0, 2), (0, 3), (3, 9)}
    assert pairs(graph.predecessors) == {(2, 0), (3, 0), (9, 3)}
    assert pairs(graph.left) == {(0, 4), (3, 2)}
    assert pairs(graph.right) == {(4, 0), (2, 3)}
    assert np.flatnonzero(graph.stop_signs).tolist() == [2, 3]
    np.testing.assert_array_equal(graph.line(2), moved[3:5])


def test_a_stated_kind_is_believed_and_the_others_are_inferred():
    roads = Roads.from_polylines(JUNCTION)
    graph = lane_graph(replace(roads, links=[(0, 2, Link.SUCCESSOR), (1, 3, Link.STOPS)]))
    assert pairs(graph.successors) == {(0, 2)}
    assert np.flatnonzero(graph.stop_signs).tolist() == [3]
    assert graph.left[0] == [4]
    graph = lane_graph(replace(roads, links=[(0, 6, Link.RIGHT)]))
    assert (pairs(graph.left), pairs(graph.right)) == (set(), {(0, 6)})


def test_stated_successors_are_joined_where_they_meet_and_parted_where_the_way_is_cut_out():
    links = [(3, 9, Link.SUCCESSOR), (4, 8, Link.SUCCESSOR), (7, 2, Link.SUCCESSOR)]
    graph = lane_graph(replace(Roads.from_polylines(JUNCTION), links=links))
    assert pairs(graph.successors) == {(3, 9), (0, 2), (0, 3)}


def test_each_light_gets_a_lane_of_its_own():
    roads = Roads.from_polylines(JUNCTION)
    found = light_lanes(roads, lights_at((0, 0), (0, 0), (0, 0), (-10, 3.5), (9, -12), (70, 70)))
    assert found.tolist() == [2, 3, -1, 4, 9, -1]
    assert light_lanes(roads, lights_at((0, 0), (0, 0), lanes=[-1, 2])).tolist() == [3, 2]


@pytest.mark.parametrize("lines", [[], [[(0, 0)]], [[(0, 0), (0, 0)]] * 300], ids=len)
def test_maps_with_no_lanes_or_lanes_of_no_length(lines):
    roads = Roads.from_polylines([(4, [(50, 1)]), *((1, line) for line in lines)])
    graph = lane_graph(roads)
    assert len(graph.successors) == len(graph.stop_signs) == len(lines) + 1
    assert not pairs(graph.left)
    assert not graph.stop_signs.any()
    assert light_lanes(roads, lights_at((9, 9))).tolist() == [-1]


def test_a_graph_is_made_once_and_goes_with_its_map():
    roads = Roads.from_polylines(JUNCTION)
    graph = weakref.ref(lane_graph(roads))
    assert lane_graph(roads) is graph()
    assert lane_graph(copy.copy(roads)) is not graph()
    del roads
    gc.collect()
    assert graph() is None


def test_every_state_has_its_colour():
    assert colours(-1) == Colour.NONE
    words = {"stop": "RED", "caution": "AMBER", "go": "GREEN", "unknown": "NONE"}
    for state, name in enumerate(LIGHT_STATES):
        flashing = "FLASHING_" * name.startswith("flashing")
        assert Colour(colours(state)).name == flashing + words[name.split("_")[-1]]


def test_the_past_keeps_the_map_and_the_log_but_not_the_surprise():
    past = linked().until(3)
    assert (past.roads, past.lights.lanes.tolist()) == (linked().roads, [3])
    assert (past.log, past.surprise) == ("its log", "")


def test_a_scene_that_was_pickled_before_these_fields_is_whole():
    old = linked()
    for record, *names in (
        (old, "log", "surprise"),
        (old.roads, "links", "speed_limits"),
        (old.lights, "lanes"),
    ):
        for name in names:
            del record.__dict__[name]
    scene = pickle.loads(pickle.dumps(old))
    assert (scene.log, scene.surprise) == ("linked", "")
    assert scene.roads == Roads(old.roads.points, old.roads.offsets, old.roads.types)
    assert light_lanes(scene.roads, scene.until(4).lights).tolist() == [3]


def test_inference_agrees_with_what_waymo_states(data):
    source = open_scenes(data / "interactive/tune")
    counts = np.zeros((4, 3))  # in both, inferred, stated
    for scene in map(source.load, range(0, len(source), 5)):
        roads, lights = scene.roads, scene.lights
        bare = replace(roads, links=())
        graph, lit = lane_graph(bare), light_lanes(bare, replace(lights, lanes=()))
        stated = [{(a, b) for a, b, k in roads.links.tolist() if k == kind} for kind in Link]
        compared = [
            (pairs(graph.successors), stated[Link.SUCCESSOR]),
            (pairs(graph.left), stated[Link.LEFT]),
            (set(np.flatnonzero(graph.stop_signs)), {b for _, b in stated[Link.STOPS]}),
            (set(enumerate(lit)), set(enumerate(lights.lanes))),
        ]
        counts += [(len(ours & truth), len(ours), len(truth)) for ours, truth in compared]
    assert (counts[:, 0] / counts[:, 1] > [0.93, 0.7, 0.8, 0.95]).all()
    assert (counts[:, 0] / counts[:, 2] > [0.99, 0.9, 0.8, 0.95]).all()
