"""Packs, and the `pack` and `inspect` commands."""

import gzip
import pickle
from dataclasses import replace

import pytest
from places import FIXTURES
from scenes_helpers import as_csv, as_json, linked, made_up, refusal

from reachgym import ReachgymError, SceneError
from reachgym.experiments.cli import main
from reachgym.scenes.pack import write_pack
from reachgym.scenes.scene import Scene
from reachgym.scenes.shelf import renamed
from reachgym.scenes.source import open_scenes

SCENES = [
    made_up(8, "a.json"),
    Scene("<é>#1", made_up(9).tracks, 2, notes=("a guess",)),
    linked(),
]


@pytest.fixture
def pack(tmp_path):
    write_pack(tmp_path / "a.pack", iter(SCENES))
    return tmp_path / "a.pack"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    files = {"[red]a.json": as_json(made_up(91), degrees=True), "b.csv": as_csv(made_up(11))}
    for name, text in (files | {"c.json": "{", "README": "hello"}).items():
        (tmp_path / "in" / name).write_text(text)
    return tmp_path / "in"


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 2
    path.write_bytes(content)


def test_a_pack_keeps_everything(pack):
    source = open_scenes(pack)
    assert [source.name(index) for index in range(3)] == [scene.name for scene in SCENES]
    assert b"a.json" not in pickle.dumps(source)  # the index stays behind
    source = pickle.loads(pickle.dumps(source))
    assert [source.load(index) for index in range(3)] == SCENES


def test_a_pack_of_version_1_stays_readable():
    scene = open_scenes(FIXTURES / "version-1.pack").load(0)
    truth = made_up(8)
    unassigned = replace(truth.lights, lanes=[-1])
    assert scene == Scene(
        "made-up",
        truth.tracks,
        truth.ego,
        truth.roads,
        elevation=truth.elevation,
        lights=unassigned,
    )


def test_a_pack_of_version_2_stays_readable():
    assert open_scenes(FIXTURES / "version-2.pack").load(0) == linked()


def test_a_scene_that_is_its_own_log_stays_so_under_another_name(pack):
    source = open_scenes([pack, pack])
    scenes = [source.load(index) for index in range(len(source))]
    assert [scene.log == scene.name for scene in scenes] == [True, True, False] * 2
    assert len({scene.name for scene in scenes}) == 6
    assert scenes[2].log == scenes[5].log == "its log"


def test_a_scene_with_a_surprise_keeps_its_log_under_another_name():
    scene = Scene("a", made_up().tracks, 0, surprise="brake")
    assert renamed(scene, "a~1").log == "a"


def test_opening_reads_no_scene_and_damage_costs_one(pack):
    flip(pack, 500)
    source = open_scenes(pack)
    assert (len(source), source.name(0)) == (3, "a.json")
    assert source.load(2) == SCENES[2]
    with pytest.raises(SceneError, match=r"a\.pack: a\.json: .* checksum"):
        source.load(0)


def test_a_damaged_index_is_reported(pack):
    flip(pack, -3)
    source = open_scenes(pack)
    assert source.name(1) == "a.pack#1"
    with pytest.raises(SceneError, match="index fails"):
        source.load(1)


def test_newer_truncated_and_compressed_packs_are_refused(pack):
    content = pack.read_bytes()
    assert "version 3" in refusal(pack, content[:8] + b"\3" + content[9:])
    assert "truncated" in refusal(pack, content[:-1])
    assert "truncated" in refusal(pack, content[:20])
    assert "unpack" in refusal(pack, gzip.compress(content))


def test_a_replaced_pack_is_noticed(pack):
    source = open_scenes(pack)
    source.load(0)
    write_pack(pack, SCENES[::-1])
    with pytest.raises(SceneError, match="changed"):
        source.load(0)


@pytest.mark.parametrize("scenes", [[], SCENES * 2], ids=["none", "same names"])
def test_a_failed_write_leaves_the_old_pack(pack, scenes):
    before = pack.read_bytes()
    with pytest.raises(ReachgymError):
        write_pack(pack, scenes)
    assert pack.read_bytes() == before
    assert list(pack.parent.iterdir()) == [pack]


def test_the_pack_command_skips_and_counts(folder, capsys):
    out = folder.parent / "new/b.pack"
    assert main(["pack", "--scenes", str(folder), "--out", str(out)]) == 0
    printed = capsys.readouterr()
    assert "c.json" in printed.err
    assert printed.out.split()[-3:-1] == ["2", "1"]
    packed, original = open_scenes(out), open_scenes(folder)
    assert [packed.load(index) for index in range(2)] == [original.load(0), original.load(1)]


def test_the_pack_command_overwrites_only_packs_and_only_if_asked(folder, pack):
    command = ["pack", str(folder), "--out"]
    assert main([*command, str(pack)]) == 2
    assert len(open_scenes(pack)) == 3
    assert main([*command, str(folder / "b.csv"), "--overwrite"]) == 2
    assert (folder / "b.csv").read_text() == as_csv(made_up(11))
    assert main([*command, str(folder), "--overwrite"]) == 2
    assert main([*command, str(pack), "--overwrite"]) == 0
    assert len(open_scenes(pack)) == 2


def test_a_pack_among_its_own_scenes_draws_a_warning(folder, capsys):
    assert main(["pack", str(folder), "--out", str(folder / "all.pack")]) == 0
    assert "twice" in capsys.readouterr().err


def test_inspect_says_what_is_held_guessed_and_skipped(folder, capsys):
    assert main(["inspect", str(folder)]) == 0
    printed = capsys.readouterr().out
    row = next(line for line in printed.splitlines() if line.startswith("[red]a.json"))
    assert row.split()[-10:] == ["9.0", "2", "1", "0", "0", "1", "1", "1", "1", "[1]"]
    for part in ("[1] headings are read as degrees", "c.json: truncated", "README: documentation"):
        assert part in printed
    for part in ("lanes: none", "lane links: inferred", "lights' lanes: stated", "limits: none"):
        assert f"{part} (1 of 2)" in printed
    assert "2 read, 1 skipped, 1 can be driven" in printed


def test_inspect_fails_on_a_file_that_it_cannot_read(folder, capsys):
    assert main(["inspect", str(folder / "c.json")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
