"""The agent that joins a pipeline and a planner."""

import time
from functools import partial
from typing import Any

from .._arrays import DT, STRIDE, Floats
from ..calibration.pipeline import Pipeline
from ..envs.observations.dictionary import Observation, lights_of, step_of, tracks_of, version_of
from ..envs.simulator.bicycle import to_action
from .agent import Decision
from .planners.assurance import Assurance
from .planners.plan import Planner, Situation
from .watch import is_stale


def situation_of(obs: Observation) -> Situation:
    """The ego and its task, as observed."""
    return Situation(
        obs["ego"],
        obs["ego_size"],
        obs["goal"],
        float(obs["time_left"][0]),
        version=version_of(obs),
        lights=lights_of(obs),
    )


def learn_from(assurance: Assurance | None, obs: Observation, hold: int = 1) -> None:
    """Let an assurance judge the plans that have ended. The next action lasts `hold` steps."""
    if assurance is not None:
        last, swept = round(obs["time_left"][0] / DT) <= hold, version_of(obs) > 0
        assurance.observe(partial(tracks_of, obs), step_of(obs), last=last, swept=swept)


class Driver:
    """Plans every 0.5 s, and sooner when the last plan can no longer be trusted.

    With no pipeline it ignores all traffic.
    """

    def __init__(self, pipeline: Pipeline | None, planner: Planner) -> None:
        self.pipeline, self.planner = pipeline, planner
        self.assurance: Assurance | None = getattr(planner, "assurance", None) if pipeline else None
        self.decisions: list[Decision] = []
        self.timings: dict[str, float] = {}  # s spent on each stage of the last decision
        self._start = 0

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Start an episode: calibrate on the scene's past and find the route."""
        past = info["past"]
        self.decisions, self._start = [], step_of(obs)
        if self.pipeline is not None:
            self.pipeline.reset(past.roads)
            lights = past.lights if version_of(obs) > 0 else None
            self.pipeline.warm_up(past.tracks, int(past.tracks.ids[past.ego]), lights)
        self.planner.reset(past, situation_of(obs))

    def act(self, obs: Observation) -> Floats:
        """The next action (2,) of the present plan."""
        step = step_of(obs)
        learn_from(self.assurance, obs)
        last = self.decisions[-1] if self.decisions else None
        if last is None or step != last.step:
            due = (step - self._start) % STRIDE == 0
            if last is None or due or is_stale(last, obs, step - last.step):
                self._decide(obs, step, learn=due)
        decision = self.decisions[-1]
        return to_action(*decision.plan.controls[step - decision.step])

    def _decide(self, obs: Observation, step: int, *, learn: bool) -> None:
        prediction, timings = None, {}
        if self.pipeline is not None:
            ego = int(obs["track_id"][0])
            prediction = self.pipeline.observe(
                tracks_of(obs), step, ego, learn=learn, lights=lights_of(obs)
            )
            timings = self.pipeline.timings
        began = time.perf_counter()
        plan = self.planner.plan(situation_of(obs), prediction)
        self.timings = {**timings, "plan": time.perf_counter() - began}
        self.decisions.append(Decision(step, prediction, plan))
        if self.assurance is not None and plan.assured:
            self.assurance.promise(step, plan.states)
