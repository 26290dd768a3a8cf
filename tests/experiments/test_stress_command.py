from env_helpers import mover, scene_of
from run_helpers import cli, packed, standing, too_short

from reachgym import open_scenes

KINDS = ("--kind", "brake", "--kind", "walk-out")


def test_it_writes_a_pack_and_counts_the_logs_that_give_nothing(tmp_path, capsys):
    logs = packed(tmp_path, [scene_of(mover(0, 0, 8.03), name="open"), standing(), too_short()])
    (broken := tmp_path / "broken.json").write_text("{")
    out = tmp_path / "hard.pack"
    assert cli("stress", "--scenes", logs, broken, "--out", out, *KINDS) == 0
    scenes = list(map(open_scenes(out).load, range(2)))
    assert [(scene.name, scene.log) for scene in scenes] == [("open~1", "open"), ("open~2", "open")]
    assert {scene.surprise for scene in scenes} == {"brake", "walk-out"}
    printed, warned = capsys.readouterr()
    rows = [" ".join(line.split()) for line in printed.splitlines()]
    assert {"it cannot be read 1", "it cannot be driven 1", f"{out} 2 4 3"} <= set(rows)
    assert "the ego does not drive faster than 2 m/s with 2 s to go 1" in rows
    assert all(name in warned for name in ("standing", "short", "broken.json"))

    before = out.read_bytes()
    assert cli("stress", logs, "--out", out, *KINDS) == 2
    assert cli("stress", logs, "--out", out, "--overwrite", *KINDS) == 0
    assert out.read_bytes() == before
    assert cli("stress", logs, "--out", out, "--overwrite", "--seed", 1, *KINDS) == 0
    assert out.read_bytes() != before


def test_bad_input_loses_nothing(tmp_path, capsys):
    logs, out = packed(tmp_path, [standing()]), tmp_path / "hard.pack"
    before = logs.read_bytes()
    for arguments, message in [
        (("--out", out), "no log gave a scene: the ego does not drive"),
        (("--out", out, "--kind", "meteor"), "cut-in"),
        (("--out", logs, "--overwrite"), "holds the logs"),
        (("--out", tmp_path), "is not a file"),
    ]:
        assert cli("stress", logs, *arguments) == 2
        assert message in capsys.readouterr().err.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [logs]
    assert logs.read_bytes() == before
