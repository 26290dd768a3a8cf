"""PPO's experience, from worlds in which agents come and go. Importing this needs torch.

Stable-Baselines3's own loop wants every row to act at every step, and a dict of infos for each.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import torch

from ..._arrays import Bools, Floats, Ints
from ...agents.learned.route_features import OFFSET
from ...envs.batched.infos import Info
from ...envs.observations.features import SIZES
from ...envs.vector import DriveVectorEnv
from .recipes import Recipe

EPISODE_FIGURES = ("return", "progress", "collision", "offroad", "at_fault", "intervened")
_REWARD_SCALE = 0.3  # returns are then near 1, where the value's network starts
_INTERVENTION = 0.05  # taken from the reward that is learned from, when the shield steps in


class Step(NamedTuple):
    """The n agents that acted at one step."""

    slots: Ints  # (n,) their rows among all worlds' agents
    obs: Floats  # (n, size)
    actions: Floats  # (n, 2) as drawn, before any clipping or shield
    log_probs: Floats
    values: Floats
    rewards: Floats
    ended: Bools


def acting(obs: Floats, info: Info) -> tuple[Ints, Floats]:
    """The slots whose action is needed, and their observations (n, size)."""
    rows = obs.reshape(-1, obs.shape[-1])
    if "active" not in info:
        return np.arange(len(rows)), rows
    slots = np.flatnonzero(info["active"])
    return slots, rows[slots]


def step_slots(envs: DriveVectorEnv, slots: Ints, actions: Floats) -> Any:
    """Step with `actions` (n, 2) for some slots."""
    whole = np.zeros(envs.action_space.shape or (), np.float32)
    whole.reshape(-1, 2)[slots] = actions
    return envs.step(whole)


class Collector:
    """Drives a `SameStep` vector env with a policy, and keeps the figures of episodes that end."""

    def __init__(self, envs: DriveVectorEnv, recipe: Recipe, seed: int) -> None:
        self._envs, self._recipe = envs, recipe
        obs, info = envs.reset(seed=seed)
        self._slots, self._obs = acting(obs, info)
        self._totals = np.zeros((3, obs.size // obs.shape[-1]))  # return, interventions, actions
        self._scenes, self._retried = info["scene"].copy(), set[int]()
        self._episodes: dict[str, list[Floats]] = defaultdict(list)

    @torch.no_grad()
    def fill(self, buffer: Any, policy: Any) -> dict[str, Floats]:
        """Fill SB3's rollout buffer, of one column. Returns each of the episodes' figures."""
        steps, count = [], 0
        self._episodes.clear()
        while count < buffer.buffer_size:
            steps.append(self._step(policy))
            count += len(steps[-1].slots)
        last = policy.predict_values(torch.from_numpy(self._obs)).numpy()[:, 0]
        advantages = estimate_advantages(steps, self._slots, last, self._recipe)
        _, obs, actions, log_probs, values, *_ = map(np.concatenate, zip(*steps, strict=True))
        buffer.reset()
        filled = {"observations": obs, "actions": actions, "log_probs": log_probs, "values": values}
        for name, array in (filled | {"advantages": advantages}).items():
            getattr(buffer, name)[:, 0] = array[: buffer.buffer_size]
        buffer.returns, buffer.full = buffer.advantages + buffer.values, True
        return {name: np.concatenate([[], *self._episodes[name]]) for name in EPISODE_FIGURES}

    def _step(self, policy: Any) -> Step:
        slots, obs = self._slots, self._obs
        actions, values, log_probs = (part.numpy() for part in policy(torch.from_numpy(obs)))
        after, rewards, terminated, truncated, info = step_slots(self._envs, slots, actions)
        self._slots, self._obs = acting(after, info)
        rewards, parts = rewards.ravel(), (info, info.get("final_info", {}))
        intervened = np.zeros(len(rewards))
        for part in parts:
            intervened += np.ravel(part.get("intervened", 0))
        self._totals[:, slots] += rewards[slots], intervened[slots], np.ones(len(slots))
        for part in parts:
            self._note_ends(part)
        if "scene" in info:
            self._scenes[info["_scene"]] = info["scene"][info["_scene"]]
        learned = (rewards - _INTERVENTION * intervened)[slots]
        if self._recipe.straying:  # progress is as the crow flies, which pays for cut corners
            learned -= self._recipe.straying * obs[:, SIZES[self._envs.version] + OFFSET] ** 2
        ended = (terminated | truncated).ravel()[slots]
        return Step(slots, obs, actions, log_probs, values[:, 0], _REWARD_SCALE * learned, ended)

    def _note_ends(self, info: Info) -> None:
        if "metrics" in info:
            ended = np.flatnonzero(info["_metrics"])
            total, interventions, actions = self._totals[:, ended]
            own = {"return": total, "intervened": interventions / actions}
            for name in EPISODE_FIGURES:
                figure = own[name] if name in own else info["metrics"][name].ravel()[ended]
                self._episodes[name].append(figure)
            self._totals[:, ended] = 0.0
            if self._recipe.retries:
                self._retry(info["metrics"])

    def _retry(self, metrics: Info) -> None:
        """Few episodes go wrong, and those teach the most. Some cannot go right, so ask once."""
        failed = (metrics["collision"] | metrics["offroad"]) & ~metrics["log_collision"]
        for scene in self._scenes[failed.nonzero()[0]].tolist():
            if scene not in self._retried:
                self._retried.add(scene)
                self._envs._pool.favour(scene, self._recipe.retries)


def estimate_advantages(steps: list[Step], slots: Ints, values: Floats, recipe: Recipe) -> Floats:
    """Generalised advantages of all steps in a row, given the `values` of the `slots` that go on.

    Nothing is bootstrapped at the log's end: the time left is observed, and nothing follows it.
    """
    count = max(int(step.max(initial=0)) for step in (slots, *(s.slots for s in steps))) + 1
    (value, advantage), found = np.zeros((2, count)), []
    value[slots] = values
    for step in reversed(steps):
        later = value[step.slots] + recipe.gae_lambda * advantage[step.slots]
        found.append(step.rewards + recipe.discount * ~step.ended * later - step.values)
        value[step.slots], advantage[step.slots] = step.values, found[-1]
    return np.concatenate(found[::-1])
