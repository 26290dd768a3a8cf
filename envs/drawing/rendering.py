"""The env's view from above, as an image or in a window."""

import time
import warnings
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..._arrays import DT
from ...scenes.scene import Scene
from ..simulator.world import COLLISION, SPEED, World
from . import shapes as drawing
from .lamps import Lamp, lamps

_INCHES, _DPI = 6.4, 100  # 640 pixels: video codecs want a multiple of 16
_HALF_VIEW = 45.0  # m


class Renderer:
    """Draws each step around the ego, north up. Without a window it needs no display."""

    def __init__(self, window: bool, fps: float) -> None:
        self._window, self._period, self._shown = window, 1 / fps, 0.0
        opened = _open_window() if window else None
        self._unseen = window and opened is None
        self._figure = opened or Figure((_INCHES, _INCHES), _DPI)
        self._canvas: Any = opened.canvas if opened else FigureCanvasAgg(self._figure)
        self._ax = self._figure.add_axes((0, 0, 1, 1))
        self._scene: Scene | None = None
        self._lamps: list[Lamp] = []
        self._moving: list[Any] = []

    def draw(self, scene: Scene, world: World) -> np.ndarray | None:
        """Show the current step in real time, or return it as (640, 640, 3) bytes."""
        if self._unseen:
            return None
        for artist in self._moving:
            artist.remove()
        if scene is not self._scene:
            self._scene = scene
            self._ax.clear()
            self._ax.set_axis_off()
            drawing.draw_roads(self._ax, scene.roads)
            self._lamps = lamps(scene.roads, scene.lights)
        states = scene.lights.states[:, int(world.clock[0])]
        self._moving = self._draw_step(world) + drawing.draw_lights(self._ax, self._lamps, states)
        self._canvas.draw()
        if not self._window:
            return np.array(self._canvas.buffer_rgba())[..., :3].copy()
        self._canvas.flush_events()
        time.sleep(max(0.0, self._shown + self._period - time.monotonic()))
        self._shown = time.monotonic()
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _draw_step(self, world: World) -> list[Any]:
        ax, stage, step = self._ax, world.stage, int(world.clock[0])
        ego, rows = world.trail[step], world.present[step]
        ax.set_xlim(ego[0] - _HALF_VIEW, ego[0] + _HALF_VIEW)
        ax.set_ylim(ego[1] - _HALF_VIEW, ego[1] + _HALF_VIEW)
        colour = drawing.COLLISION_COLOUR if ego[COLLISION] else drawing.EGO_COLOUR
        colours = drawing.track_colours(stage.types[rows])
        caption = f"{step * DT:.1f} s   {ego[SPEED]:.1f} m/s"
        return [
            *ax.plot(*world.trail[stage.start : step + 1, :2].T, color=drawing.EGO_COLOUR),
            *ax.plot(*stage.log[stage.end, :2], "*", color=drawing.GOAL_COLOUR, markersize=14),
            *drawing.draw_boxes(ax, world.states[step, rows, :3], stage.sizes[rows], colours),
            *drawing.draw_boxes(ax, ego[:3], stage.sizes[stage.ego], colour),
            ax.text(0.02, 0.965, caption, transform=ax.transAxes, backgroundcolor="white"),
        ]


def _open_window() -> Figure | None:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(_INCHES, _INCHES), dpi=_DPI)
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        # Not an error: Gymnasium's checker tries every render mode, on servers too.
        warnings.warn(
            'render_mode="human" shows nothing without a display and a window toolkit for '
            'matplotlib, such as Tk or Qt; without them use "rgb_array"',
            stacklevel=1,
        )
        return None
    figure.show()
    return figure
