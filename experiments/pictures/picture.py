"""An episode from above, as a still or an animation."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image, ImageColor

from ..._arrays import DT, Floats
from ..._files import replacing
from ...agents.agent import Decision
from ...envs.drawing import shapes as drawing
from ...envs.drawing.lamps import HOUSING_COLOUR, LAMP_STYLES, lamps
from ...scenes.roads import Colour
from ...scenes.scene import Scene
from ..driving.episode import Episode
from ..output.text import one_line
from .overlays import (
    FORECAST_COLOUR,
    LEGEND_STYLE,
    PLAN_COLOUR,
    draw_forecast,
    draw_plan,
    draw_tubes,
    tube_legend,
)

_INCHES = np.array([8.0, 6.0])
_LEAST_VIEW, _MOST_VIEW = 60.0, 100.0  # m from the bottom of the picture to its top
_MARGIN = 18.0  # m around the ego's path
_LOG_COLOUR = "#57606a"
_LAST_FRAME_MS = 1000
_CAPTION: dict[str, Any] = {"backgroundcolor": "white", "parse_math": False, "zorder": 5}


class EpisodePicture:
    """Draws an episode's map once, and the rest step by step."""

    def __init__(self, scene: Scene, episode: Episode, title: str, dpi: int) -> None:
        self._tracks, self._episode, self._title = scene.tracks, episode, one_line(title)
        self._rows = {int(track): row for row, track in enumerate(scene.tracks.ids)}
        self._canvas = FigureCanvasAgg(Figure(tuple(_INCHES), dpi))
        self._ax = self._canvas.figure.add_axes((0, 0, 1, 1))
        self._ax.set_axis_off()
        drawing.draw_roads(self._ax, scene.roads)
        self._lights, self._lamps = scene.lights, lamps(scene.roads, scene.lights)
        ego, start = self._rows[episode.ego_id], episode.start_step
        logged = scene.tracks.states[ego, start:, :2][scene.tracks.valid[ego, start:]]
        self._ax.plot(*logged.T, ":", color=_LOG_COLOUR, linewidth=1.1, zorder=2)
        self._ax.plot(*episode.goal, "*", color=drawing.GOAL_COLOUR, markersize=14, zorder=2.6)
        self._add_legend()

    def still(self, step: int) -> Image.Image:
        """The picture at a log step, framing the ego's next 3 s."""
        ahead = self._ahead(step)
        return self._draw(step, _centre(ahead), max(_LEAST_VIEW, _height(ahead)))

    def frames(self) -> Iterator[Image.Image]:
        """Every step. The view stays put if the whole path fits, and else follows the ego."""
        path, start = self._episode.ego[:, :2], self._episode.start_step
        height = max(_LEAST_VIEW, _height(path))
        for step in range(start, start + len(path)):
            centre = _centre(path if height <= _MOST_VIEW else self._ahead(step))
            yield self._draw(step, centre, min(height, _MOST_VIEW))

    def _ahead(self, step: int) -> Floats:
        return self._episode.ego[step - self._episode.start_step :, :2][: round(3.0 / DT)]

    def _draw(self, step: int, centre: Floats, height: float) -> Image.Image:
        half = _INCHES / _INCHES[1] * height / 2
        (left, bottom), (right, top) = centre - half, centre + half
        self._ax.set(xlim=(left, right), ylim=(bottom, top))
        decision = next((d for d in reversed(self._episode.decisions) if d.step <= step), None)
        artists = [*self._draw_decision(decision), *self._draw_bodies(step, decision)]
        artists += drawing.draw_lights(self._ax, self._lamps, self._lights.states[:, step])
        self._canvas.draw()
        for artist in artists:
            artist.remove()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _draw_decision(self, decision: Decision | None) -> Iterator[Artist]:
        if decision is None:
            return
        yield from draw_plan(self._ax, decision.plan)
        if (prediction := decision.prediction) is not None:
            yield from draw_tubes(self._ax, prediction.tubes.select(~prediction.guarded), 0.13)
            yield from draw_tubes(self._ax, prediction.tubes.select(prediction.guarded))
            yield from draw_forecast(self._ax, prediction.forecast)

    def _draw_bodies(self, step: int, decision: Decision | None) -> Iterator[Artist]:
        ax, episode, tracks = self._ax, self._episode, self._tracks
        index = step - episode.start_step
        frame = episode.frames[index]
        rows = [self._rows[track] for track in frame.ids.tolist()]
        crashed = frame is episode.frames[-1] and episode.metrics.get("collision")
        colour = drawing.COLLISION_COLOUR if crashed else drawing.EGO_COLOUR
        yield from ax.plot(*episode.ego[: index + 1, :2].T, color=drawing.EGO_COLOUR, alpha=0.6)
        colours = drawing.track_colours(tracks.types[rows])
        yield from drawing.draw_boxes(ax, frame.poses, tracks.sizes[rows], colours or None)
        yield from drawing.draw_boxes(
            ax, frame.ego[:3], tracks.sizes[self._rows[episode.ego_id]], colour
        )
        words = [self._title, f"{step * DT:.1f} s", f"{frame.ego[3]:.1f} m/s"]
        if crashed:
            words.append("collision")
        elif decision and decision.plan.assured:
            breached = any(breach.issued == decision.step for breach in episode.breaches)
            words.append("assured, but a breach" if breached else "assured")
        elif decision and decision.prediction:
            words.append("certified" if decision.plan.certified else "not certified")
        caption = "   ".join(words)
        yield ax.text(0.015, 0.98, caption, transform=ax.transAxes, va="top", **_CAPTION)

    def _add_legend(self) -> None:
        decisions = self._episode.decisions
        entries: list[Artist] = [
            Line2D([], [], linestyle=":", color=_LOG_COLOUR, label="logged driver")
        ]
        if self._lamps:
            lamp: dict[str, Any] = {
                "marker": "o",
                "markeredgecolor": HOUSING_COLOUR,
                "label": "light",
            }
            entries.append(Line2D([], [], color=LAMP_STYLES[Colour.RED][0], **lamp))
        if decisions:
            entries.append(Line2D([], [], color=PLAN_COLOUR, linewidth=2.2, label="plan"))
        if prediction := next((d.prediction for d in decisions if d.prediction), None):
            entries.append(Line2D([], [], color=FORECAST_COLOUR, linewidth=1, label="forecast"))
            entries += tube_legend(prediction.tubes.steps)
        self._ax.legend(
            handles=entries, loc="lower center", ncols=min(len(entries), 10), **LEGEND_STYLE
        )


def _centre(points: Floats) -> Floats:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def _height(points: Floats) -> float:
    """The height in m of a view that holds `points` (n, 2) with a margin."""
    return float(((np.ptp(points, axis=0) + 2 * _MARGIN) * _INCHES[1] / _INCHES).max())


def save_png(path: Path, scene: Scene, episode: Episode, title: str, step: int) -> None:
    """Write the picture of one log step."""
    image = EpisodePicture(scene, episode, title, dpi=160).still(step)
    with replacing(path) as scratch:
        image.save(scratch, "PNG")


def save_gif(
    path: Path, scene: Scene, episode: Episode, title: str, advance: Callable[[], None]
) -> None:
    """Write the whole episode in real time. `advance` is called for each frame."""
    frames = []
    for frame in EpisodePicture(scene, episode, title, dpi=100).frames():
        frames.append(frame)
        advance()
    palette = _palette([*frames[:: len(frames) // 4 + 1], frames[-1]])
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1000 * DT)] * len(rest) + [_LAST_FRAME_MS]
    with replacing(path) as scratch:
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _palette(samples: list[Image.Image]) -> Image.Image:
    """One palette for all frames, so that what stands still is stored once and does not shimmer."""
    plain = ["white", drawing.EGO_COLOUR, drawing.COLLISION_COLOUR, *drawing.TRACK_COLOURS.values()]
    plain += dict.fromkeys(colour for colour, _ in LAMP_STYLES.values())  # may be in no sample
    blends = Image.fromarray(np.vstack([np.asarray(sample) for sample in samples])).quantize(
        255 - len(plain), Image.Quantize.MAXCOVERAGE
    )
    exact = [channel for colour in plain for channel in ImageColor.getrgb(colour)]
    blends.putpalette(exact + (blends.getpalette() or []))
    return blends
