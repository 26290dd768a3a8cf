"""What `sets` and the studies of sets share: their inputs and their files."""

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .._arrays import DT, TUBE_DT
from .._errors import ReachgymError
from ..agents.pipeline import Pipeline
from ..forecasting.loading import load_forecaster
from ..scenes.scene import Scene
from .commands.pipeline_options import pipeline_options
from .commands.scene_options import selected_scenes
from .output import provenance, write_csv, write_json
from .set_scoring import FIRST_SCORED, SharedForecaster, usable_scenes

_FORMAT_VERSION = 1
_FIGURES = ("coverage", "coverage_se", "area", "area_se")


class SetJob:
    """The scenes and pipeline settings that a command's flags choose."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.options = pipeline_options(args)
        self._source = selected_scenes(args)
        self._selection = {"scenes": args.scenes or ["generated"], "limit": args.limit}
        self._forecaster = SharedForecaster(load_forecaster(self.options["forecaster"]))
        self._skipped: list[dict[str, str]] = []

    def pipeline(self, **changes: Any) -> Pipeline:
        """A pipeline with the chosen settings but for `changes`. All share their forecasts."""
        return Pipeline(**(self.options | {"forecaster": self._forecaster} | changes))

    def scenes(self, description: str, seconds: float | None = None) -> Iterator[Scene]:
        """One pass over the scenes that last `seconds`; by default, long enough to be scored."""
        seconds = seconds or FIRST_SCORED * DT + self.options["horizon"]
        self._skipped = []
        yield from usable_scenes(self._source, description, seconds, self._skipped)
        if len(self._skipped) == len(self._source):
            raise ReachgymError(f"no usable scene; the first: {self._skipped[0]['cause']}")

    def write(self, out: Path, methods: Mapping[str, Mapping[str, Any]], **extra: Any) -> None:
        """Write summary.json, with `extra` at its top level, and sets.csv."""
        summary = {
            "format_version": _FORMAT_VERSION,
            "config": self._selection | self.options | {"methods": list(methods)},
            "forecaster": self._forecaster.name,
            "versions": provenance(),
            "scenes": len(self._source) - len(self._skipped),
            "skipped": self._skipped,
            "methods": methods,
        }
        write_json(out / "summary.json", summary | extra)
        rows = (
            [name, group, TUBE_DT * (k + 1), *(figures[key][k] for key in _FIGURES)]
            for name, method in methods.items()
            for group, figures in ({"joint": method} | method["groups"]).items()
            for k in range(len(method["coverage"]))
        )
        write_csv(out / "sets.csv", ["method", "group", "seconds", *_FIGURES], rows)

    def closing_line(self, out: Path) -> str:
        """How many scenes were used and skipped, and where the results are."""
        skipped = len(self._skipped)
        return f"{len(self._source) - skipped} scenes, {skipped} skipped. Results are in {out}"
