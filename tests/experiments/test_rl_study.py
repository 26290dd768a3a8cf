import csv
import json
import runpy
import sys
import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from places import FIXTURES, ROOT
from run_helpers import blocked_road, open_road, packed
from scipy import stats

from reachgym import make_agent
from reachgym.agents.learned.shipped import Network
from reachgym.agents.learned.storage import load_policy
from reachgym.experiments.cli import main
from reachgym.experiments.rl import training
from reachgym.experiments.rl.recipes import RECIPES, Recipe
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


def test_advantages_equal_the_discounted_sums_of_each_agents_own_errors():
    pytest.importorskip("torch")
    from reachgym.experiments.rl.rollouts import Step, estimate_advantages

    random, recipe = np.random.default_rng(0), Recipe()
    # Agent 0 ends and is followed by another in its slot, agent 1 leaves, agent 2 enters late.
    slots = [[0, 1], [0, 1], [0, 2], [0, 2]]
    ended = [[0, 0], [1, 1], [0, 0], [0, 0]]
    rewards, values = random.normal(size=(2, 4, 2))
    steps = [
        Step(np.array(s), None, None, None, v, r, np.array(e, bool))
        for s, v, r, e in zip(slots, values, rewards, ended, strict=True)
    ]
    last = np.array([0.7, -0.4])
    found = estimate_advantages(steps, np.array([0, 2]), last, recipe).reshape(4, 2)
    for first, after in ((0, np.zeros(2)), (2, last)):
        own = slice(first, first + 2)
        errors = rewards[own] + recipe.discount * np.array([values[first + 1], after]) - values[own]
        errors[0] += recipe.discount * recipe.gae_lambda * errors[1]
        np.testing.assert_allclose(found[own], errors)


@pytest.fixture
def tiny(monkeypatch):
    pytest.importorskip("stable_baselines3")
    small = {"worlds": 12, "rollout": 16, "batch": 64, "layers": (4,)}
    for name, recipe in RECIPES.items():
        monkeypatch.setitem(RECIPES, name, replace(recipe, **small))


def test_self_play_behind_the_shield_writes_a_policy_that_drives(tmp_path, tiny):
    flags = "--scenes generated:city:2 --env v1 --recipe long --control all --shield --steps 3000"
    flags += " --stress 2"
    assert main(["ppo", *flags.split(), "--forecaster=kinematic", "--out", str(tmp_path)]) == 0
    assert sum(int(row["episodes"]) for row in rows_of(tmp_path / "curve.csv")) > 30
    env = gym.make("reachgym/Drive-v1", scenes="generated:city:1")
    flat = gym.make("reachgym/DriveFlat-v1", scenes="generated:city:1", observation="route")
    agent, (obs, info) = make_agent(f"sb3:{tmp_path / 'policy.zip'}"), env.reset(seed=0)
    agent.reset(obs, info)
    exported = Network(tmp_path / "policy.safetensors").predict(flat.reset(seed=0)[0])[0]
    np.testing.assert_allclose(agent.act(obs), exported, atol=1e-6)


def test_a_killed_training_goes_on_from_its_checkpoint(tmp_path, tiny, monkeypatch, capsys):
    command = ["ppo", "--scenes", "generated:2", "--out", str(tmp_path), "--steps"]
    save, kept = training.save_checkpoint, []

    def dying(folder, model, identity, curve):
        save(folder, model, identity, curve)
        kept[:] = list(curve), model.policy.log_std.detach().numpy().copy()
        if len(curve) == 3:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(training, "_CHECKPOINT_SECONDS", 0.0)
        patch.setattr(training, "save_checkpoint", dying)
        main([*command, "960"])
    assert main([*command, "961", "--resume"]) == 2
    assert "steps was 960 and is now 961" in capsys.readouterr().err
    monkeypatch.setattr(Recipe, "rate", lambda *_: 0.0)  # so that what was learned must be stored
    assert main([*command, "960", "--resume"]) == 0
    curve = json.loads((tmp_path / "summary.json").read_text())["curve"]
    assert (curve[:3], len(curve)) == (kept[0], 5)
    np.testing.assert_array_equal(load_policy(tmp_path / "policy.zip")[0].log_std.detach(), kept[1])
    assert not (tmp_path / "checkpoint.zip").exists()


def test_a_checkpoint_of_format_1_resumes_and_a_damaged_one_is_named(tmp_path, tiny, capsys):
    command = ["ppo", "--scenes", "generated:2", "--out", str(tmp_path), "--steps=960", "--resume"]
    stored = (FIXTURES / "checkpoint-version-1.zip").read_bytes()
    (tmp_path / "checkpoint.zip").write_bytes(stored[:999])
    assert main(command) == 2
    assert "checkpoint.zip: is damaged" in capsys.readouterr().err
    (tmp_path / "checkpoint.zip").write_bytes(stored)
    first = json.loads(zipfile.ZipFile(tmp_path / "checkpoint.zip").read("training.json"))["curve"]
    assert main(command) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["curve"][:3] == first


def test_the_shield_study_counts_what_is_prevented_and_asks_both_shields(tmp_path):
    scenes = packed(tmp_path, [blocked_road(), open_road()])
    flags = ["--episodes", "2", "--live", "1", "--forecaster", "kinematic", "--scenes", str(scenes)]
    assert main(["study", "shield", *flags, "--out", str(tmp_path / "out")]) == 0
    random, constant, _ = json.loads((tmp_path / "out" / "summary.json").read_text())["counts"]
    assert (random["episodes"], constant["episodes"]) == (4, 2)
    assert (constant["at_fault"], constant["shielded at_fault"]) == (1, 0)
    assert 0 < constant["vector only"] + constant["both"] <= constant["replaced"]
    assert constant["neither"] > 0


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
    command += ["--forecaster", "kinematic", "--horizon", "1", "--env", "v1"]
    command += ["--out", str(tmp_path), "--steps"]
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
    assert len(rows_of(tmp_path / "curves.csv")) == 6
    stress = {(r["method"], r["minus"]) for r in rows_of(tmp_path / "stress.csv")}
    assert {("guarded", "ppo"), ("ppo+tubes", "ppo+logged-tubes"), ("mpc", "")} <= stress
    assert all(e["surprise"] for e in read_episodes(tmp_path / "stress-guarded-shielded"))
    stepped_in = {
        r["method"]: float(r["mean"])
        for r in rows_of(tmp_path / "training.csv")
        if r["figure"] == "intervention_rate"
    }
    assert stepped_in["guarded"] > stepped_in["ppo"] == 0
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
