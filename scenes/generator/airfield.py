"""Aircraft that taxi near a runway, for the runway-incursion warning."""

import numpy as np
from numpy.random import Generator

from ..._arrays import DT, Floats, rotate
from ..tracks import Tracks, TrackType
from .catalogue import seeded
from .curves import drift, ease, integrate
from .sensor import logged_states
from .stage import moved, poses_along, random_placement

STREAM = 1000  # of random numbers, apart from those of the kinds of scene
HALF_WIDTH = 22.5  # m of the runway, which lies along x
EXIT_SPACING = 260.0  # m of runway for each aircraft
SEPARATION = 60.0  # m between aircraft, at least
PATH = 900  # m of taxiway laid for each aircraft

INTENTS = {
    "cross": 0.25,
    "stop, then cross": 0.12,
    "hold": 0.28,
    "turn away": 0.23,
    "parallel": 0.12,
}


def generate_taxi(seed: int) -> tuple[Tracks, Floats]:
    """30 to 40 s of 3 to 5 aircraft, as vehicles, and the corners (4, 2) of the runway in m.

    All start off the runway. Some hold short, turn away or run parallel, and some cross it.
    """
    rng = seeded(seed, STREAM)
    count, steps = int(rng.integers(3, 6)), int(rng.integers(301, 402))
    lengths = rng.uniform(9, 32, count)
    poses = _fleet(rng, steps + 1, lengths)
    poses[..., :3] += rng.normal(0, (0.008, 0.008, 0.002), (count, steps + 1, 3))
    origin, angle = random_placement(rng)
    tracks = Tracks(
        np.arange(count),
        np.full(count, TrackType.VEHICLE),
        np.column_stack([lengths, lengths * rng.uniform(0.9, 1.15, count)]),
        moved(logged_states(poses), origin, angle),
        np.ones((count, steps), np.bool_),
    )
    start, end = -EXIT_SPACING, EXIT_SPACING * count
    runway = np.column_stack([[start, end, end, start], HALF_WIDTH * np.array([-1, -1, 1, 1])])
    return tracks, origin + rotate(runway, angle)


def _fleet(rng: Generator, steps: int, lengths: Floats) -> Floats:
    """Poses (N, steps, 4) of aircraft on alternate sides of the runway that keep apart."""
    fleet: list[Floats] = []
    while (row := len(fleet)) < len(lengths):
        poses = _taxi(rng, steps, lengths[row])
        poses[:, 1:3] *= (-1) ** row
        poses[:, 0] += EXIT_SPACING * row
        if all(np.hypot(*(poses - other)[:, :2].T).min() > SEPARATION for other in fleet):
            fleet.append(poses)
    return np.array(fleet)


def _taxi(rng: Generator, steps: int, length: float) -> Floats:
    """Poses (steps, 4) of an aircraft that starts below the runway, which it nears at x = 0."""
    intent = rng.choice(list(INTENTS), p=list(INTENTS.values()))
    pace = rng.uniform(5, 10)
    path, near = _taxiway(rng, intent, pace, HALF_WIDTH + length / 2 + rng.uniform(12, 35))
    bend = np.hypot(*np.diff(path, 2, axis=0, prepend=path[:1], append=path[-1:]).T)
    limit = np.sqrt(rng.uniform(0.8, 1.4) / (bend + 1e-6))
    limit[:2] = limit[-2:] = np.inf
    lead = rng.uniform(5, 10) if intent == "stop, then cross" else rng.uniform(9, 20)  # s to `near`
    station, speed, pedal = near - pace * lead, pace, 0.0
    wait = {"hold": np.inf, "stop, then cross": rng.uniform(1, 4)}.get(intent, 0.0)
    braking, stations = rng.uniform(0.5, 1.1), np.empty(steps)
    for step, wish in enumerate(pace * np.exp(0.07 * drift(rng, steps, 60))):
        stations[step] = station
        ahead = limit[int(station) : int(station) + 80]
        wish = min(wish, np.sqrt(ahead**2 + braking * np.arange(len(ahead))).min())
        wanted = np.clip(0.5 * (wish - speed), -1.5, 0.7)
        needed = speed**2 / (2 * max(near - station, 0.3))
        if wait > 0 and (needed > 0.8 * braking or near - station < 5):
            wanted = -max(needed, 0.2)
            wait -= DT * (speed == 0)
        pedal += (wanted - pedal) * DT / 0.6
        speed = max(speed + pedal * DT, 0.0)
        station += speed * DT
    return poses_along(path, stations)


def _taxiway(rng: Generator, intent: str, pace: float, holding: float) -> tuple[Floats, int]:
    """A path (PATH, 2), and the station at which it comes to `holding` m from the centre line."""
    near, stations = PATH // 3, np.arange(PATH)
    turn = rng.uniform(35, 55)  # m that a turn takes
    approach = (
        np.pi / 2 if rng.random() < 0.7 else rng.uniform(0.6, 1.2)
    )  # square, or an angled exit
    heading = np.full(PATH, 0.0 if intent == "parallel" else approach)
    if intent == "turn away":
        heading *= 1 - ease((stations - near + turn) / turn)
    elif rng.random() < 0.5:  # comes off a parallel taxiway
        heading *= ease((stations - near + turn + pace * rng.uniform(2, 6)) / turn)
    path = integrate(np.zeros(2), heading, 1.0)
    return path - path[near] - (0.0, holding), near
