"""The two reach engines checked against each other and against sampled paths."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..._arrays import TUBE_DT, Floats
from ..bounds import ControlBounds, ReachEngine
from ..polygon import PolygonEngine
from ..tubes import Tubes
from .engine import HJEngine

_STEPS = 6
_FINE = 20  # integration steps in half a second
_LEAST_AREA = 20.0  # m²: smaller tubes are mostly margin, and their areas are not compared


@dataclass(frozen=True)
class CrossCheck:
    """What `cross_check` found."""

    cases: int
    paths: int
    hj_escapes: int  # paths that left an HJ tube at any moment
    polygon_escapes: int
    least_ratio: float  # HJ area over polygon area, among polygon tubes over 20 m²
    greatest_ratio: float
    hj_seconds: float  # median processor time for one road user, once compiled
    polygon_seconds: float


def cross_check(
    seeds: Iterable[int] = range(50), paths: int = 2000, advance: Callable[[], None] | None = None
) -> CrossCheck:
    """Run both engines on one case for each seed, and sample `paths` paths in each case.

    `advance` is called after each case, for a progress bar.
    """
    engines = HJEngine(), PolygonEngine()
    escapes, seconds, ratios = [], [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        bounds = _random_case(rng)
        if not seconds:
            for engine in engines:
                engine.tubes(bounds)  # compiles
        runs = _timed(engines[0], bounds, 1), _timed(engines[1], bounds, 100)
        positions = _extreme_paths(bounds, paths, rng)
        escapes.append([_escapes(t, positions) for t, _ in runs])
        seconds.append([spent for _, spent in runs])
        hj, polygon = (t.areas() for t, _ in runs)
        ratios.extend(hj[polygon > _LEAST_AREA] / polygon[polygon > _LEAST_AREA])
        if advance:
            advance()
    lost, medians = np.sum(escapes, axis=0).tolist(), np.median(seconds, axis=0).tolist()
    return CrossCheck(
        cases=len(seconds),
        paths=len(seconds) * paths,
        hj_escapes=lost[0],
        polygon_escapes=lost[1],
        least_ratio=float(min(ratios, default=np.nan)),
        greatest_ratio=float(max(ratios, default=np.nan)),
        hj_seconds=medians[0],
        polygon_seconds=medians[1],
    )


def _random_case(rng: np.random.Generator) -> ControlBounds:
    """A car at 0 to 35 m/s, with boxes up to ±6 m/s² and ±1.5 rad/s that change at each step."""
    start = np.array([[*rng.uniform(-5e3, 5e3, 2), rng.uniform(-np.pi, np.pi), rng.uniform(0, 35)]])
    middle = rng.normal(0, [0.8, 0.1]) + rng.normal(0, [0.5, 0.05], (1, _STEPS, 2))
    half = np.array([6.0, 1.5]) * rng.random(2) ** [1, 2] * rng.uniform(0.3, 1, (1, _STEPS, 2))
    return ControlBounds(start, np.array([False]), middle - half, middle + half)


def _extreme_paths(bounds: ControlBounds, count: int, rng: np.random.Generator) -> Floats:
    """Positions (K, count, n, 2) of paths like those that trace a tube's boundary.

    Each control starts at one end of its box, and from a random moment may take the other end or
    a value in between.
    """
    total, dt = _STEPS * _FINE, TUBE_DT / _FINE
    first = rng.integers(0, 2, (count, 1, 2))
    second = np.where(rng.random(first.shape) < 0.5, 1 - first, rng.random(first.shape))
    share = np.where(
        np.arange(total)[:, None] < rng.integers(0, 3 * total // 2, first.shape), first, second
    )
    low, high = (np.repeat(b[0], _FINE, axis=0) for b in (bounds.low, bounds.high))
    change = dt * (low + share * (high - low))
    ends = bounds.start[0, [3, 2]] + change.cumsum(axis=1)
    moves = np.zeros((count, total + 1), complex)
    for node in 0.5 + np.array([-1, 1]) / np.sqrt(12):  # two-point Gauss quadrature
        speed, heading = np.moveaxis(ends - node * change, -1, 0)
        moves[:, 1:] += dt / 2 * speed * np.exp(1j * heading)
    path = moves.cumsum(axis=1)
    points = bounds.start[0, :2] + np.stack([np.real(path), np.imag(path)], axis=-1)
    return np.stack([points[:, k * _FINE : (k + 1) * _FINE + 1] for k in range(_STEPS)])


def _escapes(tubes: Tubes, positions: Floats) -> int:
    held = [tubes.contains(points.reshape(-1, 2), k) for k, points in enumerate(positions)]
    return int((~np.reshape(held, positions.shape[:3]).all(axis=(0, 2))).sum())


def _timed(engine: ReachEngine, bounds: ControlBounds, repeats: int) -> tuple[Tubes, float]:
    began = time.process_time()
    tubes = [engine.tubes(bounds) for _ in range(repeats)]
    return tubes[0], (time.process_time() - began) / repeats
