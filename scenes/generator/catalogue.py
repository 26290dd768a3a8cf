"""Generated scenes by kind and seed, and the text that names a range of them."""

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ..._errors import ReachgymError, require_choice
from ..scene import Scene

if TYPE_CHECKING:
    from .stage import Play

CITY_KINDS = ("city", "arterial", "side-road", "neighbourhood", "car-park", "freeway")
# A kind's place here seeds its scenes, so new kinds go at the end.
KINDS = (
    *("mixed", "hard", "intersection", "signals", "stop-signs", "street", "highway", "merge"),
    *CITY_KINDS,
    *("restless", "brisk"),
)
DEFAULT_COUNT = 20

_SPEC = re.compile(r"generated(?::([^\d:@-][^:@]*))?(?::(\d{1,9}))?(?:@(\d{1,18}))?", re.ASCII)


def scene_name(seed: int, kind: str = "mixed") -> str:
    """The name of a generated scene in tables and reports."""
    return f"generated-{kind}-{seed}"


def parse_spec(text: str) -> tuple[str, range]:
    """The kind and seeds that `generated[:KIND][:COUNT][@FIRST_SEED]` stands for."""
    match = _SPEC.fullmatch(text)
    if match is None:
        raise ReachgymError(
            f"{text!r} is not of the form generated[:KIND][:COUNT][@FIRST_SEED], "
            "such as generated:hard:100@500 (COUNT has at most 9 digits, FIRST_SEED 18)"
        )
    kind, count, first = match[1] or "mixed", int(match[2] or DEFAULT_COUNT), int(match[3] or 0)
    require_choice("kind of generated scene", kind, KINDS)
    if count == 0:
        raise ReachgymError(f"{text!r} asks for no scenes; COUNT must be at least 1")
    return kind, range(first, first + count)


def seeded(seed: int, stream: int) -> Generator:
    """The random numbers of one seed. Each `stream` has its own."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ReachgymError(f"a seed must be a whole number from 0 up, not {seed!r}")
    return np.random.default_rng([stream, int(seed)])


def generate_scene(seed: int, kind: str = "mixed") -> Scene:
    """The scene of 91 steps with this seed and kind. Its last track is the ego."""
    from .recording import record  # naming scenes needs neither numba nor shapely

    require_choice("kind of generated scene", kind, KINDS)
    rng = seeded(seed, KINDS.index(kind))
    draw = _recipe(rng, kind)
    while True:  # about nine draws in ten succeed, and half of the hard ones
        play = draw(rng)
        if play is not None:
            return record(rng, play, scene_name(seed, kind))


def _recipe(rng: Generator, kind: str) -> "Callable[[Generator], Play | None]":
    """Choose the layout or hazard once, so that failed draws do not change their shares."""
    if kind in (*CITY_KINDS, "restless", "brisk"):
        from .city.casting import recipe

        return recipe(rng, kind)
    from .basic import staging

    if kind == "intersection":
        return staging.two_cars
    if kind == "hard":
        shares = [share for *_, share in staging.HAZARDS.values()]
        return partial(staging.hard, hazard_name=rng.choice(list(staging.HAZARDS), p=shares))
    if kind == "mixed":
        shares = [share for _, share in staging.LAYOUTS.values()]
        kind = rng.choice(list(staging.LAYOUTS), p=shares)
    return partial(staging.everyday, layout_name=kind)
