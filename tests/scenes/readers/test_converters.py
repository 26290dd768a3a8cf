"""What GPUDrive's and ScenarioNet's converters write, and what it stands for."""

import json
import pickle

import numpy as np
import pytest
import shapely
from scenes_helpers import as_document, as_scenario_dict, load, made_up, refusal

from reachgym import TrackType
from reachgym._arrays import rotate, wrap
from reachgym.scenes.notes import safety_notes
from reachgym.scenes.roads import RoadType


def converted(dataset):
    scenario = as_scenario_dict(made_up())
    scenario["metadata"]["dataset"] = dataset
    return scenario


@pytest.fixture
def read(tmp_path):
    def read(content):
        if "objects" in content:
            return load(tmp_path / "a.json", json.dumps(content))
        return load(tmp_path / "a.pkl", pickle.dumps(content))

    return read


@pytest.mark.parametrize("stated", [2, 3, 40])
@pytest.mark.parametrize("sign", [{"length": 5.286, "width": 2.332}, {"is_sdc": True}])
def test_an_index_that_counts_objects_left_out_is_stale(read, stated, sign):
    document = as_document(made_up())
    document["objects"] = [record | {"mark_as_expert": False} for record in document["objects"]]
    document["objects"][1] |= sign
    scene = read(document | {"metadata": {"sdc_track_index": stated}})
    assert scene.ego == 1
    assert "stale" in safety_notes(scene)[0]


def test_fillers_marked_valid(read, tmp_path):
    document, filler = as_document(made_up()), {"x": -10000, "y": -10000, "z": 0}
    document["objects"][0]["valid"] = [True] * 12
    document["objects"][2]["position"] = [filler] * 12
    valid = made_up().tracks.valid & [[True], [True], [False]]
    np.testing.assert_array_equal(read(document).tracks.valid, valid)
    assert read(document | {"metadata": {}}).ego == 1
    document["metadata"]["sdc_track_index"] = 2
    assert "all fillers" in refusal(tmp_path / "a.json", json.dumps(document))
    scenario = converted("waymo")
    scenario["tracks"]["id0"]["state"]["valid"][:] = True  # its fillers are 0
    np.testing.assert_array_equal(read(scenario).tracks.valid, made_up().tracks.valid)


def test_a_late_ego_without_velocities_starts_at_its_speed(read):
    ego = {"position": [None] * 3 + [[2 * k, 5] for k in range(9)]}
    assert read({"objects": [ego]}).tracks.states[0, 3, 3] == pytest.approx(20)


def test_a_road_user_that_nothing_can_hit_is_warned_of(read):
    document = as_document(made_up())
    assert not safety_notes(read(document))
    document["objects"][2]["length"] = 0
    assert "size 0" in safety_notes(read(document))[0]


def test_what_is_called_other_and_moves_is_a_road_user(read):
    scenario = converted("av2")  # its converter has no other name for a motorcyclist
    scenario["tracks"]["id2"]["type"] = "OTHER"
    state = scenario["tracks"]["id2"]["state"]
    state["length"][:] = state["width"][:] = 1
    assert read(scenario).tracks.types[2] == TrackType.CYCLIST
    state["position"][:], state["velocity"][:] = state["position"][0], 0
    assert read(scenario).tracks.types[2] == TrackType.OTHER


def test_the_nuplan_ego_has_the_velocity_of_its_past(read):
    scenario = converted("nuplan")
    ego = scenario["tracks"]["id1"]["state"]
    ego["velocity"][:-1] = np.diff(ego["position"][:, :2], axis=0) * 10
    states = read(scenario).tracks.states
    np.testing.assert_allclose(states[1, 1:, 3:], ego["velocity"][:-1])
    np.testing.assert_array_equal(states[2], made_up().tracks.states[2])


def test_the_nuscenes_ego_is_centred_and_late_tracks_have_their_speed(read):
    truth, states = made_up().tracks.states, read(converted("nuscenes")).tracks.states
    offset = rotate(states[1, :, :2] - truth[1, :, :2], -truth[1, :, 2])
    np.testing.assert_allclose(offset, [(1.38, 0)] * 12, atol=1e-9)
    np.testing.assert_allclose(states[[0, 2]], truth[[0, 2]], atol=1e-9)


def test_a_real_nuscenes_ego_slips_in_turns_as_a_centre_does(data):
    scene = load(next(data.glob("nuscenes/*0916.pkl")))
    states = scene.tracks.states[scene.ego]
    turn = wrap(states[5:, 2] - states[:-5, 2])
    slip = rotate(states[5:, :2] - states[:-5, :2], -states[:-5, 2] - turn / 2)[:, 1]
    assert 1.2 < slip @ turn / (turn @ turn) < 1.5  # m ahead of the rear axle, as Waymo's car


@pytest.mark.parametrize(
    ("sizes", "lost"),
    [([40], 0), ([41, 20, 7], 0), ([5, 45, *[6] * 10], 0), ([5, 65, *[6] * 10, 25], 21)],
)
def test_argoverse_outlines_are_whole(read, sizes, lost):
    scenario, length = converted("av2"), 0.0
    scenario["map_features"] = {}
    for number, size in enumerate(sizes):
        turns = np.linspace(0, 2 * np.pi, size)[[*range(size - 1), 0]]
        ring = 30 * np.c_[np.cos(turns), np.sin(turns)] + (100 * number, 0)
        segment = np.hypot(*(ring[1] - ring[0]))
        length += segment * (size - 1 - lost * (number == 1))
        for first in range(0, size, 20):
            line = {"type": "ROAD_LINE_SOLID_SINGLE_WHITE", "polyline": ring[first : first + 20]}
            scenario["map_features"][f"boundary_{number}{first}"] = line
    scene = read(scenario)
    edges = shapely.multilinestrings(scene.roads.segments(RoadType.ROAD_EDGE)[..., :2])
    assert edges.length == pytest.approx(length)
    assert any("hole" in note for note in safety_notes(scene)) == bool(lost)
