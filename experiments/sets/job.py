"""What `sets` and the studies of sets share: their inputs and their files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..._arrays import DT, TUBE_DT
from ..._errors import ReachgymError, SceneError
from ...calibration.config import PipelineConfig
from ...calibration.methods.catalogue import as_stored
from ...calibration.pipeline import Pipeline, as_forecaster
from ...scenes.notes import safety_notes
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from ..output.console import warn
from ..output.files import provenance, write_csv
from ..output.notes import NoteTally
from ..output.reading import readable_scenes
from ..scoring.results import SUMMARY, write_versioned
from .scoring import FIRST_SCORED, SharedForecaster

_FIGURES = ("coverage", "coverage_se", "area", "area_se")


class SetJob:
    """The scenes and pipeline settings of one measurement."""

    def __init__(
        self, source: SceneSource, options: dict[str, Any], selection: dict[str, Any]
    ) -> None:
        """`options` are fields of PipelineConfig; `selection` says how the scenes were named."""
        self.source, self.options, self._selection = source, options, selection
        spec = as_stored(PipelineConfig(**options)).forecaster
        self._forecaster = SharedForecaster(as_forecaster(spec))
        self.skipped: list[dict[str, str]] = []  # so far in the last pass
        self.notes = NoteTally()  # likewise

    def pipeline(self, **changes: Any) -> Pipeline:
        """A pipeline with the chosen settings but for `changes`. All share their forecasts."""
        return Pipeline(**(self.options | {"forecaster": self._forecaster} | changes))

    def scenes(self, description: str, seconds: float | None = None) -> Iterator[Scene]:
        """One pass over the scenes that last `seconds`; by default, long enough to be scored."""
        needed = seconds or FIRST_SCORED * DT + self.options["horizon"]
        self.skipped, self.notes = [], NoteTally()

        def skip(file: str, cause: str) -> None:
            warn(f"skipped {cause}")
            self.skipped.append({"file": file, "cause": cause})

        def require(scene: Scene) -> None:
            if scene.duration < needed - DT / 2:
                raise SceneError(
                    f"{scene.name}: too short: it has {scene.duration:.1f} s of log, "
                    f"and {needed:.1f} s are needed"
                )

        for _, scene in readable_scenes(self.source, description, skip, require):
            self.notes.add(scene.name, safety_notes(scene))
            yield scene
        if len(self.skipped) == len(self.source):
            raise ReachgymError(f"no usable scene; the first: {self.skipped[0]['cause']}")

    def write(self, out: Path, methods: Mapping[str, Mapping[str, Any]], **extra: Any) -> None:
        """Write summary.json, with `extra` at its top level, and sets.csv."""
        summary = {
            "config": self._selection | self.options | {"methods": list(methods)},
            "forecaster": self._forecaster.name,
            "versions": provenance(),
            "scenes": len(self.source) - len(self.skipped),
            "skipped": self.skipped,
            "notes": self.notes.entries(),
            "methods": methods,
        }
        write_versioned(out / SUMMARY, summary | extra)
        rows = (
            [name, group, TUBE_DT * (k + 1), *(figures[key][k] for key in _FIGURES)]
            for name, method in methods.items()
            for group, figures in ({"joint": method} | method["groups"]).items()
            for k in range(len(method["coverage"]))
        )
        write_csv(out / "sets.csv", ["method", "group", "seconds", *_FIGURES], rows)

    def closing_line(self, out: Path) -> str:
        """How many scenes were used and skipped, and where the results are."""
        skipped = len(self.skipped)
        return f"{len(self.source) - skipped} scenes, {skipped} skipped. Results are in {out}"
