"""The paper's case study: its sets with and without the forecast's covariance as features.

Both variants start cold and run at several miss rates. Their areas are compared at equal
coverage, by interpolating between those runs.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..._arrays import TUBE_DT, Floats
from ...calibration.config import PipelineConfig
from ...calibration.methods.paper import FEATURES, PaperSets
from ...calibration.pipeline import Pipeline
from ...scenes.scene import Scene
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import print_table, say
from ..output.files import save_figure
from ..scoring.statistics import with_error
from ..sets.job import SetJob
from ..sets.scoring import ScoredForecast, score_scene
from ..sets.summary import summarise

_VARIANTS = {"without covariance": False, "with covariance": True}
_RATE_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the chosen miss rate
_BOUNDS = ("lower", "upper")
_CONTROLS = ("acceleration", "yaw rate")

Example = tuple[Scene, dict[str, ScoredForecast]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The study's flags."""
    add_scene_arguments(parser)
    add_output_arguments(parser)
    add_pipeline_arguments(parser)
    parser.set_defaults(calibration="cold")


def main(args: argparse.Namespace) -> None:
    """Compare the variants, and show what the regression learned."""
    job = set_job(args)
    rates = [args.miss_rate * factor for factor in _RATE_FACTORS if args.miss_rate * factor < 1]
    pipelines = {f"{name} {r}": _pipeline(job, name, r) for name in _VARIANTS for r in rates}
    chosen = {name: f"{name} {args.miss_rate}" for name in _VARIANTS}
    out = prepare_output(args)
    examples: list[Example] = []

    def score(scene: Scene) -> dict[str, list[ScoredForecast]]:
        scored = score_scene(scene, pipelines)
        firsts = {name: scored[key][0] for name, key in chosen.items() if scored[key]}
        # The picture shows the last scene with a moving road user, when most has been learned.
        if firsts and (not examples or next(iter(firsts.values())).groups.any()):
            examples[:] = [(scene, firsts)]
        return scored

    figures = summarise(pipelines, map(score, job.scenes("scoring sets")))
    methods = {name: figures[key] for name, key in chosen.items()}
    runs = {name: [figures[f"{name} {rate}"] for rate in rates] for name in _VARIANTS}
    coverage, areas = _at_equal_coverage(runs, 1 - args.miss_rate)
    weights = pipelines[chosen["with covariance"]].snapshot()["wheeled"]
    learned = _coefficients(weights[: PipelineConfig(**job.options).steps].mean(axis=0))
    job.write(out, methods, equal_coverage={"coverage": coverage, "area": areas}, learned=learned)
    _draw(out / "features", examples[0])
    _print(methods, coverage, areas, learned, args.horizon)
    say(job.closing_line(out))


def _pipeline(job: SetJob, variant: str, rate: float) -> Pipeline:
    config = PipelineConfig.from_options(job.options | {"miss_rate": rate})
    return job.pipeline(method=PaperSets(config, covariance=_VARIANTS[variant]), miss_rate=rate)


def _at_equal_coverage(
    runs: Mapping[str, list[dict[str, Any]]], wanted: float
) -> tuple[float | None, dict[str, float | None]]:
    """The coverage nearest to `wanted` that both variants span, and their last areas there."""
    curves = {
        name: np.array(sorted((run["coverage"][-1] or 0.0, run["area"][-1] or 0.0) for run in some))
        for name, some in runs.items()
    }
    low, high = max(c[0, 0] for c in curves.values()), min(c[-1, 0] for c in curves.values())
    if low > high:
        return None, dict.fromkeys(runs)
    coverage = float(np.clip(wanted, low, high))
    return coverage, {name: float(np.interp(coverage, *curve.T)) for name, curve in curves.items()}


def _coefficients(weights: Floats) -> dict[str, dict[str, float]]:
    """Weights (2, 2, F) by bound, control and feature, under their names."""
    return {
        f"{control}, {bound}": dict(zip(FEATURES, weights[b, c].tolist(), strict=True))
        for c, control in enumerate(_CONTROLS)
        for b, bound in enumerate(_BOUNDS)
    }


def _print(
    methods: Mapping[str, Mapping[str, Any]],
    coverage: float | None,
    areas: Mapping[str, float | None],
    learned: Mapping[str, Mapping[str, float]],
    horizon: float,
) -> None:
    print_table(
        f"The tube that ends at {horizon:g} s",
        ["features", "coverage", "area, m²", f"area at coverage {with_error(coverage, None)}"],
        [
            [
                name,
                with_error(method["coverage"][-1], method["coverage_se"][-1]),
                with_error(method["area"][-1], method["area_se"][-1], 0),
                with_error(areas[name], None, 0),
            ]
            for name, method in methods.items()
        ],
    )
    print_table(
        "Learned coefficients for vehicles, mean over the steps (units: 1 m/s², 0.03 rad/s)",
        ["bound", *FEATURES],
        [[name, *row.values()] for name, row in learned.items()],
    )


def _draw(path: Path, example: Example) -> None:
    from matplotlib.figure import Figure

    from ...envs.drawing.shapes import draw_boxes, draw_roads, track_colours
    from ..pictures.overlays import draw_tubes, tube_legend

    scene, scored = example
    tracks, first = scene.tracks, next(iter(scored.values()))
    now = tracks.valid[:, first.step]
    last = first.tubes.steps - 1
    shapes = [s.tubes.geometry(row, last) for s in scored.values() for row in range(len(s.ids))]
    corners = np.vstack([first.tubes.origin, np.reshape(shapely.bounds(shapes), (-1, 2))])
    centre, half = (corners.min(0) + corners.max(0)) / 2, np.ptp(corners, axis=0).max() / 2 + 6
    figure = Figure((9.0, 5.0), layout="constrained")
    for ax, (name, forecast) in zip(figure.subplots(1, 2), scored.items(), strict=True):
        ax.set(xlim=centre[0] + np.array([-half, half]), ylim=centre[1] + np.array([-half, half]))
        draw_roads(ax, scene.roads)
        draw_tubes(ax, forecast.tubes)
        poses = tracks.states[now, first.step, :3]
        draw_boxes(ax, poses, tracks.sizes[now], track_colours(tracks.types[now]))
        area = forecast.areas[:, -1].mean()
        ax.set_title(f"{name}: {area:.0f} m² at {TUBE_DT * (last + 1):g} s", fontsize=10)
        ax.set(xticks=[], yticks=[])
    figure.legend(
        handles=tube_legend(last + 1), loc="outside lower center", ncols=10, frameon=False
    )
    save_figure(figure, path)
