"""What the envs take from outside: more features, a shield, and a policy for the traffic."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol

from ..._arrays import Bools, Floats, Ints
from ..simulator.pool import Staged
from .kernels import Item, Worlds, put_item, repeated


class Extension(Protocol):
    """Keeps something for each slot of a list of worlds."""

    def start(self, worlds: Worlds, slots: int, slot: int, staged: Staged, seat: int) -> None:
        """An episode begins in one of `slots`. Seat 0 is the scene's ego, and i `others[i - 1]`."""
        ...


class Features(Extension, Protocol):
    """Appends `size` numbers in [-1, 1] to the observation."""

    size: int

    def write(self, worlds: Worlds, chosen: Ints, first: int, out: Floats) -> None:
        """Fill the chosen rows of `out` from column `first` on. Threads call this at once."""
        ...


class Shield(Extension, Protocol):
    """Replaces unsafe actions."""

    def check(self, worlds: Worlds, chosen: Ints, actions: Floats, intervened: Bools) -> None:
        """Change the chosen rows of `actions` (slots, 2) where needed. Threads call it at once."""
        ...


class TrafficPolicy(Protocol):
    """Drives vehicles from DriveFlat's observation."""

    version: int  # of the env whose cars and observation it knows
    hold: int  # steps between its actions
    observation: str
    features: tuple[Features, ...]

    def act(self, obs: Floats) -> Floats:
        """Acceleration and steering (n, 2) for observations (n, size)."""
        ...


@dataclass(frozen=True)
class Extensions:
    """All that one env is given. None of it may serve a second env."""

    features: tuple[Features, ...] = ()
    shield: Shield | None = None
    traffic: TrafficPolicy | None = None


NONE = Extensions()


class Slots(Generic[Item]):
    """An item for each slot, as a typed list. A copy is empty, and is filled by starting again."""

    def __init__(self) -> None:
        self.items: Any = None

    def __getstate__(self) -> dict[str, None]:
        return {"items": None}

    def put(self, slots: int, slot: int, item: Item) -> None:
        """Set one item. The first also fills the other slots."""
        if self.items is None:
            self.items = repeated(item, slots)
        put_item(self.items, slot, item)
