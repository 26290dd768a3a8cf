"""One agent's drive through one scene, and what happened on the way."""

import traceback
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import STRIDE, Floats, Ints
from ...agents.agent import Agent, Decision
from ...envs.drive import DriveEnv


@dataclass(frozen=True, eq=False)
class Frame:
    """The ego and the M road users nearest to it at one step, as they truly were."""

    ego: Floats  # (4,) x, y in m; heading in rad; speed in m/s
    ids: Ints  # (M,)
    poses: Floats  # (M, 3) x, y, heading

    @classmethod
    def of(cls, obs: dict[str, Any]) -> "Frame":
        """Copy the present out of an exact observation."""
        rows = np.flatnonzero(obs["track_valid"][1:, -1]) + 1
        return cls(obs["ego"].copy(), obs["track_id"][rows], obs["tracks"][rows, -1, :3])


class Breach(NamedTuple):
    """An assured plan that would have ended in a collision at fault."""

    issued: int  # the log step at which the plan was made
    step: int  # the log step of that collision


@dataclass(eq=False)
class Episode:
    """The record of a drive. `frames[i]` is log step `start_step + i`."""

    start_step: int
    ego_id: int
    goal: Floats  # (2,) m
    frames: list[Frame]
    metrics: dict[str, Any] = field(default_factory=dict)  # empty if the agent failed
    decisions: list[Decision] = field(default_factory=list)
    interventions: list[int] | None = None  # log steps at which a shield changed the action
    breaches: list[Breach] = field(default_factory=list)
    error: str | None = None  # the traceback, if the agent failed

    @property
    def ego(self) -> Floats:
        """The ego's states (T, 4)."""
        return np.array([frame.ego for frame in self.frames])

    def is_regular(self, decision: Decision) -> bool:
        """Whether a decision fell on the half second, rather than answering a surprise."""
        return (decision.step - self.start_step) % STRIDE == 0

    def frame(self, step: int) -> Frame | None:
        """The frame of a log step, or None outside the episode."""
        index = step - self.start_step
        return self.frames[index] if 0 <= index < len(self.frames) else None


def drive(
    env: DriveEnv, agent: Agent, obs: Any, info: dict[str, Any], *, exact: bool = False
) -> Episode:
    """Drive to the end from what `env.reset` returned. An error ends the episode and is kept.

    `exact` says that the observations are the truth, which saves observing twice.
    """
    ego_id = int(obs["track_id"][0])
    frames = [Frame.of(env.true_observation())]
    episode = Episode(int(info["start_step"]), ego_id, obs["goal"].copy(), frames)
    earlier = _decisions(agent)
    try:
        agent.reset(obs, info)
        done = False
        while not done:
            obs, _, terminated, truncated, info = env.step(agent.act(obs))
            frames.append(Frame.of(obs if exact else env.true_observation()))
            done = terminated or truncated
        episode.metrics = dict(info["metrics"])
    except (Exception, SystemExit):  # a user's agent may raise anything
        episode.error = traceback.format_exc()
    # An agent that fails in `reset` still holds the decisions of the episode before.
    episode.decisions = [decision for decision in _decisions(agent) if decision not in earlier]
    return episode


def _decisions(agent: Agent) -> list[Decision]:
    kept = getattr(agent, "decisions", None)  # a user's agent may mean something else by the name
    return [item for item in kept if isinstance(item, Decision)] if isinstance(kept, list) else []
