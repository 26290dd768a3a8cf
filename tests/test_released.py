"""What earlier releases stored and offered still works. The fixtures were written by them."""

import gzip
import importlib
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from places import FIXTURES
from run_helpers import cli, lines, summary

import reachgym
from reachgym.calibration.storage import load_state

OUTPUTS = json.loads((FIXTURES / "version-1-outputs.json").read_text())
THIRD = "trajectron:5dfdff125a9b"


def first_scene(version="v0"):
    env = gym.make(f"reachgym/Drive-{version}", scenes="generated:1")
    return env, *env.reset(seed=0)


def test_weights_of_format_1_give_their_recorded_forecast(tmp_path):
    path = tmp_path / "weights.safetensors"
    path.write_bytes(gzip.decompress((FIXTURES / "weights-version-1.safetensors.gz").read_bytes()))
    forecaster, tracks = reachgym.load_forecaster(path), reachgym.tracks_of(first_scene()[1])
    forecast = forecaster.forecast(tracks, np.flatnonzero(tracks.valid[:, -1])[:3], 6)
    assert forecaster.name == OUTPUTS["weights"]["name"]
    controls = forecast.most_likely(forecast.controls)
    np.testing.assert_allclose(controls, OUTPUTS["weights"]["controls"], atol=1e-3)


@pytest.mark.parametrize(("number", "version"), [(1, "v0"), (2, "v1"), (3, "v1"), (4, "v1")])
def test_a_policy_of_each_format_gives_its_recorded_actions(number, version):
    pytest.importorskip("stable_baselines3")
    env, obs, info = first_scene(version)
    agent = reachgym.make_agent(f"sb3:{FIXTURES / f'policy-version-{number}.zip'}")
    agent.reset(obs, info)
    later = json.loads((FIXTURES / "policy-version-2-actions.json").read_text())
    for recorded in OUTPUTS["policy"]["actions"] if number == 1 else later:
        action = agent.act(obs)
        np.testing.assert_allclose(action, recorded, atol=1e-4)
        obs = env.step(action)[0]


def test_the_class_that_saved_policies_name_stays_in_place():
    pytest.importorskip("stable_baselines3")
    assert importlib.import_module("reachgym.agents.learned.route_policy").RoutePolicy


def test_an_interrupted_run_of_format_1_resumes(tmp_path):
    shutil.unpack_archive(FIXTURES / "run-version-1.tar.gz", tmp_path)
    stored = lines(tmp_path)
    flags = "--scenes generated:3 --protocol paper --agent luo --agent blind --forecaster kinematic"
    assert cli("run", *flags.split(), "--out", tmp_path, "--resume") == 0
    assert len(stored) == 4
    assert lines(tmp_path)[:4] == stored
    assert [agent["episodes"] for agent in summary(tmp_path)["agents"].values()] == [3, 3]
    assert (tmp_path / "report.html").stat().st_size


def test_a_run_of_format_2_resumes_among_the_egos_of_one_log(tmp_path):
    shutil.unpack_archive(FIXTURES / "run-version-2.tar.gz", tmp_path)
    stored = lines(tmp_path)
    flags = "--scenes generated:intersection:1 --ego all --env v1 --protocol paper --agent paper"
    assert cli("run", *flags.split(), "--forecaster=kinematic", "--out", tmp_path, "--resume") == 0
    first, second = lines(tmp_path)
    assert ([first], second["log"], second["failed"]) == (stored, first["log"], False)


def test_a_run_begun_with_the_third_weights_goes_on_with_them(tmp_path):
    shutil.unpack_archive(FIXTURES / "run-trajectron-3.tar.gz", tmp_path / "run")
    flags = ["--scenes", "generated:intersection:2", "--protocol", "paper", "--agent", "paper"]
    saving = ["--save-calibration", tmp_path / "state.safetensors"]
    assert cli("run", *flags, *saving, "--out", tmp_path / "run", "--resume") == 0
    assert len(lines(tmp_path / "run")) == 2
    assert summary(tmp_path / "run")["config"]["weights"] == "trajectron-3"
    assert load_state(tmp_path / "state.safetensors").forecaster == THIRD


def test_a_state_made_with_the_third_weights_selects_them_and_gives_its_tubes():
    path = FIXTURES / "calibration-trajectron-3.safetensors"
    pipeline, scene = (
        reachgym.Pipeline(calibration=path),
        reachgym.open_scenes("generated:city:1").load(0),
    )
    pipeline.reset(scene.roads)
    prediction = pipeline.observe(scene.tracks.history(40), 40, int(scene.tracks.ids[scene.ego]))
    recorded = json.loads((FIXTURES / "calibration-areas.json").read_text())["trajectron-3"]
    assert pipeline.forecaster.name == THIRD != reachgym.Pipeline().forecaster.name
    np.testing.assert_allclose(prediction.tubes.areas()[:3], recorded, rtol=0.02)


@pytest.mark.parametrize(
    "path",
    [
        "envs.drive:DriveEnv",
        "envs.flat:DriveFlatEnv",
        "envs.vector:DriveVectorEnv",
        "agents.methods.calibrator:Calibrator",
        "agents.methods.calibrator:Outcome",
        "agents.methods.calibrator:Query",
    ],
)
def test_released_import_paths_lead_to_their_classes(path):
    module, name = path.split(":")
    found = getattr(importlib.import_module(f"reachgym.{module}"), name)
    assert found.__name__ == name
    assert found is getattr(reachgym, name, found)
