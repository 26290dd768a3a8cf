"""How the drivers and the logs of a city kind differ from those of `city` itself."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Temper:
    """The defaults are those of `city`, and draw no random numbers."""

    restless: bool = False  # habits differ by town, the pedal twitches, and label noise varies
    habits: dict[str, float] = field(default_factory=dict)  # factors on their medians
    liveliness: tuple[float, float] = (0.35, 20.0)  # a + limit / b scales the pedal and cornering
    at_sign: tuple[float, float] = (-0.1, 1.4)  # m kept from a stop sign's line: mean, deviation
    unwinding: float = 0.0  # the share by which a bend is taken faster, for each rad just turned
    bumps: float = 0.0  # the share of slow streets that have a speed bump
    slips: float = 0.0  # the share of moving vehicles whose label slides along them for a while


STEADY = Temper()
_BOLDER = {"acceleration": 1.05, "lag": 1.2, "reaction": 0.8, "caution": 0.7, "wander": 1.1}
TEMPERS = {
    "restless": Temper(restless=True, habits=_BOLDER),
    "brisk": Temper(
        restless=True,
        habits=_BOLDER | {"acceleration": 1.1, "cornering": 1.05, "caution": 0.6},
        liveliness=(0.5, 26.0),
        at_sign=(0.9, 1.5),
        unwinding=0.4,
        bumps=0.4,
        slips=0.025,
    ),
}
