"""Paths, folders, names, laziness and limits."""

import gzip
import json
import os
import pickle
import subprocess
import sys

import pytest
from scenes_helpers import (
    as_csv,
    as_json,
    as_pickle,
    as_scenario,
    assert_tracks,
    framed,
    made_up,
    record_header,
    refusal,
)

from reachgym import ReachgymError, SceneError
from reachgym.scenes.files.limits import LIMITS
from reachgym.scenes.source import open_scenes

CONTENTS = {
    "json": as_json(made_up()).encode(),
    "csv": as_csv(made_up()).encode(),
    "pkl": as_pickle(made_up()),
    "tfrecord": framed(as_scenario(made_up())),
}


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def names(source):
    return [source.name(index) for index in range(len(source))]


@pytest.mark.parametrize("suffix", ["", ".dat", ".json", ".CSV"])
def test_formats_are_told_by_content_in_one_folder(tmp_path, suffix):
    source = open_scenes(fill(tmp_path, {kind + suffix: c for kind, c in CONTENTS.items()}))
    assert names(source) == [kind + suffix for kind in sorted(CONTENTS)]
    assert len({source.format(index) for index in range(4)}) == 4
    for index in range(4):
        assert_tracks(source.load(index), made_up(), atol=1e-5)
        assert source.load(index).name == source.name(index)


def test_many_records_under_a_single_scenes_suffix_are_never_dropped(tmp_path):
    source = open_scenes(fill(tmp_path, {"a.json": CONTENTS["tfrecord"] * 2}))
    with pytest.raises(SceneError, match="of 2 scenes"):
        source.load(0)
    assert len(open_scenes(tmp_path / "a.json")) == 2


def test_stray_files_are_left_out_and_broken_scenes_stay(tmp_path):
    strays = {
        "README.md": CONTENTS["csv"],
        "notes.txt": b"time, x, y\nare in SI",
        "a.png": b"\x89P",
    }
    strays |= {"valid_files.json": b"{}", "dataset_summary.pkl": b"", "log_map_archive_1.json": b""}
    hidden = {"._a.json": b"\0", ".git/b.json": b"{}", "__MACOSX/a.json": b"\0"}
    broken = {"b.json": b"", "c.tfrecord-1-of-2": b"junk", "d.pack": b"", "e": CONTENTS["pkl"][:50]}
    fill(tmp_path, strays | hidden | broken | {"a.json": CONTENTS["json"]})
    (tmp_path / "f.json").symlink_to("nowhere")
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "g.json")
    source = open_scenes(tmp_path)
    assert names(source) == ["a.json", *broken, "f.json", "g.json"]
    assert {path.name for path, _ in source.ignored} == set(strays)
    assert source.load(0).steps == 12
    for index in range(1, len(source)):
        with pytest.raises(SceneError, match=f"/{source.name(index)}: "):
            source.load(index)


@pytest.mark.parametrize(
    "content",
    [
        *(content[: len(content) // 2] for content in CONTENTS.values()),
        gzip.compress(CONTENTS["json"])[:-20],
        *(b"", b"\x89PNG\r\n", b"PK\x03\x04", b"<html>", b"[1]", b'{"a": 1}', pickle.dumps([1])),
        b"[" * 100_000,
    ],
    ids=len,
)
def test_a_truncated_or_foreign_file_names_the_formats_we_read(tmp_path, content):
    message = refusal(tmp_path / "scene", content)
    assert all(name in message for name in ("JSON", "TFRecord", "ScenarioNet", "Argoverse", "CSV"))


@pytest.mark.parametrize("scenes", ["missing", "generated_missing", ".", "", [], 7, [None], "a\0"])
def test_nothing_to_open_says_what_is_accepted(tmp_path, monkeypatch, scenes):
    monkeypatch.chdir(fill(tmp_path, {"README": b"empty"}))
    with pytest.raises(ReachgymError, match=r"reachgym reads|Scene") as caught:
        open_scenes(scenes)
    assert not isinstance(caught.value, SceneError)  # a run must stop, not skip


def test_a_folder_named_like_the_generator_is_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fill(tmp_path, {f"{name}/a.csv": CONTENTS["csv"] for name in ("generated", "generated_2")})
    sources = [open_scenes(name) for name in ("generated_2", "generated/", "./generated")]
    monkeypatch.chdir(tmp_path.parent)
    assert [source.load(0).name for source in sources] == ["a.csv"] * 3


def test_generated_scenes_are_lazy():
    source = open_scenes("generated:100000@5")
    assert len(source) == 100_000
    assert len(pickle.dumps(source)) < 1000
    assert source.name(-1) == open_scenes("generated:1@100004").name(0)
    assert source.subset([2]).load(0) == open_scenes("generated:1@7").load(0)


def test_a_folder_is_read_when_asked_and_not_before(tmp_path):
    source = open_scenes(fill(tmp_path, {"a.json": b""}))
    fill(tmp_path, {"a.json": CONTENTS["json"]})
    assert source.load(0).steps == 12


def test_names_are_distinct_and_survive_subsets(tmp_path):
    fill(tmp_path, dict.fromkeys(("train/a.csv", "val/a.csv", "val/b.csv"), CONTENTS["csv"]))
    source = open_scenes([tmp_path, tmp_path / "val/a.csv", made_up(8), made_up(9)])
    expected = ["train/a.csv", "val/a.csv", "b.csv", "val/a.csv (2)", "made-up", "made-up (2)"]
    assert names(source) == [source.load(index).name for index in range(6)] == expected
    subset = pickle.loads(pickle.dumps(source.subset([5, 2, 3, 0]).subset(range(3))))
    assert names(subset) == ["made-up (2)", "b.csv", "val/a.csv (2)"]
    assert subset.load(0).steps == 9
    assert len(source.subset([])) == 0
    with pytest.raises(IndexError):
        subset.load(3)


def test_reading_json_imports_no_heavy_library(tmp_path):
    script = (
        "import sys; from reachgym.scenes.source import open_scenes;"
        "open_scenes(sys.argv[1]).load(0);"
        "print({'google.protobuf', 'pyarrow', 'shapely', 'jax', 'numba', 'scipy'} & {*sys.modules})"
    )
    command = [sys.executable, "-c", script, fill(tmp_path, {"a.json": CONTENTS["json"]})]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("kind", CONTENTS)
@pytest.mark.parametrize("what", ["bytes", "tracks", "steps", "track steps"])
def test_every_format_keeps_to_the_limits(tmp_path, monkeypatch, kind, what):
    monkeypatch.setitem(LIMITS, what, 2)
    assert f"limit of 2 {what}" in refusal(tmp_path / "a", CONTENTS[kind])


@pytest.mark.parametrize(
    ("kind", "what"),
    [
        *((k, w) for k in ("json", "pkl", "tfrecord") for w in ("road points", "map features")),
        *(("json", "traffic lights"), ("csv", "rows"), ("tfrecord", "records")),
    ],
)
def test_limits_of_some_formats(tmp_path, monkeypatch, kind, what):
    monkeypatch.setitem(LIMITS, what, 0)
    assert f"limit of 0 {what}" in refusal(tmp_path / "a", CONTENTS[kind])


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b'{"a": ') + gzip.compress(b" " * 2**24) * 1000,
        record_header(2**60),
        b"id,t,x,y\n1,0,0,0\n2,1e12,0,0",
        json.dumps({"objects": [{}] * 10_001}),
    ],
    ids=["16 GB unpacked", "endless record", "endless log", "crowd"],
)
def test_small_files_that_claim_to_be_huge(tmp_path, content):
    assert "limit" in refusal(tmp_path / "a", content)
