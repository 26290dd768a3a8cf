"""Commands warn of what readers guessed."""

import json

import pytest

from reachgym.experiments.cli import main


@pytest.mark.parametrize(
    "command",
    [
        ["run", "--agent", "replay", "--shard-size", "2", "--workers", "1"],
        ["sets", "--forecaster", "kinematic", "--method", "adaptive"],
    ],
    ids=lambda command: command[0],
)
def test_notes_that_bear_on_safety_are_counted_and_printed(command, tmp_path, capsys):
    (scenes := tmp_path / "scenes").mkdir()
    for name, width in (("a", 2), ("b", 0), ("c", 0)):
        rows = (
            f"{n},{k / 10},{k},{9 * y},4,{width}" for k in range(56) for y, n in enumerate("pq")
        )
        (scenes / f"{name}.csv").write_text("\n".join(["id,t,x,y,length,width", *rows]))
    command = [*command, "--scenes", str(scenes), "--out", str(tmp_path / "out")]
    for again in ([], ["--resume"]) if command[0] == "run" else ([],):
        assert main(command + again) == 0
        warnings = capsys.readouterr().err
        assert warnings.count("a.csv and 2 more: there is no map") == 1
        assert warnings.count("b.csv and 1 more: sizes that are 0") == 1
        assert "alphabetical" not in warnings
        notes = json.loads((tmp_path / "out/summary.json").read_text())["notes"]
        assert notes[0] == {"note": "there is no map", "scenes": 3, "first": "a.csv"}
