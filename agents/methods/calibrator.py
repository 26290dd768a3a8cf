"""A released import path. New code takes these names from `reachgym`."""

from ...calibration.calibrator import Calibrator, Outcome, Query

__all__ = ["Calibrator", "Outcome", "Query"]
