"""The RL study's figure."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ..output.files import save_figure
from ..pictures.palette import agent_colour
from .checkpoint import Curve

_PANELS = {"return": "(a) Return", "progress": "(b) Progress", "collision": "(c) Collision rate"}
_POINTS = 25  # at most, on a curve; rollouts are pooled to get there


def draw_curves(path: Path, curves: Mapping[str, Sequence[Curve]]) -> None:
    """Draw each method's learning curves: a thin line for each seed, and their mean."""
    from matplotlib.figure import Figure

    figure = Figure((10.0, 3.2), layout="constrained")
    for ax, (column, title) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        for index, (method, seeds) in enumerate(curves.items()):
            lines = np.array([_pooled(curve, column) for curve in seeds])
            style = {"color": agent_colour(index), "linestyle": ("-", "--", "-.")[index % 3]}
            ax.plot(lines[:, 0].T, lines[:, 1].T, linewidth=0.6, alpha=0.5, **style)
            marker = "o" if lines.shape[-1] == 1 else ""
            ax.plot(*lines.mean(axis=0), linewidth=1.8, marker=marker, label=method, **style)
        ax.set_title(f"{title} of training episodes", loc="left", fontsize=10)
        ax.set_xlabel("actions (millions)")
        ax.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(fontsize=9, frameon=False, title="mean and each seed", title_fontsize=9)
    figure.axes[2].set_ylim(bottom=0)
    save_figure(figure, path)


def _pooled(curve: Curve, column: str) -> Floats:
    """Millions of steps and the mean of `column` (2, n), over runs of rollouts."""
    rows = np.array([[row["steps"], row["episodes"], row[column]] for row in curve], float)
    points = []
    for steps, episodes, values in map(np.transpose, np.array_split(rows, min(len(rows), _POINTS))):
        known = ~np.isnan(values)
        mean = np.average(values[known], weights=episodes[known]) if known.any() else np.nan
        points.append((steps[-1] / 1e6, mean))
    return np.transpose(points)
