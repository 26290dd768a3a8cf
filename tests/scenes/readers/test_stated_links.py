"""Links, limits and lights' lanes, from each format that states them."""

import json
import pickle

import numpy as np
import pytest
import scenes_helpers as made
from scenes_helpers import as_document, as_scenario_dict, framed, load, made_up

from reachgym.scenes.readers.drafting.features import LIMITS_NOTE, LINKS_NOTE
from reachgym.scenes.roads import Link, RoadType
from reachgym.scenes.source import open_scenes

TRUTH = made.linked().roads
LINES = np.split(TRUTH.points, TRUTH.offsets[1:-1])


def scenario(dataset="waymo", **first):
    """The map of `linked`, after a lane with no points. `first` changes its first lane."""
    lane = {"type": "LANE_SURFACE_STREET"}
    document = as_scenario_dict(made_up())
    document["metadata"]["dataset"] = dataset
    document["dynamic_map_states"]["7"]["lane"] = np.int64(13)
    document["map_features"] = {
        "9": {**lane, "polyline": np.zeros((0, 3))},
        "10": {**lane, "polyline": LINES[0], "exit_lanes": [12], "speed_limit_kmh": 40.5} | first,
        "11": {"type": "STOP_SIGN", "position": LINES[1][0], "lane": np.array([12])},
        "12": {**lane, "polyline": LINES[2], "entry_lanes": ["10"], "speed_limit_mps": 13.5},
        "13": {**lane, "polyline": LINES[3], "right_neighbor": [12.0]},
    }
    document["map_features"]["12"]["left_neighbor"] = [{"feature_id": "13"}] * 2
    return document


@pytest.fixture
def read(tmp_path):
    return lambda document: load(tmp_path / "a.pkl", pickle.dumps(document))


def test_scenarionet_states_all(read):
    scene = read(scenario())
    assert (scene.roads, scene.lights.lanes.tolist(), scene.notes) == (TRUTH, [3], ())


@pytest.mark.parametrize(
    "exits", [[99], [9], [11], [None], [[12]], "lane", {"a": 1}, [10**5000]], ids=lambda _: ""
)
def test_a_broken_link_is_dropped_with_a_note(read, exits):
    scene = read(scenario(exit_lanes=exits))
    assert (scene.roads, scene.notes) == (TRUTH, (LINKS_NOTE,))


@pytest.mark.parametrize("limit", [-1, np.nan, 1e4, "fast", [50], 10**400], ids=lambda _: "")
def test_an_impossible_limit_is_dropped_with_a_note(read, limit):
    scene = read(scenario(speed_limit_kmh=limit))
    assert (scene.roads.speed_limits.tolist(), scene.notes) == ([0, 0, 13.5, 0], (LIMITS_NOTE,))


@pytest.mark.parametrize("dataset", ["nuscenes", "av2"])
def test_limits_that_a_converter_made_up_are_left_out(read, dataset):
    roads = read(scenario(dataset)).roads
    assert not roads.speed_limits.any()
    np.testing.assert_array_equal(roads.links, TRUTH.links)


def test_nuplans_lights_stand_at_their_lanes_and_its_neighbours_are_left_out(read):
    scene = read(scenario("nuplan"))
    assert scene.lights.positions.tolist() == [[9, 3.5]]
    assert scene.roads.links[:, 2].tolist() == [Link.SUCCESSOR, Link.STOPS]
    np.testing.assert_array_equal(scene.roads.speed_limits, TRUTH.speed_limits)


def test_numbers_stay_right_when_edges_are_cut_steps_resampled_and_heights_dropped(read):
    document = scenario("other")
    document["metadata"]["ts"] *= 2
    for track in document["tracks"].values():
        track["state"]["velocity"] /= 2
    edges = {"boundary_0": [(5, -1), (5, 1)], "boundary_1": [(20, -30), (20, 30)]}
    edges |= {"boundary_2": [(0, 40), (9, 40)]}
    outlines = {key: {"polyline": np.array(line)} for key, line in edges.items()}
    document["map_features"] = outlines | document["map_features"]
    scene = read(document)  # the first edge goes, and the second falls in two
    assert scene.steps == 23
    assert scene.roads.types.tolist() == [3, 3, 3, 1, 4, 1, 1]
    document["map_features"].pop("boundary_0")  # and now the numbers shift
    for roads, lights in ((s.roads, s.lights) for s in (scene, read(document))):
        np.testing.assert_array_equal(roads.links, TRUTH.links + np.array([3, 3, 0]))
        np.testing.assert_array_equal(roads.speed_limits[3:], TRUTH.speed_limits)
        assert lights.lanes.tolist() == [6]


def test_a_waymo_scenario_states_all(tmp_path):
    def feature(number, kind, *fields):
        points = (made._field(8 if kind == 3 else 2, made._point(p)) for p in LINES[number - 10])
        shape = b"".join([*points, *(made._field(*field) for field in fields)])
        return made._field(8, made._field(1, number) + made._field(kind, shape))

    features = [
        feature(10, 3, (1, 25.0, "d"), (10, bytes([12, 99]))),  # packed, as Waymo writes them
        feature(11, 7, (1, 12)),
        feature(12, 3, (9, bytes([13])), (11, made._field(1, 13))),
        feature(13, 3, (12, made._field(1, 12))),
    ]
    scene = load(tmp_path / "a", framed(b"".join(features) + made.as_scenario(made_up())))
    assert scene.roads.links.tolist() == sorted([*TRUTH.links.tolist(), [3, 2, Link.SUCCESSOR]])
    assert scene.roads.speed_limits[0] == pytest.approx(25 * 1609.344 / 3600)
    assert (scene.lights.lanes.tolist(), scene.notes) == ([4], (LINKS_NOTE,))


@pytest.mark.parametrize(
    ("key", "more", "lane"),
    [("7", {}, 0), ("x", {"lane_id": [7, 7]}, 0), ("8", {}, -1), ("7", {"lane_id": {"a": 1}}, -1)],
)
def test_a_light_in_json_names_its_lane(tmp_path, key, more, lane):
    document = as_document(made_up())
    document["tl_states"] = {key: document["tl_states"]["7"] | more}
    scene = load(tmp_path / "a.json", json.dumps(document))
    assert scene.lights.lanes.tolist() == [lane]
    assert any("lights name no lane" in note for note in scene.notes) == (lane < 0)


def test_argoverse_states_links_and_its_oncoming_neighbour_is_none(tmp_path):
    def lane(*points, **links):
        return {"centerline": [{"x": x, "y": y} for x, y in points], **links}

    document = made.argoverse_map()
    document["lane_segments"]["1"] |= {"successors": [2], "left_neighbor_id": 3}
    document["lane_segments"]["1"] |= {"right_neighbor_id": 4}
    document["lane_segments"] |= {
        "2": lane((20, 0), (30, 0), left_neighbor_id=None),
        "3": lane((20, 2), (0, 2), predecessors=[2]),
        "4": lane((0, -2), (20, -2)),
    }
    (tmp_path / "scenario_1.parquet").write_bytes(made.as_parquet(made_up()))
    (tmp_path / "log_map_archive_1.json").write_text(json.dumps(document))
    scene = load(tmp_path)  # polyline 1 is the first lane's marking
    assert scene.roads.links.tolist() == [[0, 2, 0], [0, 4, Link.RIGHT], [2, 3, 0]]
    assert LINKS_NOTE not in scene.notes


@pytest.mark.parametrize("folder", ["waymo_scenario", "scenarionet_waymo", "argoverse2"])
def test_real_links_join_lanes_that_touch(data, folder):
    scene = open_scenes(data / "formats" / folder).load(0)
    roads, lights = scene.roads, scene.lights
    starts, ends = roads.points[roads.offsets[:-1], :2], roads.points[roads.offsets[1:] - 1, :2]
    first, second = roads.links[roads.links[:, 2] == Link.SUCCESSOR, :2].T
    assert len(first) > 50
    assert (roads.types[roads.links[:, 1]] == RoadType.LANE).all()
    np.testing.assert_allclose(ends[first], starts[second], atol=0.1)
    np.testing.assert_allclose(starts[lights.lanes], lights.positions, atol=0.1)
