"""Scenes and users' agents for the tests of runs. Workers import the agents by name."""

import json
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
from env_helpers import COAST, mover, scene_of, with_tracks

from reachgym.agents.agent import Decision
from reachgym.agents.planners.plan import Plan
from reachgym.calibration.prediction import Prediction
from reachgym.envs.observations.dictionary import step_of
from reachgym.experiments.cli import main
from reachgym.forecasting.forecast import Forecast
from reachgym.reachability.tubes import swept_paths
from reachgym.scenes.pack import write_pack
from reachgym.scenes.scene import Scene

KINEMATIC = {"forecaster": "kinematic", "calibration": "cold"}
KINEMATIC_FLAGS = ("--forecaster", "kinematic", "--calibration", "cold")


def open_road(name="open"):
    """Coasting arrives at the goal. One car drives alongside, 4 m to the left."""
    return scene_of(mover(0, 0, 5), mover(0, 4, 5), name=name)


def blocked_road(name="blocked"):
    """The logged ego stops at x = 10 m. Coasting hits the car parked at x = 20.2 m at step 33."""
    scene = scene_of(mover(0, 0, 5), mover(20.2), name=name)
    states = scene.tracks.states.copy()
    states[0, 20:, 0], states[0, 20:, 3] = 10.0, 0.0
    return with_tracks(scene, states=states)


def crashing_log(name="crashing"):
    return scene_of(mover(0, 0, 5), mover(20.2), name=name)


def standing(name="standing"):
    return scene_of(mover(0), mover(0, 4, 5), name=name)


def too_short(name="short"):
    return scene_of(mover(0, 0, 5), steps=11, name=name)


def restless_traffic(count):
    """Scenes whose cars speed up and slow down, so that a calibrator has something to learn."""
    scenes = []
    for seed in range(count):
        scene = scene_of(mover(0, 0, 6), mover(13, 0, 6), mover(-2, 4, 6), name=f"scene-{seed}")
        states = scene.tracks.states.copy()
        phases = np.random.default_rng(seed).uniform(0, 6, (2, 1)) + np.arange(91) * 0.12
        states[1:, :, 0] += 2 * np.sin(phases)
        states[1:, :, 3] += 2.4 * np.cos(phases)
        scenes.append(with_tracks(scene, states=states))
    return scenes


def packed(folder, scenes):
    write_pack(folder / "scenes.pack", scenes)
    return folder / "scenes.pack"


def cli(*arguments):
    return main([str(argument) for argument in arguments])


def lines(folder):
    return [json.loads(line) for line in (Path(folder) / "episodes.jsonl").read_text().splitlines()]


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


class Coasts:
    def reset(self, obs, info):
        self.file = info["file"]

    def act(self, obs):
        return COAST


class Fidgets(Coasts):
    def act(self, obs):
        return np.array([np.random.uniform(-0.2, 0.2), 0.0])  # noqa: NPY002


class Raises(Coasts):
    def act(self, obs):
        if self.file.startswith("blocked") and step_of(obs) == 15:
            raise RuntimeError("<b>lost</b> [red]my way")
        return COAST


class ReturnsNaN(Coasts):
    def act(self, obs):
        return np.full(2, np.nan)


class Exits(Coasts):
    def reset(self, obs, info):
        raise SystemExit(3)


class Stops(Coasts):
    """Ends its own process at a scene, as often as `stop-<scene>` in the working folder says."""

    def reset(self, obs, info):
        order = Path(f"stop-{info['file']}")
        if order.exists():
            how, *rest = order.read_text().split()
            order.write_text(" ".join(rest)) if rest else order.unlink()
            if how == "interrupt":
                raise KeyboardInterrupt
            os.kill(os.getpid(), signal.SIGKILL)


class ExpectsStillness(Coasts):
    """Gives the nearest road user tubes 6 m round where it is now, and is unsure from 7 s on."""

    def reset(self, obs, info):
        self.decisions = []

    def act(self, obs):
        step, start = step_of(obs), obs["tracks"][1:2, -1, :4]
        if step % 5 == 0:
            path = np.repeat(start[:, None, :2], 6, axis=1)
            tubes = swept_paths(start, path).grown(6.0)
            nothing = np.zeros((1, 1, 6, 2))
            forecast = Forecast(
                start, np.zeros(1, bool), np.ones((1, 1)), nothing, nothing[..., None], path[None]
            )
            who = obs["track_id"][1:2], obs["track_size"][1:2], np.ones(1, int), np.ones(1, bool)
            plan = Plan(np.tile(obs["ego"], (31, 1)), np.zeros((30, 2)), True)
            prediction = Prediction(step, *who, forecast, tubes, tubes)
            self.decisions.append(Decision(step, prediction, replace(plan, certified=step < 70)))
        return COAST


class Halts(Coasts):
    def act(self, obs):
        return np.array([-min(0.3, obs["ego"][3] / 0.6), 0.0])


def of_log(scene, log, surprise=""):
    return Scene(scene.name, scene.tracks, scene.ego, scene.roads, log=log, surprise=surprise)


class AssuresCoasting(Coasts):
    """Every half second it assures three more seconds at its speed along the x axis."""

    def reset(self, obs, info):
        self.decisions = []

    def act(self, obs):
        if (step := step_of(obs)) % 5 == 0:
            states = np.tile(obs["ego"], (31, 1))
            states[:, 0] += obs["ego"][3] * 0.1 * np.arange(31)
            plan = Plan(states, np.zeros((30, 2)), False, assured=step < 80)
            self.decisions.append(Decision(step, None, plan))
        return COAST
