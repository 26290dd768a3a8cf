import csv
import json
import runpy
import sys

import numpy as np
import pytest
from places import ROOT
from scipy import stats

from reachgym.experiments.cli import main
from reachgym.experiments.rl.statistics import estimate
from reachgym.experiments.scoring.results import read_episodes


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_with_one_seed_the_interval_is_the_paired_t_tests():
    a, b = np.random.default_rng(0).normal(size=(2, 30))
    found = estimate(np.append(a - b, np.nan)[None])
    assert found.scenes == 30
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


@pytest.mark.parametrize(("by_seed", "least"), [(0.0, 0.94), (0.15, 0.92), (1.0, 0.88)])
def test_intervals_hold_the_true_mean_even_when_seeds_differ(by_seed, least):
    random = np.random.default_rng(0)

    def holds():
        seeds, scenes = random.normal(0, by_seed, (3, 1)), random.normal(size=50)
        found = estimate(seeds + scenes + random.normal(size=(3, 50)))
        return found.low < 0 < found.high

    assert least < np.mean([holds() for _ in range(2000)]) < 0.98


def test_too_few_scenes_give_no_interval():
    assert estimate(np.array([[0.5, np.nan]])) == (1, 0.5, None, None)
    assert estimate(np.array([[np.nan]])) == (0, None, None, None)


def test_ppo_learns_and_repeats_with_its_seed(tmp_path):
    pytest.importorskip("stable_baselines3")

    def curve(name, steps, seed):
        options = ["--scenes", "generated:6", "--steps", str(steps), "--seed", str(seed)]
        assert main(["ppo", *options, "--out", str(tmp_path / name)]) == 0
        return rows_of(tmp_path / name / "curve.csv")

    long = curve("long", 45_000, 0)
    assert float(long[-1]["return"]) > float(long[0]["return"]) + 2
    assert curve("same", 1, 0) == long[:1] != curve("other", 1, 1)


def test_the_example_trains_saves_and_drives(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["train_ppo.py", "--scenes", "generated:2", "--steps", "1"])
    runpy.run_path(str(ROOT / "examples" / "train_ppo.py"))
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:2] for line in lines] == [
        [n, "{'progress':"] for n in ("alone", "shielded")
    ]
    assert (tmp_path / "policy.zip").exists()


def test_the_study_keeps_scenes_out_pairs_them_and_resumes(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    command = ["study", "rl", "--scenes", "generated:3", "--holdout", "2", "--seeds", "2"]
    command += ["--forecaster", "kinematic", "--horizon", "1", "--out", str(tmp_path), "--steps"]
    assert main([*command, "1"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["config"]["trained_on"], summary["config"]["kept_out"]) == (1, 2)
    assert not any(summary["failed"].values())
    free, shielded = (list(read_episodes(tmp_path / run)) for run in ("unshielded", "shielded"))
    assert {episode["file"][-1] for episode in free + shielded} == {"1", "2"}
    table = {(r["method"], r["minus"], r["figure"]): r for r in rows_of(tmp_path / "summary.csv")}
    ours = np.nanmean(np.array([e["progress"] for e in shielded], float))
    mpc = np.nanmean(np.array([e["progress"] for e in free if e["agent"] == "mpc"], float))
    assert float(table["ppo+shield", "mpc", "progress"]["mean"]) == pytest.approx(ours - mpc)
    assert len(rows_of(tmp_path / "curves.csv")) == 4
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")

    written = (tmp_path / "ppo+tubes-1" / "policy.zip").stat().st_mtime_ns
    assert main([*command, "1", "--resume"]) == 0
    assert (tmp_path / "ppo+tubes-1" / "policy.zip").stat().st_mtime_ns == written
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert main([*command, "2", "--resume"]) == 2
    assert "steps was 1 and is now 2" in capsys.readouterr().err


@pytest.mark.parametrize("command", [["ppo"], ["study", "rl"]])
def test_a_missing_extra_is_one_line_and_writes_nothing(tmp_path, monkeypatch, capsys, command):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert main([*command, "--out", str(tmp_path / "out")]) == 2
    assert 'pip install ".[rl]"' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_mistakes_show_before_any_training(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    (tmp_path / "policy.zip").write_text("earlier")
    assert main(["ppo", "--scenes", "generated:1", "--out", str(tmp_path)]) == 2
    assert "is not empty" in capsys.readouterr().err
    assert main(["study", "rl", "--scenes", "generated:1", "--out", str(tmp_path / "new")]) == 2
    assert "leaves none to train on" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_training_names_a_broken_scene_and_goes_on(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    (tmp_path / "cut.json").write_text('{"objects": [')
    scenes = ["--scenes", "generated:1", str(tmp_path / "cut.json")]
    assert main(["ppo", *scenes, "--steps", "1", "--out", str(tmp_path / "out")]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: skipping ")
    assert "cut.json" in line
