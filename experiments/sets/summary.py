"""Coverage and area of scored tubes, with standard errors by log."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import TUBE_DT, Floats
from ..._errors import ReachgymError
from ...calibration.pipeline import Pipeline
from ...calibration.prediction import GROUPS
from ...scenes.scene import Scene
from ..output.console import print_table
from ..scoring.statistics import with_error
from .scoring import ScoredForecast, score_scene


def _moments(total: Floats, count: Floats) -> Floats:
    return np.array([total, count, total * total, total * count, count * count, count > 0], float)


class _Ratio:
    """Σ total / Σ count at each step. Samples of one log go together, so logs are the units."""

    def __init__(self, steps: int) -> None:
        self._sums = np.zeros((6, steps))
        self._shared: dict[str, Floats] = {}  # total and count (2, steps) of logs of many scenes

    def add(self, total: Floats, count: Floats, log: str | None) -> None:
        if log is None:
            self._sums += _moments(total, count)
        else:
            self._shared[log] = self._shared.get(log, 0.0) + np.array([total, count])

    def figures(self, name: str) -> dict[str, list[float | None]]:
        total, count, total2, both, count2, logs = sum(
            (_moments(*sums) for sums in self._shared.values()), self._sums
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = total / count
            scatter = np.maximum(total2 - 2 * mean * both + mean**2 * count2, 0.0)
            error = np.sqrt(scatter * logs / (logs - 1)) / np.where(logs > 1, count, np.nan)
        named = {name: mean, f"{name}_se": error}
        return {key: [float(v) if np.isfinite(v) else None for v in a] for key, a in named.items()}


class SetSummary:
    """One method's figures, in memory that grows only with the logs that have several scenes."""

    def __init__(self, steps: int) -> None:
        self._joint, self._throughout, self._area = _Ratio(steps), _Ratio(steps), _Ratio(steps)
        self._horizon = _Ratio(1)
        self._groups = [(_Ratio(steps), _Ratio(steps)) for _ in GROUPS]
        self._forecasts = np.zeros(len(GROUPS), int)

    def add(self, scene: Sequence[ScoredForecast]) -> None:
        """Count the forecasts of one scene."""
        if not scene:
            return
        log = scene[0].log
        moments = np.sum([s.present.any(axis=0) for s in scene], axis=0)
        for ratio, field in ((self._joint, "covered"), (self._throughout, "covered_throughout")):
            joint = [(getattr(s, field) | ~s.present).all(0) & s.present.any(0) for s in scene]
            # As in the paper, each scene's rate counts once, however many moments it has.
            ratio.add(np.sum(joint, axis=0) / np.maximum(moments, 1), 1.0 * (moments > 0), log)
        whole = [s.covered_throughout.all() for s in scene if s.present.any()]
        self._horizon.add(
            np.array([sum(whole) / max(len(whole), 1)]), np.array([1.0 * bool(whole)]), log
        )
        present, covered, areas, groups = (
            np.concatenate([getattr(s, field) for s in scene])
            for field in ("present", "covered", "areas", "groups")
        )
        self._area.add((areas * present).sum(axis=0), present.sum(axis=0), log)
        self._forecasts += np.bincount(groups, minlength=len(GROUPS))
        for group, (coverage, area) in enumerate(self._groups):
            scored = present & (groups == group)[:, None]
            coverage.add((covered & scored).sum(axis=0), scored.sum(axis=0), log)
            area.add((areas * scored).sum(axis=0), scored.sum(axis=0), log)

    def figures(self) -> dict[str, Any]:
        """The method's entry in summary.json."""
        groups = zip(GROUPS, self._forecasts.tolist(), self._groups, strict=True)
        return {
            "forecasts": int(self._forecasts.sum()),
            **self._joint.figures("coverage"),
            **self._throughout.figures("coverage_all_frames"),
            **{key: only for key, (only,) in self._horizon.figures("coverage_horizon").items()},
            **self._area.figures("area"),
            "groups": {
                name: {"forecasts": count, **coverage.figures("coverage"), **area.figures("area")}
                for name, count, (coverage, area) in groups
            },
        }


def summarise(
    pipelines: Mapping[str, Pipeline], scored: Iterable[Mapping[str, Sequence[ScoredForecast]]]
) -> dict[str, dict[str, Any]]:
    """The figures of each pipeline, from its scored forecasts scene by scene."""
    summaries = {name: SetSummary(pipeline.config.steps) for name, pipeline in pipelines.items()}
    for scene in scored:
        for name, forecasts in scene.items():
            summaries[name].add(forecasts)
    figures = {name: summary.figures() for name, summary in summaries.items()}
    if not any(method["forecasts"] for method in figures.values()):
        raise ReachgymError("nothing to score: no usable scene has a road user besides the ego")
    return figures


def measure(
    pipelines: Mapping[str, Pipeline], scenes: Iterable[Scene]
) -> dict[str, dict[str, Any]]:
    """Score the pipelines on `scenes` as one stream, all on the same samples."""
    return summarise(pipelines, (score_scene(scene, pipelines) for scene in scenes))


def print_steps(title: str, rows: Mapping[str, Mapping[str, Any]], key: str) -> None:
    """Print one figure at every step, with its standard error, for each of `rows`."""
    steps = max(len(row[key]) for row in rows.values())
    digits = 1 if key == "area" else 3

    def cells(row: Mapping[str, Any]) -> list[str]:
        known = [with_error(*p, digits) for p in zip(row[key], row[f"{key}_se"], strict=True)]
        return known + ["-"] * (steps - len(known))  # a published row has its own horizon

    print_table(
        title,
        ["method", *(f"{TUBE_DT * (k + 1):g} s" for k in range(steps))],
        [[name, *cells(row)] for name, row in rows.items()],
    )


def print_sets(methods: Mapping[str, Mapping[str, Any]]) -> None:
    """Print coverage and area by step, and coverage by group."""
    print_steps("Joint coverage of the guarded road users", methods, "coverage")
    print_steps("The same, over all five frames of each step", methods, "coverage_all_frames")
    print_table(
        "The same, over all frames of the horizon at once",
        ["method", "coverage"],
        [
            [name, with_error(m["coverage_horizon"], m["coverage_horizon_se"], 3)]
            for name, m in methods.items()
        ],
    )
    print_steps("Tube area per road user, m²", methods, "area")
    print_groups(methods)


def print_groups(methods: Mapping[str, Mapping[str, Any]]) -> None:
    """Print each group's coverage at its worst step, and its area at the last."""

    def cell(group: Mapping[str, Any]) -> str:
        rates = [rate for rate in group["coverage"] if rate is not None]
        if not rates or group["area"][-1] is None:
            return "-"
        return f"{min(rates):.3f}, {group['area'][-1]:.0f} m²"

    counts = next(iter(methods.values()))["groups"]
    print_table(
        "By group: one road user's coverage at the worst step, and the last tube's area",
        ["method", *(f"{name} ({counts[name]['forecasts']})" for name in GROUPS)],
        [[name, *map(cell, method["groups"].values())] for name, method in methods.items()],
    )
