"""Argoverse 2 scenarios."""

import json
import sys

import numpy as np
import pytest
from scenes_helpers import argoverse_map, as_parquet, load, made_up, refusal

from reachgym.scenes.roads import RoadType


def test_a_scenario_folder_gives_tracks_lanes_and_true_edges(tmp_path):
    (tmp_path / "scenario_1.parquet").write_bytes(as_parquet(made_up()))
    (tmp_path / "log_map_archive_1.json").write_text(json.dumps(argoverse_map()))
    scene, truth = load(tmp_path), made_up()
    np.testing.assert_array_equal(scene.tracks.states, truth.tracks.states)
    np.testing.assert_array_equal(scene.tracks.valid, truth.tracks.valid)
    assert (scene.ego, scene.tracks.types.tolist()) == (1, [2, 1, 1])
    assert any("sizes" in note for note in scene.notes)
    assert (np.diff(scene.roads.polylines(RoadType.LANE)[0][:, 0]) == 2).all()
    # Only the two kerbs: neither the seam between the tiles nor the ends of the map.
    edges = scene.roads.segments(RoadType.ROAD_EDGE)
    np.testing.assert_allclose(np.abs(edges[..., 1]), 3)
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(40)
    assert not scene.roads.points[:, 2].any()


def test_another_scenarios_map_is_not_used(tmp_path):
    (tmp_path / "log_map_archive_2.json").write_text(json.dumps(argoverse_map()))
    scene = load(tmp_path / "scenario_1.parquet", as_parquet(made_up()))
    assert not len(scene.roads.points)
    assert any("no map" in note for note in scene.notes)


def test_a_broken_map_is_named(tmp_path):
    (tmp_path / "log_map_archive_1.json").write_text(json.dumps(argoverse_map())[:-9])
    assert "log_map_archive_1.json" in refusal(
        tmp_path / "scenario_1.parquet", as_parquet(made_up())
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"track_id": [str(k) for k in range(33)]}, "no track 'AV'"),
        ({"timestep": [0] * 33}, "two rows"),
        ({"timestep": [-1] * 33}, "timestep"),
        ({"timestep": [10**12] * 33}, "limit"),
    ],
)
def test_faults_are_named(tmp_path, changes, cause):
    assert cause in refusal(tmp_path / "a.parquet", as_parquet(made_up(), **changes))


def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "[av2]" in refusal(tmp_path / "a.parquet", b"PAR1")


def test_the_real_scenario(data):
    pytest.importorskip("pyarrow")
    scene = load(data / "formats/argoverse2")
    assert (len(scene.tracks), scene.steps, scene.tracks.valid.sum()) == (58, 110, 2434)
