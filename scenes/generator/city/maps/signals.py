"""The phases of a junction's lights, and how little of them a log knows."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ....._arrays import Floats
from ....roads import LIGHT_STATES, Lights
from ...stage import LOGGED, STEPS
from .network import AMBER, CLOCK, GREEN, RED, SETTLING, Network

ROUND = np.array([LIGHT_STATES.index(name) for name in ("go", "caution", "stop")])
ARROW = np.array([LIGHT_STATES.index(f"arrow_{name}") for name in ("go", "caution", "stop")])


@dataclass(frozen=True)
class Phases:
    """The signals of one of the two roads of a junction."""

    through: int
    left: int  # the same as `through` where left turns wait for a gap
    walk: int  # for those who walk along this road


def plan_phases(rng: Generator, network: Network, arrows: list[bool]) -> list[Phases]:
    """A cycle in which each road in turn has its left arrows, if any, and then its green."""
    amber, clearing = rng.uniform(3, 4.5), rng.uniform(1, 2.5)
    greens = [rng.uniform(8, 15), rng.uniform(20, 42), rng.uniform(7, 13), rng.uniform(13, 24)]
    spans = (np.array(greens) + amber + clearing) * [arrows[0], 1, arrows[1], 1]
    starts, cycle = np.cumsum(spans) - spans, spans.sum()
    now = CLOCK + rng.uniform(0, cycle)
    if rng.random() < 0.6:  # logs are chosen for their action, such as a queue that moves off
        now = CLOCK + starts[rng.choice([0, 1, 1, 2, 3])] + rng.uniform(-4, 9)

    def signal(phase: int, green: float, amber: float) -> int:
        since = (now - starts[phase]) % cycle
        closing = np.where(since < green + amber, AMBER, RED)
        return network.add_signal(np.where(since < green, GREEN, closing))

    plans = []
    for road, phase in enumerate((1, 3)):
        through = signal(phase, greens[phase], amber)
        left = signal(phase - 1, greens[phase - 1], amber) if arrows[road] else through
        plans.append(Phases(through, left, signal(phase, 0.6 * greens[phase], 0.0)))
    return plans


def seen_lights(rng: Generator, network: Network, ego: Floats) -> Lights:
    """The lights as logged by an ego with these poses (STEPS, 4).

    It reads those that face it until it has passed. Others may be worked out, unknown or absent.
    """
    rows, lanes, states = network.rows(), [], []
    sight, passed = rng.uniform(70, 130), rng.uniform(-25, 0)
    facing = np.column_stack([np.cos(ego[:, 2]), np.sin(ego[:, 2])])
    for approach in network.approaches:
        to_go = approach.centre - ego[:, :2]
        near = (np.hypot(*to_go.T) < sight) & ((to_go * facing).sum(axis=1) > passed)
        course = approach.lanes[0].points[1] - approach.lanes[0].points[0]
        aligned = facing[near.argmax()] @ course / np.hypot(*course)
        known, listed = (0.97, 1.0) if aligned > 0.7 else (0.45, 0.7)
        luck = rng.random() * (2.5 if aligned < -0.7 else 1.0)
        if luck > listed or not near.any():
            continue
        read = np.full(STEPS, luck < known)
        if rng.random() < 0.15:  # hidden for a while
            read[rng.integers(STEPS) :][: rng.integers(3, 40)] = False
        for lane in approach.lanes:
            if lane.mapped:
                names = ARROW if approach.arrows and lane.turn > 0 else ROUND
                shown = names[network.signals[lane.signal][SETTLING:][LOGGED]]
                states.append(np.where(near, shown * read, -1))
                lanes.append(lane)
    return Lights(
        np.array([lane.points[0] for lane in lanes]).reshape(-1, 2),
        np.array(states, np.int8).reshape(-1, STEPS),
        np.array([rows[lane] for lane in lanes], np.int64),
    )
