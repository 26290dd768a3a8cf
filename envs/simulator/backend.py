"""The simulators that can move the ego and find what it touches."""

from typing import Protocol

from ..._errors import ReachgymError, require_choice
from .world import World, step_world

BACKENDS = ("embedded", "nocturne")


class Backend(Protocol):
    """Steps a world. Rewards, metrics and observations are read from the world afterwards."""

    def load(self, world: World) -> None:
        """Start an episode."""
        ...

    def step(self, world: World, acceleration: float, steering: float) -> None:
        """Advance the clock by one step, and fill that step's row of the trail."""
        ...


class EmbeddedBackend:
    """Our own simulator, whose whole state is the world."""

    def load(self, world: World) -> None:
        """Start an episode."""

    def step(self, world: World, acceleration: float, steering: float) -> None:
        """Advance by 0.1 s under an acceleration in m/s² and a steering angle in rad."""
        step_world(world, acceleration, steering)


def make_backend(name: str, version: int = 0) -> Backend:
    """The backend of that name."""
    require_choice("backend", name, BACKENDS)
    if name == "embedded":
        return EmbeddedBackend()
    if version > 0:
        raise ReachgymError(
            "Nocturne has the dynamics of v0 alone; use v0, or the embedded backend"
        )
    from .nocturne import NocturneBackend

    return NocturneBackend()
