"""The safety study's figure: what each agent's caution buys, and what it costs."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Floats
from .palette import agent_colour

if TYPE_CHECKING:  # matplotlib is slow to import, and `--help` has no need of it
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Figures = Mapping[str, Any]  # one agent's entry in a run's summary
Sweep = dict[str, dict[float, Figures]]  # by agent, then by caution

_AXES = {"clean_progress": "progress", "comfortable": "share of drives that are comfortable"}
_MARKERS = "osD^vPX*"
_MARKER_RADIUS = 4.0  # pt
_SIDES = (1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)
_OFFSETS = [(x * far, y * far) for far in (8.0, 13.0, 19.0) for x, y in _SIDES]  # pt, nearest first


def sweep_figure(sweep: Sweep) -> "Figure":
    """Collisions (± 1 standard error) against progress and comfort, a line for each agent."""
    from matplotlib.figure import Figure

    figure = Figure((9.0, 4.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    lines = [_plot(ax, sweep, key) for ax, key in zip(panels, _AXES, strict=True)]
    top = max(panels[0].get_ylim()[1], 0.01)
    panels[0].set(ylabel="collision rate in stress scenes", ylim=(-0.04 * top, top))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(sweep),
        frameon=False,
        title="Numbers are cautions. Bottom right is best.",
        title_fontsize=8,
    )
    figure.draw_without_rendering()  # labels are placed in the finished layout
    for ax, own in zip(panels, lines, strict=True):
        _label(ax, own)
    return figure


def _plot(ax: "Axes", sweep: Sweep, key: str) -> list[Floats]:
    """Draw one panel, and return each agent's rows (n, 3) of x, y and caution."""
    lines = []
    for index, (name, runs) in enumerate(sweep.items()):
        shown = {caution: a for caution, a in runs.items() if a[key] is not None}
        x, y, error = (
            [a[column] or 0.0 for a in shown.values()]
            for column in (key, "collision_rate", "collision_rate_se")
        )
        colour, marker = agent_colour(index), _MARKERS[index % len(_MARKERS)]
        plain = name.replace("$", r"\$")
        ax.errorbar(x, y, error, color=colour, marker=marker, elinewidth=0.5, label=plain)
        lines.append(np.column_stack([x, y, list(shown)]))
    ax.set(xlabel=_AXES[key], xmargin=0.08)
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    ax.spines[["top", "right"]].set_visible(False)
    return lines


def _label(ax: "Axes", lines: list[Floats]) -> None:
    """Write each caution where it covers the least, and is nearest to its own point."""
    from matplotlib.transforms import Bbox

    places = [ax.transData.transform(line[:, :2]) for line in lines]
    radius = _MARKER_RADIUS * ax.figure.dpi / 72
    taken = [Bbox([place - radius, place + radius]) for own in places for place in own]
    strokes = [Bbox([p, p]) for own in places for ends in pairwise(own) for p in np.linspace(*ends)]
    style: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "center", "in_layout": False}
    for index, (line, own) in enumerate(zip(lines, places, strict=True)):
        for point, (x, y, caution) in enumerate(line if len(line) > 1 else ()):
            label = ax.annotate(f"{caution:g}", (x, y), (0, 0), textcoords="offset points", **style)
            label.set_color(agent_colour(index))
            faults = []
            for offset in _OFFSETS:
                label.xyann = offset
                box = label.get_window_extent()
                apart = np.linalg.norm(own - box.get_points().mean(axis=0), axis=1)
                misleads = apart[point] > apart.min()
                faults.append((box.count_overlaps(taken), misleads, box.count_overlaps(strokes)))
            label.xyann = _OFFSETS[faults.index(min(faults))]
            taken.append(label.get_window_extent().padded(radius / 2))
