"""Drive and draw the paper's running example."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..._arrays import STRIDE, Floats
from ..._errors import ReachgymError
from ...agents.agent import Decision
from ...agents.driver import Driver
from ...agents.planners.mpc.planner import MPCPlanner
from ...agents.settings import DriveSettings
from ...calibration.pipeline import Pipeline
from ...calibration.prediction import Prediction
from ...envs.drawing import shapes as drawing
from ...envs.drive import DriveEnv
from ...envs.observations.dictionary import step_of, tracks_of
from ...reachability.tubes import Tubes
from ...scenes.generator.catalogue import generate_scene
from ...scenes.scene import Scene
from ..driving.episode import Episode, drive
from ..pictures import overlays
from ..pictures.palette import step_colours
from ..scoring.results import last_line

STEPS = 3  # half seconds shown, as in the paper
_MARGIN = 6.0  # m around all that is shown


@dataclass(frozen=True, eq=False)
class Example:
    """One decision of an episode."""

    scene: Scene
    episode: Episode
    decision: Decision
    prediction: Prediction
    sets: dict[str, Tubes]  # the first steps of the uncalibrated and the calibrated tubes


class _ComparingDriver(Driver):
    """The `paper` agent, which also notes the tubes that quantile regression alone would give."""

    def __init__(self, forecaster: str) -> None:
        options: dict[str, Any] = {"forecaster": forecaster, "guarded": 1}
        super().__init__(
            Pipeline(method="paper", **options), MPCPlanner(DriveSettings(tubes="hard"))
        )
        self._plain = Pipeline(method="uncalibrated", **options)
        self.uncalibrated: dict[int, Tubes] = {}  # by log step

    def reset(self, obs: dict[str, Any], info: dict[str, Any]) -> None:
        super().reset(obs, info)
        self._plain.reset(info["past"].roads)
        self._plain.warm_up(info["past"].tracks, int(obs["track_id"][0]))

    def act(self, obs: dict[str, Any]) -> Floats:
        step = step_of(obs)
        if step % STRIDE == 0:
            ego = int(obs["track_id"][0])
            self.uncalibrated[step] = self._plain.observe(tracks_of(obs), step, ego).tubes
        return super().act(obs)


def drive_example(seed: int, forecaster: str, **options: Any) -> Example:
    """Drive the intersection with this seed, and pick the decision. `options` are the env's."""
    scene, agent = generate_scene(seed, "intersection"), _ComparingDriver(forecaster)
    env = DriveEnv(scene, **options)
    episode = drive(env, agent, *env.reset(seed=seed, options={"scene": 0}))
    examples = []
    for decision in episode.decisions:
        prediction, plain = decision.prediction, agent.uncalibrated.get(decision.step)
        if prediction and plain:
            sets = {"uncalibrated": _first(plain), "calibrated": _first(prediction.tubes)}
            examples.append(Example(scene, episode, decision, prediction, sets))
    if episode.error or not examples:
        cause = last_line(episode.error) or "the other car is never seen"
        raise ReachgymError(f"{scene.name}: nothing to draw: {cause}")
    return min(examples, key=lambda e: (not e.decision.plan.certified, _distance(e)))


def _first(tubes: Tubes) -> Tubes:
    return replace(tubes, angle=tubes.angle[:, :STEPS], support=tubes.support[:, :STEPS])


def _distance(example: Example) -> float:
    """From the sets to the way that the ego has still to go, in m."""
    episode = example.episode
    way = shapely.LineString(episode.ego[example.decision.step - episode.start_step :, :2])
    return min(way.distance(example.sets["calibrated"].geometry(0, k)) for k in range(STEPS))


def draw_example(example: Example) -> Figure:
    """The three panels."""
    figure = Figure((10.0, 3.9), layout="constrained")
    forecast, sets, plan = figure.subplots(1, 3)
    _draw_ground(forecast, example, "(a) Forecast")
    overlays.draw_forecast(forecast, example.prediction.forecast, faintest=0.0)
    _draw_ground(sets, example, "(b) Reachable sets")
    overlays.draw_tubes(sets, example.sets["calibrated"], 0.25)
    overlays.draw_tubes(sets, example.sets["uncalibrated"], 0.95)
    # Calibration may also shrink a set, so its outline lies on top.
    overlays.draw_tubes(
        sets, example.sets["calibrated"], facecolor="none", edgecolor="dimgrey", linewidth=0.4
    )
    states, certified = example.decision.plan.states, example.decision.plan.certified
    _draw_ground(plan, example, "(c) Plan" if certified else "(c) Plan (not certified)")
    overlays.draw_tubes(plan, example.sets["calibrated"])
    overlays.draw_plan(plan, example.decision.plan)
    size = example.scene.tracks.sizes[example.scene.ego]
    for pose, colour in zip(states[STRIDE::STRIDE, :3], step_colours(STEPS), strict=False):
        drawing.draw_boxes(plan, pose, size, "none", edgecolor=colour, linewidth=1.0, zorder=2.8)
    figure.legend(
        handles=_legend(),
        loc="outside lower center",
        ncols=10,
        **overlays.LEGEND_STYLE,
        frameon=False,
    )
    return figure


def _draw_ground(ax: Axes, example: Example, title: str) -> None:
    """The map, both cars and the goal, framed alike in every panel."""
    scene, prediction, goal = example.scene, example.prediction, example.episode.goal
    plan = example.decision.plan.states
    drawing.draw_roads(ax, scene.roads)
    drawing.draw_boxes(ax, prediction.forecast.start[:, :3], prediction.sizes, zorder=0.9)
    drawing.draw_boxes(ax, plan[0, :3], scene.tracks.sizes[scene.ego], drawing.EGO_COLOUR)
    ax.plot(*goal, "*", color=drawing.GOAL_COLOUR, markersize=13, zorder=4)
    outline = shapely.get_coordinates(example.sets["calibrated"].geometry(0, STEPS - 1))
    likely = prediction.forecast.most_likely(prediction.forecast.positions)[0]
    shown = np.vstack([plan[:, :2], outline, likely, prediction.forecast.start[:, :2], goal])
    centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
    half = np.ptp(shown, axis=0).max() / 2 + _MARGIN
    (left, bottom), (right, top) = centre - half, centre + half
    ax.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])
    ax.set_title(title, loc="left", fontsize=10)
    ax.plot([right - 12, right - 2], [bottom + 2] * 2, color="black", linewidth=1.5)
    ax.text(right - 7, bottom + 2.6, "10 m", ha="center", va="bottom", fontsize=8)


def _legend() -> list[Any]:
    return [
        Patch(color=drawing.EGO_COLOUR, label="ego"),
        Line2D(
            [], [], marker="*", color=drawing.GOAL_COLOUR, linestyle="", markersize=10, label="goal"
        ),
        Line2D([], [], color=overlays.FORECAST_COLOUR, linewidth=1, label="forecast modes"),
        Line2D([], [], color=overlays.PLAN_COLOUR, linewidth=2.2, label="plan"),
        *overlays.tube_legend(STEPS),
        Patch(facecolor="dimgrey", label="uncalibrated"),
        Patch(facecolor="gainsboro", edgecolor="grey", label="calibrated"),
    ]
