"""Matplotlib drawing of tubes, forecasts and plans, over the map and boxes of `envs.drawing`."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.patches import Patch

from ..._arrays import TUBE_DT
from ...agents.planners.plan import Plan
from ...forecasting.forecast import Forecast
from ...reachability.tubes import Tubes
from .palette import step_colours

FORECAST_COLOUR = "#3b2d70"
PLAN_COLOUR = "#2ca02c"
UNCERTIFIED_COLOUR = "#d62728"
LEGEND_STYLE: dict[str, Any] = {
    "fontsize": 9,
    "framealpha": 1,
    "handlelength": 1.3,
    "columnspacing": 1.1,
}


def draw_tubes(ax: Axes, tubes: Tubes, opacity: float = 0.4, **style: Any) -> list[Artist]:
    """Fill tubes by step, the earliest on top. `style` goes to each step's PolyCollection."""
    artists: list[Artist] = []
    for step, colour in reversed(list(enumerate(step_colours(tubes.steps)))):
        shapes = np.array([tubes.geometry(row, step) for row in range(len(tubes))], object)
        rings = shapely.get_exterior_ring(shapely.get_parts(shapes))
        patches = PolyCollection(
            [shapely.get_coordinates(ring) for ring in rings if ring is not None],
            facecolors=to_rgba(colour, opacity),
            edgecolors=to_rgba(colour, min(1.0, 2.2 * opacity)),
            linewidths=0.7,
            zorder=1,
        )
        patches.set(**style)
        artists.append(ax.add_collection(patches, autolim=False))
    return artists


def tube_legend(steps: int) -> list[Patch]:
    """Legend entries that give each colour the time at which its tube ends."""
    colours = enumerate(step_colours(steps), 1)
    return [Patch(color=colour, alpha=0.7, label=f"{k * TUBE_DT:g} s") for k, colour in colours]


def draw_forecast(ax: Axes, forecast: Forecast, faintest: float = 0.05) -> list[Artist]:
    """Draw the mean path of each mode with at least `faintest` times the top mode's weight."""
    shares = forecast.weights / forecast.weights.max(axis=1, keepdims=True, initial=0.0)
    rows, modes = np.nonzero(shares >= faintest)
    paths = np.concatenate([forecast.start[rows, None, :2], forecast.positions[rows, modes]], 1)
    colours = np.repeat(to_rgba_array(FORECAST_COLOUR), len(rows), axis=0)
    colours[:, 3] = 0.15 + 0.8 * shares[rows, modes]
    lines = LineCollection(list(paths), colors=colours, linewidths=0.9, zorder=2)
    return [ax.add_collection(lines, autolim=False)]


def draw_plan(ax: Axes, plan: Plan) -> list[Artist]:
    """Draw a plan: green if it is certified or assured, red and dashed if not."""
    vouched = plan.certified or plan.assured
    colour, dashes = (PLAN_COLOUR, "-") if vouched else (UNCERTIFIED_COLOUR, "--")
    x, y = plan.states[:, :2].T
    return [
        *ax.plot(x, y, dashes, color=colour, linewidth=2.2, zorder=2.5, scalex=False, scaley=False)
    ]
