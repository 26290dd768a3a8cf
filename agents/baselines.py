"""Agents that do not plan."""

import math
from typing import Any, ClassVar

import numpy as np

from .._arrays import DT, Floats
from ..envs.observations.dictionary import Observation
from ..envs.simulator.bicycle import MAX_BRAKING, to_action
from .driver import situation_of
from .planners.mpc.rollout import OFFSET, STATION, course_of, first_row, reference, steering
from .planners.route.route import find_route

# The intelligent driver model, with the usual values for town traffic.
_ACCELERATION = 2.0  # m/s²
_BRAKING = 2.5  # m/s² that is comfortable
_GAP = 2.0  # m at a standstill
_HEADWAY = 1.0  # s
_SIDE_ROOM = 0.1  # m: anything closer to the ego's side is in its way
_ANTICIPATION = 1.0  # s: so is anything that will be by then


class ConstantAgent:
    """Keeps its speed and its heading."""

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """There is nothing to remember."""

    def act(self, obs: Observation) -> Floats:
        """No acceleration and no steering."""
        return to_action(0.0, 0.0)


class ReplayAgent(ConstantAgent):
    """The logged driver. It needs an env made with `env_options`, which ignores actions."""

    env_options: ClassVar[dict[str, Any]] = {"ego": "log"}


class IDMAgent:
    """Follows the MPC's route at an even pace, and brakes for what is ahead by the IDM's rule.

    `caution` scales the gap that it keeps.
    """

    def __init__(self, caution: float = 1.0) -> None:
        self._caution = caution

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Find this episode's route."""
        self._route = find_route(info["past"], situation_of(obs))
        self._course = course_of(self._route, situation_of(obs))

    def act(self, obs: Observation) -> Floats:
        """The lesser of the schedule's acceleration and the one that the road user ahead allows."""
        situation = situation_of(obs)
        course = self._course._replace(time_left=situation.time_left)
        row, speed = first_row(self._route, situation), situation.state[3]
        acceleration = reference(course, row[STATION], speed, 0)
        acceleration = min(acceleration, self._following(obs, row[STATION], row[OFFSET]))
        angle = steering(course, row[None], 0, 0.0)
        return to_action(max(acceleration, -speed / DT, -MAX_BRAKING), angle)

    def _following(self, obs: Observation, station: float, offset: float) -> float:
        """The acceleration in m/s² that the most pressing road user ahead allows (IDM+)."""
        rows = np.flatnonzero(obs["track_valid"][1:, -1]) + 1
        now, speed = obs["tracks"][rows, -1], obs["ego"][3]
        stations, offsets, along, across = self._route.footprints(
            now[:, :3], obs["track_size"][rows]
        )
        later, drifted = self._route.locate(now[:, :2] + _ANTICIPATION * now[:, 3:])
        aside = np.abs(np.clip(offset, *np.sort([offsets, drifted], axis=0)) - offset) - across
        ahead = (aside < obs["ego_size"][1] / 2 + _SIDE_ROOM) & (stations > station)
        gaps = np.maximum(stations - station - along - obs["ego_size"][0] / 2, 0.1)
        closing = speed - np.maximum(later - stations, 0.0) / _ANTICIPATION
        headway = self._caution * _HEADWAY
        dynamic = speed * (headway + closing / (2 * math.sqrt(_ACCELERATION * _BRAKING)))
        wanted = self._caution * _GAP + np.maximum(dynamic, 0.0)
        return float((_ACCELERATION * (1 - (wanted / gaps) ** 2))[ahead].min(initial=np.inf))
