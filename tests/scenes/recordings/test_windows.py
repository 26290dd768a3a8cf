"""Long recordings become scenes of one log, and names may stand for several files."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import recording_helpers as made

from reachgym import ReachgymError, Scene, SceneError, Tracks, open_scenes
from reachgym.experiments import cli
from reachgym.experiments.sets.scoring import ScoredForecast
from reachgym.experiments.sets.summary import SetSummary
from reachgym.scenes.egos import every_ego
from reachgym.scenes.files.limits import LIMITS

PLAIN = "track_id,time,x,y,vx,vy,length,width"


def plain(path, seconds):
    return made.table(path, PLAIN, [(n, k / 5, *rest) for n, k, *rest in made.traffic(seconds, 5)])


def loaded(source):
    return [source.load(index) for index in range(len(source))]


@pytest.mark.parametrize("writer", [made.ngsim, lambda root, s: plain(root / "own.csv", s)])
def test_windows_tile_a_recording_with_a_moving_ego_each(writer, tmp_path):
    path = writer(tmp_path, 40)
    scenes = loaded(open_scenes(path, window=5))
    assert [scene.name for scene in scenes] == [f"{path.name}#{k}" for k in range(8)]
    assert {(scene.steps, scene.log) for scene in scenes} == {(51, path.name)}
    for k, scene in enumerate(scenes):
        track, states = scene.tracks.ids[scene.ego], scene.tracks.states[scene.ego]
        assert scene.tracks.valid[scene.ego].all()
        assert np.hypot(*states[0, :2]) == pytest.approx(
            np.hypot(*made.centre(track, 5 * k)), abs=0.01
        )
        assert np.hypot(*states[:, 3:].T) == pytest.approx(made.SPEED, abs=0.01)


def test_a_plain_table_too_large_for_one_scene_is_cut(tmp_path, monkeypatch):
    path = plain(tmp_path / "own.csv", 120)
    whole = open_scenes(path).load(0).tracks
    monkeypatch.setitem(LIMITS, "track steps", 10_000)
    monkeypatch.setattr("reachgym.scenes.readers.recordings.plain._CELLS", 1000)
    with pytest.raises(SceneError, match="track steps"):
        open_scenes(path).load(0)
    for k, scene in enumerate(loaded(open_scenes(path, window=10))):
        same = whole.select(np.isin(whole.ids, scene.tracks.ids)).states[:, 100 * k :][:, :101]
        assert np.allclose(scene.tracks.states, same, atol=0.001)


def test_a_strange_type_is_guessed_once_for_all_windows(tmp_path):
    rows = [(1, k / 10, k, 0, 4.5, 1.8, "Pkw") for k in range(201)]
    rows += [(2, k / 10, max(k, 150), 4, 4.5, 1.8, "Kombi") for k in range(201)]
    path = made.table(tmp_path / "a.csv", "id,time,x,y,length,width,type", rows)
    scenes = loaded(open_scenes(path, window=10))
    assert [(s.ego, *s.tracks.types) for s in scenes] == [(0, 1, 1)] * 2


@pytest.mark.parametrize(("gap", "ego"), [(0.05, 1), (-0.05, 3)])
def test_a_car_whose_box_overlaps_another_gives_way_as_the_ego(gap, ego, tmp_path):
    rows = [(1, k / 10, k, 0, 0, 4.5, 1.8) for k in range(101)]
    rows += [(2, k / 10, 30, 0.9 + 2.25 + gap, 90, 4.5, 1.8) for k in range(101)]  # parked across
    rows += [(3, k / 10, k / 2, -4, 0, 4.5, 1.8) for k in range(101)]
    path = made.table(tmp_path / "a.csv", "id,time,x,y,heading_deg,length,width", rows)
    scene = open_scenes(path, window=8).load(0)
    assert scene.tracks.ids[scene.ego] == ego


def test_only_public_layouts_are_cut_unasked(tmp_path):
    assert [scene.steps for scene in loaded(open_scenes(plain(tmp_path / "a.csv", 40)))] == [401]
    assert [scene.steps for scene in loaded(open_scenes(made.ngsim(tmp_path, 40)))] == [91] * 4
    assert [scene.steps for scene in loaded(open_scenes(made.ngsim(tmp_path, 16)))] == [161]


def test_a_long_scene_keeps_its_ego_while_that_moves():
    states = np.zeros((2, 301, 5))
    states[0, :, 0], states[0, :, 1], states[0, :, 3] = np.arange(301), 4, 10
    states[1, :, 0], states[1, :100, 3] = np.arange(301).clip(max=100) / 2, 5
    tracks = Tracks([7, 8], [1, 1], [made.CAR] * 2, states, np.ones((2, 301), bool))
    scene = Scene("drive", tracks, 1, elevation=states[..., 0])
    cut = loaded(open_scenes(scene, window=10))
    assert [(s.name, s.log, s.ego, s.elevation[0, 0]) for s in cut] == [
        *(("drive#0", "drive", 1, 0), ("drive#1", "drive", 0, 100), ("drive#2", "drive", 0, 200))
    ]
    assert [s.name for s in loaded(open_scenes(scene, window=30))] == ["drive"]


def test_idle_stretches_are_passed_over_and_parked_cars_are_no_ego(tmp_path):
    rows = [(n, k + 5000 * (n > 1), *rest) for n, k, _, _, *rest in made.ngsim_rows(20) if n < 3]
    parked = [(9, k, 30.0, 50.0, 0, 0, 15, 6, 2, 0, 0, 1, 0, 0, 0, 0) for k in range(5200)]
    header = made.NGSIM.replace("Total_Frames,Global_Time,", "")
    scenes = loaded(open_scenes(made.table(tmp_path / "a.csv", header, rows + parked)))
    assert [scene.tracks.ids[scene.ego] for scene in scenes] == [1, 2]
    with pytest.raises(SceneError, match="no window of 9 s has a road user that moves"):
        open_scenes(made.table(tmp_path / "b.csv", header, parked)).load(0)


def test_neither_a_source_nor_its_reading_grows_with_the_windows(tmp_path):
    few, many = (open_scenes(made.ngsim(tmp_path / f"{s:03}", s), window=3) for s in (20, 200))
    assert len(many) > 10 * len(few)
    assert len(pickle.dumps(many)) == len(pickle.dumps(few))
    scene = pickle.loads(pickle.dumps(many)).load(0)
    tracemalloc.start()
    for index in range(len(many)):
        scene = many.load(index)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 20 * scene.tracks.states.nbytes


def test_recordings_of_one_name_are_different_logs(tmp_path):
    made.interaction(tmp_path, 20, "East")
    made.interaction(tmp_path, 30, "West")
    logs = [f"{place}/vehicle_tracks_000.csv" for place in ["East"] * 2 + ["West"] * 3]
    assert [scene.log for scene in loaded(open_scenes(tmp_path))] == logs
    assert {scene.log for scene in loaded(every_ego(open_scenes(tmp_path)))} == set(logs)


def test_a_pack_keeps_the_windows_and_their_log(tmp_path):
    path, pack = made.ngsim(tmp_path), tmp_path / "a.pack"
    assert cli.main(["pack", str(path), "--window", "4", "--out", str(pack)]) == 0
    assert [(s.steps, s.log) for s in loaded(open_scenes(pack))] == [(41, path.name)] * 5


def test_sets_count_a_log_once_in_their_errors():
    one = np.ones((1, 1), bool)
    hit = ScoredForecast(20, np.array([1]), np.array([0]), None, one, one, one, 1.0 * one)

    def figures(logs):
        summary = SetSummary(1)
        for k, log in enumerate(logs):
            summary.add([replace(hit, covered=one & (k % 2 == 0), log=log)])
        return summary.figures()["coverage"] + summary.figures()["coverage_se"]

    assert figures([None] * 4) == pytest.approx([0.5, np.std([1, 0, 1, 0], ddof=1) / 2])
    assert figures("abab") == pytest.approx([0.5, np.std([1, 0], ddof=1) / np.sqrt(2)])
    assert figures("aaaa") == [0.5, None]


@pytest.mark.parametrize("window", [0, -9, 1.9, 1e9, float("nan"), "9"])
def test_a_window_must_be_long_enough_to_drive(window):
    with pytest.raises(ReachgymError, match="window must be from 2 to 3600 s"):
        open_scenes("generated", window=window)


def test_patterns_and_shard_names_stand_for_their_files(tmp_path):
    names = [f"val.tfrecord-0000{k}-of-00003" for k in range(3)]
    for name in [*names, "val.tfrecord-00000-of-00009", "odd[1].csv"]:
        plain(tmp_path / "x" / name, 4)
    for pattern in "x/val.tfrecord@3", "**/*-of-00003", "x/val.tfrecord-0000[0-2]-of-0000[3]":
        assert [scene.name for scene in loaded(open_scenes(tmp_path / pattern))] == names
    assert len(open_scenes(tmp_path / "x/odd[1].csv")) == 1
    with pytest.raises(SceneError, match="8 of its 9 files are missing"):
        open_scenes(tmp_path / "x/val.tfrecord@9").load(1)
    with pytest.raises(ReachgymError, match=r"val\.tfrecord-00000-of-00004"):
        open_scenes(tmp_path / "x/val.tfrecord@4")


def test_meta_files_in_a_list_or_pattern_are_no_scenes(tmp_path):
    made.highd(tmp_path, 8)
    for scenes in tmp_path / "*.csv", sorted(tmp_path.iterdir()):
        assert [scene.name for scene in loaded(open_scenes(scenes))] == ["01_tracks.csv"]
    with pytest.raises(SceneError, match="meta file, read with its tracks; give that file"):
        open_scenes(tmp_path / "01_tracksMeta.csv").load(0)
