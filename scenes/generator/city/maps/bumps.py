"""Speed bumps: where they lie, and how they slow a path."""

import numpy as np
from numpy.random import Generator

from ....._arrays import Floats
from ....roads import RoadType
from .network import Network

_SLOW = 12.0  # m/s: faster streets have none
_CLEAR = 12.0  # m from either end of a street


def add_bumps(rng: Generator, network: Network, share: float) -> None:
    """Lay a bump across this `share` of the slow streets. Some are so flat that few slow down."""
    for street in network.streets if share else ():
        if street.profile.speed < _SLOW and street.length > 2 * _CLEAR and rng.random() < share:
            station = rng.uniform(_CLEAR, street.length - _CLEAR)
            network.marks.append((RoadType.SPEED_BUMP, street.crosswalk(station)[1]))
            centre = street.place(np.array([station]), np.zeros(1))[0][0]
            network.bumps.append((centre, street.profile.kerb, rng.uniform(3.0, 10.0)))


def bump_speeds(network: Network, points: Floats, braking: float, zeal: float) -> Floats:
    """The most m/s at `points` (n, 2), 1 m apart, from which `braking` is enough for all bumps."""
    speeds, stations = np.full(len(points), np.inf), np.arange(len(points))
    for centre, reach, speed in network.bumps:
        distances = np.hypot(*(points - centre).T)
        if distances.min() < reach:
            room = distances.argmin() - stations
            slowing = np.sqrt((zeal * speed) ** 2 + 2 * braking * np.maximum(room - 2, 0))
            speeds = np.where(room > -4, np.minimum(speeds, slowing), speeds)
    return speeds
