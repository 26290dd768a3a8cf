"""An episode's line in episodes.jsonl: its metrics, and how its tubes and plans fared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import STRIDE, Floats
from ...envs.scoring.metrics import METRICS
from ..driving.episode import Episode
from .statistics import mean_and_error

_DECIMALS = 6  # of the ego's states: a micrometre


@dataclass(frozen=True, eq=False)
class Miss:
    """A guarded road user that was found outside its tube."""

    issued: int  # the log step at which the tube was made
    step: int  # the log step at which it was checked
    track: int
    position: Floats  # (2,) m


@dataclass(frozen=True, eq=False)
class TubeScores:
    """Means over an episode's decisions for each of K half seconds; None where none was scored."""

    coverage: list[float | None]  # all guarded road users still present were in their tubes
    area: list[float | None]  # m² per guarded road user
    misses: list[Miss]


def score_tubes(episode: Episode) -> TubeScores:
    """Check each guarded tube at the end of its half second, if the episode lasted that long.

    Only regular decisions count: they are the ones that the calibrator answers for.
    """
    predictions = [
        d.prediction for d in episode.decisions if d.prediction and episode.is_regular(d)
    ]
    steps = max((prediction.tubes.steps for prediction in predictions), default=0)
    covered: list[list[float]] = [[] for _ in range(steps)]
    areas: list[list[float]] = [[] for _ in range(steps)]
    misses = []
    for prediction in predictions:
        ids, tubes = prediction.ids[prediction.guarded], prediction.tubes.select(prediction.guarded)
        sizes = tubes.areas()
        for k in range(tubes.steps):
            step = prediction.step + (k + 1) * STRIDE
            frame = episode.frame(step)
            if frame is None:
                break
            rows, seen = np.nonzero(ids[:, None] == frame.ids)
            if len(rows) == 0:
                continue
            positions = frame.poses[seen, :2]
            inside = tubes.select(rows).contains(positions, k)
            covered[k].append(float(inside.all()))
            areas[k].extend(sizes[rows, k])
            for track, position in zip(ids[rows][~inside], positions[~inside], strict=True):
                misses.append(Miss(prediction.step, step, int(track), position))
    coverage, area = ([mean_and_error(v)[0] for v in samples] for samples in (covered, areas))
    return TubeScores(coverage, area, misses)


def episode_figures(episode: Episode, scores: TubeScores) -> dict[str, Any]:
    """All of the line but the names of the agent and the scene."""
    finished = episode.error is None
    # A plan made without tubes is not certified against anything.
    certified = [d.plan.certified for d in episode.decisions if d.prediction is not None]
    shielded = finished and episode.interventions is not None
    actions = len(episode.frames) - 1
    return {
        "start_step": episode.start_step,
        **{name: episode.metrics.get(name) for name in METRICS},
        "certified": mean_and_error(certified)[0] if finished else None,
        "intervention_rate": len(episode.interventions or ()) / actions if shielded else None,
        "coverage": scores.coverage,
        "area": scores.area,
        "failed": not finished,
        "error": episode.error,
        "ego_id": episode.ego_id,
        **_assurance(episode),
        "ego": episode.ego.round(_DECIMALS).tolist(),
    }


def _assurance(episode: Episode) -> dict[str, Any]:
    """An agent that looks at no traffic and assures nothing has no such figures."""
    decisions, breaches = episode.decisions, len(episode.breaches)
    assured = sum(bool(decision.plan.assured) for decision in decisions)
    figures = {
        "decisions": len(decisions),
        "assured_plans": assured,
        "breaches": breaches,
        "assured": assured / max(len(decisions), 1),
        "breach_rate": breaches / assured if assured else None,
    }
    defined = assured or any(decision.prediction is not None for decision in decisions)
    return figures if defined and episode.error is None else dict.fromkeys(figures)
