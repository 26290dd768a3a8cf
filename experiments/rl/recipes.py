"""The settings of PPO."""

from collections.abc import Mapping
from dataclasses import dataclass, field

ACTION_REPEAT = 2


@dataclass(frozen=True)
class Recipe:
    """How a policy is trained. An update learns from `rollout` actions of each of `worlds`."""

    observation: str = "features"
    reward: Mapping[str, float] = field(default_factory=dict)
    straying: float = 0.0  # taken from an action's reward, times the squared feature of its offset
    worlds: int = 120
    rollout: int = 64
    pool: int = 256  # scenes in memory
    layers: tuple[int, ...] = (64, 64)
    log_std: tuple[float, float] = (-1.5, -1.5)  # at SB3's 0, a car is off the road in a second
    cloned: float = 0.0  # actions of the logged drivers that are learned first, for each of PPO's
    retries: int = 0  # more episodes in a scene, once one has gone wrong there
    batch: int = 960
    epochs: int = 4
    learning_rate: float = 1e-3  # at its highest; it falls to 0
    warm_up: float = 0.0  # the share of updates over which it first rises
    discount: float = 0.98
    gae_lambda: float = 0.9

    @property
    def update_steps(self) -> int:
        """The actions that one update learns from."""
        return self.worlds * self.rollout

    def rate(self, update: int, updates: int) -> float:
        """The learning rate of an update, counted from 0."""
        rising = min((update + 1) / max(self.warm_up * updates, 1.0), 1.0)
        return self.learning_rate * rising * (1.0 - update / updates)


RECIPES = {
    "quick": Recipe(),
    "long": Recipe(
        observation="route",
        reward={"collision": 20.0, "offroad": 30.0, "comfort": 1.0, "pace": 0.2},
        straying=0.3,
        worlds=1024,
        rollout=32,
        pool=2048,
        layers=(128, 128),
        log_std=(-1.4, -3.5),
        cloned=0.01,
        retries=24,
        discount=0.99,
        batch=2048,
        epochs=2,
        learning_rate=5e-4,
        warm_up=0.04,
    ),
}
