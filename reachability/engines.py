"""The reach engines as the pipeline uses them."""

import time

import numpy as np

from .bounds import ControlBounds, ReachEngine
from .polygon import PolygonEngine
from .tubes import Tubes, concatenate

_POLYGON = PolygonEngine()


class EngineChoice:
    """Sends road users to the chosen engine, and times the work.

    The Hamilton-Jacobi engine is thousands of times slower, so as in the paper only the guarded
    road users go to it. The others go to the polygon engine.
    """

    def __init__(self, engine: str | ReachEngine) -> None:
        self._guarded_only = engine == "hj"
        if engine == "hj":
            from .hj.engine import HJEngine

            engine = HJEngine()
        self._engine = _POLYGON if isinstance(engine, str) else engine
        self._chosen: int | None = None
        self.seconds = 0.0

    def begin(self, guarded: int, *, warming_up: bool) -> None:
        """Start a query with so many guarded rows first. Warm-up tubes reach no planner."""
        self._chosen = (0 if warming_up else guarded) if self._guarded_only else None
        self.seconds = 0.0

    def tubes(self, bounds: ControlBounds) -> Tubes:
        """The tubes of all rows, in their order."""
        began = time.perf_counter()
        if self._chosen is None:
            tubes = self._engine.tubes(bounds)
        else:
            first = np.arange(len(bounds.start)) < self._chosen
            parts = ((self._engine, first), (_POLYGON, ~first))
            tubes = concatenate([engine.tubes(bounds.select(rows)) for engine, rows in parts])
        self.seconds += time.perf_counter() - began
        return tubes
