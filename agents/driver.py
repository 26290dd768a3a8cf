"""The agent that joins a pipeline and a planner."""

import time
from typing import Any

import numpy as np

from .._arrays import STRIDE, Floats
from ..calibration.pipeline import Pipeline
from ..calibration.prediction import Prediction
from ..envs.observations.dictionary import Observation, lights_of, step_of, tracks_of, version_of
from ..envs.simulator.bicycle import to_action
from ..reachability.clearance import intrusions
from .agent import Decision
from .planners.plan import Planner, Situation

_NEARBY = 15.0  # m from the plan within which a surprise calls for a new one
_NOISE = 0.2  # m outside a tube that are no surprise, since a tube may have no width
_RECHECK = 3  # steps for which a plan that is about to meet a tube is followed
_ASTRAY = 0.1  # m, rad or m/s between the ego and its plan, as when a shield has stepped in


def situation_of(obs: Observation) -> Situation:
    """The ego and its task, as observed."""
    return Situation(
        obs["ego"],
        obs["ego_size"],
        obs["goal"],
        float(obs["time_left"][0]),
        version_of(obs),
        lights_of(obs),
    )


class Driver:
    """Plans every 0.5 s, and sooner when the last plan can no longer be trusted.

    With no pipeline it ignores all traffic.
    """

    def __init__(self, pipeline: Pipeline | None, planner: Planner) -> None:
        self.pipeline, self.planner = pipeline, planner
        self.decisions: list[Decision] = []
        self.timings: dict[str, float] = {}  # s spent on each stage of the last decision
        self._start = 0

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Start an episode: calibrate on the scene's past and find the route."""
        past = info["past"]
        self.decisions, self._start = [], step_of(obs)
        if self.pipeline is not None:
            self.pipeline.reset(past.roads)
            self.pipeline.warm_up(past.tracks, int(past.tracks.ids[past.ego]))
        self.planner.reset(past, situation_of(obs))

    def act(self, obs: Observation) -> Floats:
        """The next action (2,) of the present plan."""
        step = step_of(obs)
        last = self.decisions[-1] if self.decisions else None
        if last is None or step != last.step:
            due = (step - self._start) % STRIDE == 0
            if last is None or due or _is_stale(last, obs, step - last.step):
                self._decide(obs, step, learn=due)
        decision = self.decisions[-1]
        return to_action(*decision.plan.controls[step - decision.step])

    def _decide(self, obs: Observation, step: int, *, learn: bool) -> None:
        prediction, timings = None, {}
        if self.pipeline is not None:
            ego = int(obs["track_id"][0])
            prediction = self.pipeline.observe(tracks_of(obs), step, ego, learn=learn)
            timings = self.pipeline.timings
        began = time.perf_counter()
        plan = self.planner.plan(situation_of(obs), prediction)
        self.timings = {**timings, "plan": time.perf_counter() - began}
        self.decisions.append(Decision(step, prediction, plan))


def _is_stale(decision: Decision, obs: Observation, age: int) -> bool:
    """Whether a plan made `age` steps ago has to be replaced before its half second is up."""
    plan, prediction = decision.plan, decision.prediction
    if age >= min(STRIDE, len(plan.controls)):
        return True
    if np.abs(plan.states[age] - obs["ego"]).max() > _ASTRAY:
        return True
    if prediction is None:
        return False
    if not plan.certified and age >= _RECHECK:
        soon = plan.states[: age + STRIDE + 1]
        if intrusions(soon, obs["ego_size"], prediction.occupancy)[age:].any():
            return True
    return _is_surprised(prediction, plan.states[age:], obs, age)


def _is_surprised(prediction: Prediction, ahead: Floats, obs: Observation, age: int) -> bool:
    """Whether a road user near the states `ahead` has just appeared or has left its tube."""
    present = np.flatnonzero(obs["track_valid"][1:, -1]) + 1
    places = obs["tracks"][present, -1, :2]
    near = np.linalg.norm(places[:, None] - ahead[::STRIDE, :2], axis=-1).min(axis=1) < _NEARBY
    present, places = present[near], places[near]
    if not obs["track_valid"][present, -1 - age].all():
        return True
    _, rows, tubes = np.intersect1d(obs["track_id"][present], prediction.ids, return_indices=True)
    return bool((prediction.tubes.select(tubes).excess(places[rows], 0) > _NOISE).any())
