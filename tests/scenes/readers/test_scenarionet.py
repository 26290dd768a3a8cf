"""ScenarioNet pickles and datasets, and the unpickler that executes nothing."""

import collections
import os
import pickle

import numpy as np
import pytest
import shapely
from scenes_helpers import as_pickle, as_scenario_dict, assert_scene, load, made_up, refusal
from scipy.spatial import KDTree

from reachgym import SceneError
from reachgym._arrays import wrap
from reachgym.scenes.readers.plain_pickle import load_plain
from reachgym.scenes.roads import RoadType
from reachgym.scenes.source import open_scenes

PROTOCOLS = [2, 3, 4, 5]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_pickle_gives_its_scene(tmp_path, protocol):
    content = pickle.dumps(as_scenario_dict(made_up()), protocol)
    assert_scene(load(tmp_path / "a.pkl", content), made_up())


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_plain_data_is_read_as_pickle_reads_it(protocol):
    shared = np.arange(6, dtype=">i4").reshape(2, 3)
    value = {
        "arrays": [shared, shared, np.asfortranarray(np.eye(3)[:2]), np.zeros((0, 2)), shared > 2],
        "scalars": (np.float32(1.5), np.bool_(True), np.str_("é"), 2**70, -1, None, b"\xff", ()),
        7: collections.defaultdict(int, a=1),
        "ordered": collections.OrderedDict(b=[str(k) for k in range(300)] * 2),
        "text": np.array(["a", "bc"]),
    }
    np.testing.assert_equal(load_plain(pickle.dumps(value, protocol)), value)
    assert list(load_plain(pickle.dumps({3}, protocol))) == [3]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_nothing_in_a_pickle_is_executed(tmp_path, protocol):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    content = pickle.dumps({**as_scenario_dict(made_up()), "extra": Trap()}, protocol)
    assert "mkdir" in refusal(tmp_path / "a.pkl", content)
    assert not (tmp_path / "made").exists()


def test_pickles_that_would_exhaust_memory_or_the_stack(tmp_path):
    assert load_plain(b"\x80\x04Nr\xff\xff\xff\x7f.") is None  # a memo slot 16 GB in
    assert load_plain(b"\x80\x04})" + b"\x85" * 100_000 + b"Ns.") == {}  # a key nested that deep
    scenario, nested = as_scenario_dict(made_up()), [0.0]
    for _ in range(60):
        nested = [nested, nested]
    scenario["map_features"]["lane"]["polyline"] = nested
    assert "neither a number nor a point" in refusal(tmp_path / "a.pkl", pickle.dumps(scenario))


def test_another_rate_is_resampled(tmp_path):
    scenario = as_scenario_dict(made_up())
    scenario["metadata"]["ts"] *= 2
    for track in scenario["tracks"].values():
        track["state"]["velocity"] /= 2
    scene = load(tmp_path / "a.pkl", pickle.dumps(scenario))
    np.testing.assert_allclose(scene.tracks.states[:, ::2, :3], made_up().tracks.states[..., :3])
    np.testing.assert_array_equal(scene.lights.states, made_up().lights.states.repeat(2, 1)[:, :-1])


def test_nuscenes_is_mended(tmp_path):
    scenario = as_scenario_dict(made_up())
    scenario["metadata"]["dataset"] = "nuscenes"
    ego = scenario["tracks"]["id1"]["state"]
    ego["length"], ego["width"] = ego["width"][:, None], ego["length"][:, None]
    ego["valid"] = ego["valid"].astype(float)
    ego["velocity"] = np.diff(ego["position"][:, :2], axis=0, append=0) * 10  # looks ahead
    scenario["map_features"] = {
        "a": {"type": "LANE_SURFACE_STREET", "polyline": [(0, 0, 1.57), (0, 1, 1.57)]},
        "boundary_0": {"type": "ROAD_LINE_SOLID_SINGLE_WHITE", "polyline": [[3, 0], [3, 4]]},
        "b": {"type": "ROAD_EDGE_SIDEWALK", "polygon": np.ones((3, 2))},
    }
    scene = load(tmp_path / "a.pkl", pickle.dumps(scenario))
    states = scene.tracks.states[1]
    assert scene.tracks.sizes[1].tolist() == [4.5, 2.0]
    np.testing.assert_allclose(states[1:, 3:], np.diff(states[:, :2], axis=0) * 10)
    assert scene.roads.types.tolist() == [RoadType.LANE, RoadType.ROAD_EDGE, RoadType.OTHER]
    assert scene.roads.polylines(RoadType.ROAD_EDGE)[0][:, 1].tolist() == [0, 2, 4]
    assert not scene.roads.points[:, 2].any()
    assert not scene.elevation.any()


def test_dataset_folders_follow_their_mapping(tmp_path):
    def dataset(name, mapping):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "dataset_mapping.pkl").write_bytes(pickle.dumps(mapping))
        (tmp_path / name / "dataset_summary.pkl").write_bytes(pickle.dumps(dict.fromkeys(mapping)))

    (tmp_path / "all/part").mkdir(parents=True)
    for name, steps in (("sd_a.pkl", 8), ("sd_b.pkl", 9)):
        (tmp_path / "all/part" / name).write_bytes(as_pickle(made_up(steps)))
    dataset("all", {"sd_a.pkl": "part", "sd_b.pkl": "part"})
    dataset("filtered", {"sd_b.pkl": "../all/part", "sd_gone.pkl": ""})
    assert len(open_scenes(tmp_path / "all")) == 2
    assert len(open_scenes(tmp_path)) == 3
    filtered = open_scenes(tmp_path / "filtered")
    assert filtered.load(0).steps == 9
    with pytest.raises(SceneError, match=r"sd_gone\.pkl: cannot read"):
        filtered.load(1)
    assert "give its folder" in refusal(tmp_path / "all/dataset_summary.pkl")


@pytest.mark.parametrize(
    "pattern",
    [
        *("nuscenes/*0061.pkl", "nuscenes/*0103.pkl", "formats/*/old_*", "formats/*/recentred_*"),
        *("formats/*/prediction_*", "formats/*/sd_training*", "formats/argoverse2"),
    ],
)
def test_real_egos_drive_along_lanes_and_between_edges(data, pattern):
    if "argoverse" in pattern:
        pytest.importorskip("pyarrow")
    scene = load(next(data.glob(pattern)))
    length, width = scene.tracks.sizes[scene.ego]
    assert length > 2 * width
    path = scene.tracks.states[scene.ego]
    lanes = scene.roads.segments(RoadType.LANE)[..., :2]
    distance, nearest = KDTree(lanes.mean(axis=1)).query(path[:, :2])
    along = (lanes[:, 1] - lanes[:, 0])[nearest]
    assert np.median(distance) < 1.5
    assert np.median(np.abs(wrap(np.arctan2(along[:, 1], along[:, 0]) - path[:, 2]))) < 0.3
    edges = shapely.multilinestrings(scene.roads.segments(RoadType.ROAD_EDGE)[..., :2])
    assert width / 2 < edges.distance(shapely.LineString(path[:, :2])) < 12
