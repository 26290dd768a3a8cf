import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from run_helpers import (
    KINEMATIC_FLAGS,
    blocked_road,
    cli,
    contents,
    lines,
    open_road,
    packed,
    restless_traffic,
    summary,
    too_short,
)

from reachgym.envs.drawing import shapes as drawing
from reachgym.experiments.cli import COMMANDS
from reachgym.experiments.commands.study import STUDIES
from reachgym.experiments.output.console import print_table
from reachgym.experiments.output.files import write_csv
from reachgym.experiments.pictures import overlays
from reachgym.scenes.pack import write_pack

CHEAP = ("run", "--scenes", "scenes.pack", "--agent", "constant", "--protocol", "paper")


@pytest.fixture(autouse=True)
def _in_folder_with_scenes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packed(tmp_path, [open_road(), blocked_road()])


def pixels_of(image, colour):
    return int(
        (np.asarray(image.convert("RGB")) == np.rint(255 * np.array(to_rgb(colour)))).all(-1).sum()
    )


def test_help_imports_nothing_heavy():
    script = """
import sys
from reachgym.experiments.cli import main
for command in ([], ["run"], ["render"], ["study"], ["study", "planning"]):
    try:
        main([*command, "--help"])
    except SystemExit:
        pass
heavy = {"jax", "numba", "matplotlib", "scipy", "ray", "torch"}
print("imported", *heavy.intersection(sys.modules))
"""
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert all(name in shown for name in (*COMMANDS, *STUDIES, "--shard-size"))
    assert shown.splitlines()[-1] == "imported"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("drive",), "choose from"),
        (("study", "weather"), "planning"),
        (("run", "--scenes", "missing"), "no such file or folder; give"),
        (("run", "--scenes", "empty"), "holds no scene files"),
        (("run", "--scenes", "short.pack"), "too short"),
        (("run", "--agent", "wizard"), "use one of mpc"),
        (("run", "--agent", "no_such_module:Agent"), "cannot import"),
        ((*CHEAP, "--limit", "0"), "from 1 up"),
        ((*CHEAP, "--protocol", "half"), "use one of"),
        ((*CHEAP, "--miss-rate", "2"), "between 1e-6 and 1"),
        ((*CHEAP, "--save-calibration", "state"), "needs one agent with sets"),
        ((*CHEAP, "--save-calibration", "scenes.pack/state"), "cannot write"),
        ((*CHEAP, "--resume"), "no --overwrite"),
    ],
)
def test_a_mistake_gives_one_line_and_keeps_earlier_results(arguments, said, capsys):
    Path("empty").mkdir()
    write_pack("short.pack", [too_short()])
    Path("out").mkdir()
    Path("out/summary.json").write_text("earlier")
    kinematic = KINEMATIC_FLAGS if arguments[0] == "run" else ()
    assert cli(*arguments, *kinematic, "--out", "out", "--overwrite") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
    assert contents("out") == {Path("out/summary.json"): b"earlier"}


def test_a_missing_extra_names_the_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert cli(*CHEAP, "--ray") == 2
    assert 'pip install ".[ray]"' in capsys.readouterr().err
    assert not Path("out").exists()


def test_without_out_every_run_gets_a_fresh_folder():
    assert [cli(*CHEAP, "--limit", limit) for limit in (2, 1)] == [0, 0]
    assert (len(lines("out")), len(lines("out-2"))) == (2, 1)


def test_out_is_replaced_only_when_asked_and_only_our_files(capsys):
    assert cli(*CHEAP, "--out", "out") == 0
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert cli(*CHEAP, "--limit", 1, "--out", "out") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents("out") == before
    assert cli(*CHEAP, "--limit", 1, "--out", "out", "--overwrite") == 0
    assert (len(lines("out")), Path("out/notes.txt").read_text()) == (1, "mine")


def test_bad_scenes_and_failures_are_named_and_the_rest_run(capsys):
    Path("scenes").mkdir()
    write_pack("scenes/blocked.pack", [blocked_road()])
    Path("scenes/cut.json").write_text('{"name": "cut", "objects": [{"position": [')
    write_pack("scenes/short.pack", [too_short()])
    assert (
        cli("run", "--scenes", "scenes", "--agent", "run_helpers:Raises", "--agent", "replay") == 0
    )
    shown = capsys.readouterr()
    assert all(text in shown.err for text in ("cut.json", "short: too short", "[red]my way"))
    rows = {words[0]: words[1:3] for words in map(str.split, shown.out.splitlines()) if words}
    assert (rows["run_helpers:Raises"], rows["replay"]) == (["1", "1"], ["1", "0"])
    assert [skip["file"] for skip in summary("out")["skipped"]] == ["cut.json", "short"]


def test_a_bare_run_compares_three_agents_on_generated_scenes():
    assert cli("run", "--limit", 1, "--protocol", "paper", *KINEMATIC_FLAGS) == 0
    stored = summary("out")
    assert list(stored["agents"]) == ["mpc", "blind", "replay"]
    assert {line["file"] for line in lines("out")} == {"generated-mixed-0"}
    assert 0 <= stored["agents"]["mpc"]["certified"] <= 1
    assert (stored["format_version"], stored["config"]["pipeline"]["guarded"]) == (2, 3)
    assert stored["versions"]["numpy"] == np.__version__


def test_the_shield_stops_a_crash_and_reports_its_interventions(capsys):
    agents = "--agent", "constant", "--agent", "replay"
    assert cli("run", "--scenes", "scenes.pack", *agents, "--shield", *KINEMATIC_FLAGS) == 0
    assert "interventions" in capsys.readouterr().out
    _, _, blocked, logged = lines("out")
    assert not blocked["collision"]
    assert 0 < blocked["intervention_rate"] <= 1
    assert logged["intervention_rate"] is None


def test_users_text_stays_text(capsys):
    print_table("[bold]title", ["[/]"], [["\x1b[2J[red]name"]])
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("[bold]title", "[/]", "\\x1b[2J[red]name"))
    write_csv("table.csv", ["=a"], [["+1"], [" @b"], ["\t1"], ["a,\n=b"], [-1.5]])
    with open("table.csv", newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == ["'=a", "'+1", "' @b", "'\t1", "a,\n=b", "-1.5"]


def test_a_table_too_wide_for_the_terminal_comes_in_parts(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    figures = [f"0.{n}00 ± 0.010" for n in range(5)]
    print_table("wide", ["agent", *"abcde"], [["mpc", *figures]])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("mpc")]
    assert [len(row) <= 40 for row in rows] == [True] * 3
    assert all(figure in "".join(rows) for figure in figures)


def test_render_draws_the_plan_and_tubes_of_a_moment():
    options = "render", "--scenes", "scenes.pack", "--scene", "open", "--time", 3, *KINEMATIC_FLAGS
    assert cli(*options) == cli(*options, "--agent", "constant") == 0
    planned, plain = Image.open("render.png"), Image.open("render-2.png")
    assert pixels_of(plain, drawing.EGO_COLOUR) > 500
    assert pixels_of(plain, overlays.PLAN_COLOUR) == 0
    assert pixels_of(planned, overlays.PLAN_COLOUR) > 100
    scenery = [np.asarray(image, int)[100:800] for image in (planned, plain)]  # without the legend
    warm = [int((rgb[..., 0] - rgb[..., 2] > 40).sum()) for rgb in scenery]
    assert warm[0] > 100  # the early tubes
    assert warm[1] == 0


def test_render_animates_up_to_the_collision():
    assert cli("render", "--scenes", "scenes.pack", "--scene", 1, "--agent", "constant") == 0
    animation = Image.open("render.gif")
    assert (animation.n_frames, animation.info["duration"]) == (24, 100)
    reds = []
    for frame in (0, 23):
        animation.seek(frame)
        red, green, _ = np.asarray(animation.convert("RGB"), int).transpose(2, 0, 1)
        reds.append(int((red - green > 120).sum()))
    assert reds[0] == 0 < reds[1]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--out", "kept.png"), "--overwrite"),
        (("--out", "movie.mp4"), ".png or .gif"),
        (("--scene", "2"), "from 0 to 1"),
        (("--time", "0.5"), "use 1.0 to 9.0"),
        (("--time", "nan"), "use 1.0 to 9.0"),
    ],
)
def test_render_says_what_it_would_accept(arguments, said, capsys):
    Path("kept.png").write_text("mine")
    assert cli("render", "--scenes", "scenes.pack", "--agent", "constant", *arguments) == 2
    assert said in capsys.readouterr().err
    assert Path("kept.png").read_text() == "mine"


def test_the_planning_study_reports_each_of_its_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("reachgym.experiments.studies.planning.MISS_RATES", (0.3,))
    scenes = packed(tmp_path, restless_traffic(1))
    assert cli("study", "planning", "--scenes", scenes, *KINEMATIC_FLAGS) == 0
    assert "0.544 ± 0.028" in capsys.readouterr().out
    study = summary("out")
    for protocol, start in (("paper", 60), ("full", 10)):
        assert study["protocols"][protocol] == summary(f"out/protocol-{protocol}")["agents"]
        assert {line["start_step"] for line in lines(f"out/protocol-{protocol}")} == {start}
        assert not any(figures["failed"] for figures in study["protocols"][protocol].values())
    replay = study["protocols"]["full"]["replay"]
    assert replay["jerk"] == replay["log_jerk"] is not None
    assert summary("out/miss-rate-0.3")["config"]["pipeline"]["miss_rate"] == 0.3
    assert study["miss_rates"]["0.3"]["area"] != study["miss_rates"]["0.05"]["area"]
    assert Path("out/planning.pdf").read_bytes().startswith(b"%PDF")


def test_the_intersection_study_draws_three_panels():
    assert cli("study", "intersection", "--forecaster", "kinematic") == 0
    image = Image.open("out/intersection.png")
    panels = [
        image.crop((n * image.width // 3, 0, (n + 1) * image.width // 3, image.height * 0.9))
        for n in range(3)
    ]
    assert all(pixels_of(panel, drawing.EGO_COLOUR) > 100 for panel in panels)
    assert b"/Type3" not in Path("out/intersection.pdf").read_bytes()
    stored = summary("out")
    assert stored["certified"]
    assert not stored["metrics"]["collision"]
