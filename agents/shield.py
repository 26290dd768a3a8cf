"""The safety shield: an action passes only if an assured plan can begin with it."""

from typing import Any

import numpy as np

from .._arrays import DT, STRIDE, Floats
from .._errors import ReachgymError
from ..calibration.prediction import Prediction
from ..envs.actions import to_continuous
from ..envs.observations.dictionary import Observation, version_of
from ..envs.simulator.bicycle import MAX_BRAKING, to_action, to_controls
from ..scenes.scene import Scene
from .agent import Agent, Decision
from .driver import learn_from, situation_of
from .live_tubes import LiveTubes
from .planners.assurance import Assurance
from .planners.mpc.planner import MPCPlanner
from .planners.plan import Plan, Situation
from .settings import DriveSettings


class ShieldCore:
    """Checks actions that will be held for `hold` steps. `options` are `make_agent`'s.

    Where the env takes only some actions, `allowed` (n, 2) lists them.
    """

    def __init__(self, hold: int, options: dict[str, Any], allowed: Floats | None = None) -> None:
        self._choices = None if allowed is None else np.array([to_controls(*a) for a in allowed])
        settings, options = DriveSettings.split(options)
        self._tubes, self._hold = LiveTubes(**options), hold
        self.pipeline = self._tubes.pipeline
        self.assurance = Assurance(settings.plan_risk, self.pipeline.config.carry, hold)
        self._planner = MPCPlanner(settings, assurance=self.assurance)
        self.decisions: list[Decision] = []
        self.interventions: list[int] = []  # log steps
        if hold >= self.pipeline.config.steps * STRIDE:
            raise ReachgymError(
                f"the shield cannot check an action that is held for {hold * DT:g} s within a "
                f"horizon of {self.pipeline.config.horizon:g} s; lower action_repeat"
            )

    def reset(self, past: Scene, obs: Observation) -> None:
        """Start an episode: calibrate on its past and find the route that ways out follow."""
        self.decisions, self.interventions = [], []
        self._tubes.reset(past, version_of(obs))
        self._planner.reset(past, situation_of(obs))

    def substitute(self, obs: Observation, action: Floats) -> Floats | None:
        """The action (2,) to take in place of `action` (2,), or None if that one may pass."""
        learn_from(self.assurance, obs, self._hold)
        situation, prediction = situation_of(obs), self._tubes.fresh(obs)
        wanted = np.array(to_controls(*action))
        plan = self._plan(situation, prediction, wanted)
        self.decisions.append(Decision(prediction.step, prediction, plan))
        if plan.assured:
            self.assurance.promise(prediction.step, plan.states)
        if np.array_equal(plan.controls[0], wanted):
            return None
        self.interventions.append(prediction.step)
        return to_action(*plan.controls[0])

    def _plan(self, situation: Situation, prediction: Prediction, wanted: Floats) -> Plan:
        """A safe plan that begins nearest to `wanted`, else the last one's rest, else the MPC's."""
        most, choices = self._planner.light_allows(situation, self._hold), self._choices
        if wanted[0] > most:
            wanted = np.array([max(most, -MAX_BRAKING), wanted[1]])
            if choices is not None:
                slower = choices[choices[:, 0] <= max(most, choices[:, 0].min())]
                wanted = _nearest(slower, wanted)
        plan = self._planner.continuation(situation, prediction, wanted, self._hold, choices)
        if plan.assured:
            return plan
        if self.decisions:
            # The search is finite, and may not find again the way out that it found a step ago.
            last = self.decisions[-1].plan.controls
            rest = np.concatenate([last[self._hold :], np.zeros((self._hold, 2))])
            plan = self._driven(rest, situation, prediction)
            if plan.assured:
                return plan
        # One short action hardly changes the risk. The MPC weighs whole evasive manoeuvres.
        controls = self._planner.plan(situation, prediction).controls
        return self._driven(controls.copy(), situation, prediction)

    def _driven(self, controls: Floats, situation: Situation, prediction: Prediction) -> Plan:
        """The plan of `controls` (H, 2), changed to begin with an action that the env can hold."""
        first = controls[: self._hold].mean(axis=0)
        if self._choices is not None:
            first = _nearest(self._choices, first)
        controls[: self._hold] = first
        return self._planner.judge(situation, prediction, controls)


def _nearest(choices: Floats, control: Floats) -> Floats:
    return choices[np.square(choices - control).sum(axis=1).argmin()]


class ShieldedAgent:
    """Any agent behind the shield. The keyword arguments are those of `make_agent`."""

    def __init__(self, agent: Agent, **options: Any) -> None:
        self.agent = agent
        self._core = ShieldCore(1, options)
        self.pipeline, self.assurance = self._core.pipeline, self._core.assurance
        self.env_options: dict[str, Any] = getattr(agent, "env_options", {})

    @property
    def decisions(self) -> list[Decision]:
        """The shield's check at each step of this episode."""
        return self._core.decisions

    @property
    def interventions(self) -> list[int]:
        """The log steps of this episode at which the agent's action was replaced."""
        return self._core.interventions

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Start an episode for the shield and the agent."""
        self._core.reset(info["past"], obs)
        self.agent.reset(obs, info)

    def act(self, obs: Observation) -> Floats:
        """The agent's action (2,), or the nearest that has an assured continuation."""
        # The agent gets arrays of its own, so that nothing it writes changes what is checked.
        action = self.agent.act({key: value.copy() for key, value in obs.items()})
        substitute = self._core.substitute(obs, to_continuous(action, False))
        return action if substitute is None else substitute
