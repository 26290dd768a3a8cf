"""What a command shows while it starts, and the helpers that compile beside it."""

import gc
import json
import re
import subprocess
import sys

import pytest
from numba.core import config
from places import ROOT

from reachgym import _compiled
from reachgym.experiments import cli, first_run
from reachgym.experiments.output import console


def compile_something():
    for watcher in _compiled._watchers:
        with watcher():
            pass


@pytest.fixture
def started(monkeypatch):
    """The stages of each helper that is started. A real process stands in, which only waits."""
    helpers, start = {}, subprocess.Popen

    def idle(command, **options):
        process = start([command[0], "-c", "import time; time.sleep(60)"], **options)
        helpers[process] = command[4:]
        return process

    monkeypatch.setattr(subprocess, "Popen", idle)
    monkeypatch.setattr(console, "_logged", set())
    return helpers


@pytest.mark.parametrize(
    ("command", "cores", "cold", "count"),
    [
        ("run", 2, True, 2),
        ("run", 64, True, 3),
        ("run", 1, True, 0),
        ("run", 8, False, 0),
        ("stress", 2, True, 1),
        ("sets", 8, True, 0),
    ],
)
def test_spare_cores_share_the_stages_once_and_are_ended(
    started, monkeypatch, capsys, command, cores, cold, count
):
    monkeypatch.setattr(config, "NUMBA_NUM_THREADS", cores)
    monkeypatch.setattr(_compiled, "awaits_caching", lambda kernel: cold)
    with first_run.starting(command):
        assert len(started) == count
        compile_something()
        compile_something()
    assert len(started) == count
    shared = sorted(stage for stages in started.values() for stage in stages)
    assert shared == (sorted(first_run._STAGES) if count else [])
    assert all(process.returncode is not None for process in started)
    assert capsys.readouterr().err == "compiling (first run only)\n"
    assert gc.isenabled()
    gc.unfreeze()


def test_a_terminal_has_a_line_from_the_start(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with first_run.starting("inspect"):
        assert "reachgym inspect" in capsys.readouterr().err
        console.say("done")
        assert "done" in capsys.readouterr().out


@pytest.mark.parametrize("stage", first_run._STAGES)
def test_each_stage_reaches_its_kernels(stage):
    """Helpers fail in silence, so only this tells when a stage no longer runs."""
    from reachgym.agents.planners.mpc.search import value_heads
    from reachgym.envs.scoring.metrics import measure
    from reachgym.reachability.polygon import _solve

    first_run.rehearse(stage)
    assert {"planner": value_heads, "metrics": measure, "calibration": _solve}[stage].signatures


def test_the_line_shows_before_the_command_is_imported(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "argv", ["reachgym", "pack"])
    shown, load = [], cli.importlib.import_module

    def watched(name):
        shown.append(capsys.readouterr().err)
        return load(name)

    monkeypatch.setattr(cli.importlib, "import_module", watched)
    assert cli.main() == 2
    assert "reachgym pack" in shown[0]


def test_the_readmes_first_command_shows_what_tubes_are_for(tmp_path, monkeypatch):
    line = re.search(r"pip install -e \. && (.*)", (ROOT / "README.md").read_text())[1]
    monkeypatch.chdir(tmp_path)
    for command in line.split(" && "):
        assert cli.main(command.split()[1:]) == 0
    episodes = map(json.loads, (tmp_path / "out" / "episodes.jsonl").read_text().splitlines())
    assert {e["agent"] for e in episodes if e["collision"]} == {"nominal", "replay"}
    assert (tmp_path / "out" / "report.html").stat().st_size
