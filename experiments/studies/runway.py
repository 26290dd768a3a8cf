"""The paper's runway-incursion warning, on generated taxiing aircraft.

Each method watches the same recordings and learns throughout. The first few only calibrate.
A warning is due whenever an aircraft's body reaches the runway within the horizon.
"""

import argparse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..._arrays import DT, STRIDE, Bools, Floats
from ...calibration.monitor import KeepOutMonitor
from ...envs.drawing.shapes import box_corners, draw_boxes
from ...forecasting.loading import load_forecaster
from ...reachability.tubes import Tubes
from ...scenes.generator.airfield import generate_taxi
from ...scenes.tracks import Tracks
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import at_least
from ..output.console import print_table, progress, say
from ..output.files import provenance, save_figure, write_csv
from ..scoring.results import SUMMARY, write_versioned
from ..scoring.statistics import mean_and_error, with_error
from ..sets.scoring import SharedForecaster

_METHODS = ("adaptive", "paper", "uncalibrated", "nominal")
_DRAWN = {"paper": "#e69f00", "uncalibrated": "#6f4aa8", "adaptive": "#009e73"}
_HEADINGS = {
    "lead_time": "lead time, s",
    "unwarned": "incursions\nwith no warning",
    "missed": "due warnings\nmissed",
    "false_alarms": "false alarms,\nof checks",
    "false_aircraft": "false alarms,\nof aircraft",
}


@dataclass
class _Record:
    """One method's figures, a value for each aircraft to which the figure applies."""

    values: dict[str, list[float]] = field(default_factory=lambda: {k: [] for k in _HEADINGS})

    def add(self, warned: Bools, inside: Bools, horizon: int) -> None:
        """`warned` (C,) at checks 0.5 s apart from step 5; `inside` (T,) at every log step."""
        checks = STRIDE * np.arange(1, len(warned) + 1)
        entry = int(inside.argmax()) if inside.any() else None
        if entry is None:
            clear = checks + horizon < len(inside)  # later checks may be right after the log ends
            self.values["false_aircraft"].append(float(warned[clear].any()))
        else:
            clear, before = checks + horizon < entry, checks < entry
            if not before.any():
                return
            run = int(np.cumprod(warned[before][::-1]).sum())  # unbroken warnings up to the entry
            self.values["lead_time"].append(DT * (entry - checks[before][-run]) if run else 0.0)
            self.values["unwarned"].append(float(run == 0))
            self.values["missed"].append(float(1 - warned[before & ~clear].mean()))
        if clear.any():
            self.values["false_alarms"].append(float(warned[clear].mean()))

    def figures(self) -> dict[str, Any]:
        """Means and standard errors over aircraft."""
        figures: dict[str, Any] = {"incursions": len(self.values["lead_time"])}
        for key, values in self.values.items():
            figures[key], figures[f"{key}_se"] = mean_and_error(values)
        return figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The study's flags."""
    add = parser.add_argument
    add("--recordings", type=at_least(1), default=60, metavar="N", help="scored (default: 60)")
    add("--warm-up", type=at_least(0), default=20, metavar="N", help="before those (default: 20)")
    add("--seed", type=at_least(0), default=0, help="of the first recording")
    add_output_arguments(parser)
    add_pipeline_arguments(parser)
    parser.set_defaults(horizon=5.0)


def main(args: argparse.Namespace) -> None:
    """Watch the recordings, and report lead time, missed warnings and false alarms."""
    options = pipeline_options(args)
    shared = options | {"forecaster": SharedForecaster(load_forecaster(args.forecaster))}
    zone = generate_taxi(args.seed)[1]
    monitors = {name: KeepOutMonitor(zone, method=name, **shared) for name in _METHODS}
    out = prepare_output(args)
    records, horizon = {name: _Record() for name in _METHODS}, round(args.horizon / DT)
    picture = None
    with progress("watching the runway", args.warm_up + args.recordings) as advance:
        for index in range(args.warm_up + args.recordings):
            tracks, runway = generate_taxi(args.seed + index)
            warned, first_alert = _watch(monitors, tracks, runway)
            if index >= args.warm_up:
                picture = first_alert or picture
                for row, inside in enumerate(_on_runway(tracks, runway)):
                    for name, record in records.items():
                        record.add(warned[name][row], inside, horizon)
            advance()
    methods = {name: record.figures() for name, record in records.items()}
    config = options | {key: getattr(args, key) for key in ("recordings", "warm_up", "seed")}
    summary = {"config": config, "versions": provenance(), "methods": methods}
    write_versioned(out / SUMMARY, summary)
    rows = ([name, *figures.values()] for name, figures in methods.items())
    write_csv(out / "runway.csv", ["method", *methods["adaptive"]], rows)
    if picture:
        _draw(out / "runway", *picture)
    print_table(
        f"{methods['adaptive']['incursions']} incursions (mean ± standard error by aircraft)",
        ["method", *_HEADINGS.values()],
        [[n, *(with_error(m[k], m[f"{k}_se"]) for k in _HEADINGS)] for n, m in methods.items()],
    )
    say(f"Results are in {out}")


Picture = tuple[Tracks, Floats, dict[str, Tubes]]  # one aircraft's past, the runway, its tubes


def _watch(
    monitors: dict[str, KeepOutMonitor], tracks: Tracks, runway: Floats
) -> tuple[dict[str, Bools], Picture | None]:
    """Each method's warnings (N, C), and the moment of `adaptive`'s first."""
    checks = range(STRIDE, tracks.steps, STRIDE)
    warned = {name: np.zeros((len(tracks), len(checks)), bool) for name in monitors}
    picture = None
    for monitor in monitors.values():
        monitor.reset(runway)
    for column, step in enumerate(checks):
        history = tracks.history(step)
        for name, monitor in monitors.items():
            alerts = [alert.track for alert in monitor.check(history, step)]
            warned[name][:, column] = np.isin(tracks.ids, alerts)
        if picture is None and warned["adaptive"][:, column].any():
            track = tracks.ids[warned["adaptive"][:, column].argmax()]
            issued = {name: m.prediction for name, m in monitors.items() if m.prediction}
            tubes = {name: p.occupancy.select(p.ids == track) for name, p in issued.items()}
            picture = (history.select(history.ids == track), runway, tubes)
    return warned, picture


def _on_runway(tracks: Tracks, runway: Floats) -> Bools:
    """Whether each aircraft's box meets the runway (N, T)."""
    sizes = np.repeat(tracks.sizes, tracks.steps, axis=0)
    boxes = shapely.polygons(box_corners(tracks.states[..., :3].reshape(-1, 3), sizes))
    return np.reshape(shapely.intersects(shapely.Polygon(runway), boxes), tracks.valid.shape)


def _draw(path: Path, aircraft: Tracks, runway: Floats, tubes: dict[str, Tubes]) -> None:
    from matplotlib.figure import Figure
    from shapely.plotting import patch_from_polygon

    figure = Figure((6.0, 6.0), layout="constrained")
    ax = figure.subplots()
    ax.fill(*runway.T, color="0.8", label="runway")
    past = aircraft.states[0, aircraft.valid[0]]
    extent = [past[:, :2]]
    for name, colour in _DRAWN.items():
        steps = [tubes[name].geometry(0, k) for k in range(tubes[name].steps)]
        swept = shapely.MultiPolygon(list(shapely.get_parts(shapely.union_all(steps))))
        label = name if name == "uncalibrated" else f"calibrated: {name}"
        ax.add_patch(patch_from_polygon(swept, fc=(colour, 0.22), ec=colour, lw=1.4, label=label))
        extent.append(np.reshape(swept.bounds, (2, 2)))
    ax.plot(*past[:, :2].T, color="#d62728", label="the last 4 s", zorder=5)
    draw_boxes(ax, past[-1:, :3], aircraft.sizes, "white")
    points = np.vstack(extent)
    (x, y), half = (points.min(0) + points.max(0)) / 2, np.ptp(points, axis=0).max() / 2 + 12
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")
    ax.set(xlabel="x (m)", ylabel="y (m)", title="Where the aircraft's body may be, at the warning")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    save_figure(figure, path)
