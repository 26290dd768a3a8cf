"""The paper's coverage and size table for every set method, and coverage as γ varies."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import TUBE_DT
from ...calibration.methods.catalogue import COMPARED
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import print_table, say
from ..output.files import save_figure
from ..pictures.palette import agent_colour
from ..scoring.statistics import with_error
from ..sets.summary import measure, print_groups
from .published import WAYMO, print_beside

MISS_RATES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3)

Figures = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The study's flags."""
    add_scene_arguments(parser)
    add_output_arguments(parser)
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Score every method at every miss rate in one pass over the scenes."""
    job, rates = set_job(args), sorted({*MISS_RATES, args.miss_rate})
    pipelines = {
        f"{name} {rate}": job.pipeline(method=name, miss_rate=rate)
        for name in COMPARED
        for rate in rates
    }
    out = prepare_output(args)
    figures = measure(pipelines, job.scenes("scoring sets"))
    methods = {name: figures[f"{name} {args.miss_rate}"] for name in COMPARED}
    sweep = {name: {rate: figures[f"{name} {rate}"] for rate in rates} for name in COMPARED}
    job.write(out, methods, published=WAYMO, by_miss_rate=sweep)
    _draw(out / "sets", methods, sweep)
    print_beside(methods, WAYMO)
    print_groups(methods)
    print_table(
        "The last step's joint coverage and area, by requested coverage",
        ["method", *(f"{1 - rate:g}" for rate in rates)],
        [[name, *map(_last_step, by_rate.values())] for name, by_rate in sweep.items()],
    )
    say(job.closing_line(out))


def _last_step(figures: Figures) -> str:
    coverage, area = figures["coverage"][-1], figures["area"][-1]
    return f"{with_error(coverage, None)}, {with_error(area, None, 0)} m²"


def _draw(path: Path, methods: dict[str, Figures], sweep: dict[str, dict[float, Figures]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10.5, 3.4), layout="constrained")
    achieved, trade, growth = figure.subplots(1, 3)
    for index, (name, by_rate) in enumerate(sweep.items()):
        style = {"color": agent_colour(index), "marker": "o", "markersize": 3, "linewidth": 1.2}
        coverage, error, area = (
            np.array([figures[key][-1] for figures in by_rate.values()], float)
            for key in ("coverage", "coverage_se", "area")
        )
        achieved.errorbar(1 - np.array(list(by_rate)), coverage, error, label=name, **style)
        trade.plot(coverage, area, **style)
        areas = np.array(methods[name]["area"], float)
        growth.plot(TUBE_DT * np.arange(1, len(areas) + 1), areas, **style)
    achieved.axline((0.9, 0.9), slope=1, color="0.5", linestyle=":", label="as requested")
    achieved.set(xlabel="requested coverage, 1 − γ", ylabel="joint coverage at the last step")
    achieved.legend(frameon=False, fontsize=8)
    trade.set(xlabel="joint coverage at the last step", ylabel="last tube (m²)", yscale="log")
    growth.set(xlabel="horizon (s)", ylabel="tube (m²)", yscale="log")
    titles = ("(a) Achieved against requested", "(b) Area against coverage", "(c) Area by step")
    for ax, title in zip((achieved, trade, growth), titles, strict=True):
        ax.set_title(title, loc="left", fontsize=10)
        ax.grid(alpha=0.25)
    save_figure(figure, path)
