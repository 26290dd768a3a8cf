"""Trained policies as traffic."""

from typing import Any

from ..._arrays import Floats
from ..._errors import ReachgymError
from ...envs.actions import to_continuous
from ...envs.batched.extensions import Features
from ..learned.shipped import Network
from ..learned.storage import load_policy
from .routes import RouteFeatures


class PolicyTraffic:
    """The policy `ppo` or `sb3:PATH`, driving the car of the env version that it was trained on."""

    def __init__(self, name: str) -> None:
        self._network: Any
        if name == "ppo":
            self._network, self._discrete, seen = Network(), False, "route"
            self.version, self.hold = 1, self._network.action_repeat
        else:
            self._network, interface = load_policy(name.removeprefix("sb3:"))
            self._discrete, seen = interface.actions == "discrete", interface.observation
            self.version, self.hold = int(interface.env == "v1"), interface.action_repeat
            if interface.tubes or seen == "dict" or hasattr(self._network, "lstm_actor"):
                raise ReachgymError(
                    f"{name}: cannot drive the traffic; that takes a policy with no memory, "
                    "trained on DriveFlat without tubes"
                )
        self.observation = "features" if seen == "route" else seen
        self.features: tuple[Features, ...] = (RouteFeatures(),) if seen == "route" else ()

    def act(self, obs: Floats) -> Floats:
        """Acceleration and steering (n, 2) for observations (n, size)."""
        actions = self._network.predict(obs, deterministic=True)[0]
        return to_continuous(actions, self._discrete, (len(obs),))
