"""Policies as agents: the shipped one, a saved one, and a random one."""

import math
from typing import Any

import numpy as np

from ..._arrays import DT, Floats
from ..._errors import ReachgymError
from ..._files import StrPath
from ...calibration.config import PipelineConfig
from ...calibration.methods.catalogue import first_release
from ...envs.actions import to_continuous
from ...envs.observations.dictionary import Observation, step_of, version_of
from ...envs.observations.features import SIZES, FeatureReader
from ...envs.simulator.bicycle import model_of, to_action, to_controls
from ..driver import situation_of
from ..live_tubes import LiveTubes, with_tubes
from .route_features import line_of, read_route
from .shipped import Network
from .storage import format_of, load_policy


class RandomAgent:
    """Draws each action uniformly. Runs seed it through NumPy's global seed."""

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Start a stream of numbers that no other user of NumPy can disturb."""
        self._random = np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002

    def act(self, obs: Observation) -> Floats:
        """Any acceleration and steering (2,)."""
        return self._random.uniform(-1.0, 1.0, 2).astype(np.float32)


class ShippedAgent:
    """The shipped policy. On v0 it sees no lights or limits, and its actions are converted."""

    def __init__(self) -> None:
        self._network = Network()

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Find this episode's route."""
        self._reader, self._due = FeatureReader(info["past"]), step_of(obs)
        self._line = line_of(info["past"], situation_of(obs))

    def act(self, obs: Observation) -> Floats:
        """Acceleration and steering (2,)."""
        features, model = self._reader.read(obs), situation_of(obs).model
        wheelbase = model_of(1, float(obs["ego_size"][0])).wheelbase  # of the car that it knows
        if step_of(obs) >= self._due:
            unseen = np.zeros(SIZES[1] - len(features), np.float32)
            seen = np.concatenate([features, unseen, read_route(self._line, obs, wheelbase)])
            self._action = self._network.predict(seen)[0]
            self._due = step_of(obs) + self._network.action_repeat
        if model.stops:
            return self._action.copy()
        accel, steer = to_controls(*self._action.tolist())
        steer = math.atan(math.tan(steer) * model.wheelbase / wheelbase)
        return to_action(max(accel, -obs["ego"][3] / DT), steer)


class PolicyAgent:
    """The most likely action of a saved Stable-Baselines3 policy, held as in its training.

    The keyword arguments are the pipeline's, which only a policy that observes tubes has.
    """

    def __init__(self, path: StrPath, **options: Any) -> None:
        self._network, self._interface = load_policy(path)
        self._path, self.env_version = path, self._interface.env
        if self._interface.observation == "nocturne":
            raise ReachgymError(
                f"{path}: the policy observes Nocturne's vector, which holds the goal's heading "
                "and speed, and agents are not told those; "
                f"run it in DriveFlat-{self.env_version} itself"
            )
        release = format_of(path) if options.get("calibration") in (None, "cold") else None
        if release in (2, 3) and options.get("forecaster", "trajectron") == "trajectron":
            options |= {"forecaster": f"trajectron-{release}"}
        if release == 1:
            first = first_release(PipelineConfig.from_options(options))
            options |= {"method": first.method, "forecaster": first.forecaster}
        self._tubes = LiveTubes(**options) if self._interface.tubes else None
        self.pipeline = None if self._tubes is None else self._tubes.pipeline
        if self.pipeline is not None and self._interface.observation == "dict":
            steps = self._network.observation_space["tubes"].shape[1]
            if steps != self.pipeline.config.steps:
                raise ReachgymError(
                    f"{path}: the policy observes {steps} tubes for each road user, but the "
                    f"horizon gives {self.pipeline.config.steps}; use a horizon of {steps / 2:g} s"
                )

    def reset(self, obs: Observation, info: dict[str, Any]) -> None:
        """Start an episode, in the version of the env that the policy was trained on."""
        if (env := f"v{version_of(obs)}") != self.env_version:
            raise ReachgymError(
                f"{self._path}: the policy was trained on env {self.env_version}, and this is env "
                f"{env}; use reachgym/Drive-{self.env_version}"
            )
        self._reader, self._due = FeatureReader(info["past"]), step_of(obs)
        if self._interface.observation == "route":
            self._line = line_of(info["past"], situation_of(obs))
        self._memory = None  # a recurrent network's state; None starts it afresh
        if self._tubes is not None:
            self._tubes.reset(info["past"], version_of(obs))

    def act(self, obs: Observation) -> Floats:
        """Acceleration and steering (2,)."""
        interface = self._interface
        # Read at every step: the reader follows the road's height from one to the next.
        seen: Any = obs if interface.observation == "dict" else self._reader.read(obs)
        if step_of(obs) >= self._due:
            if interface.observation == "route":
                wheelbase = situation_of(obs).model.wheelbase
                seen = np.append(seen, read_route(self._line, obs, wheelbase))
            if self._tubes is not None:
                seen = with_tubes(seen, obs, self._tubes.regular(obs))
            action, self._memory = self._network.predict(seen, self._memory, deterministic=True)
            self._action = to_continuous(action, interface.actions == "discrete")
            self._due = step_of(obs) + interface.action_repeat
        return self._action.astype(np.float32)
