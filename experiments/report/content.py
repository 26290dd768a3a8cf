"""What the report says about a run, in a size that does not grow with the run."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from ..output.text import one_line
from ..pictures.palette import agent_colour
from ..scoring.results import RunResults
from ..scoring.statistics import Tally, mean_interval, rate_interval
from ..scoring.summary import CLEAN_LOG_FIGURES, FIGURES, episode_values
from .ranking import WorstScenes, severity

LISTED_EPISODES = 3000
_CURVE_POINTS = 200
_NAME_LENGTH, _ERROR_LENGTH = 200, 600  # characters
_RATES = ("collision_rate", "at_fault_rate", "offroad_rate", *CLEAN_LOG_FIGURES)
_SHARES = ("progress", "certified", "intervention_rate")  # means that cannot pass 1
_LISTED = (
    *("scene", "progress", "collision", "at_fault", "log_collision", "offroad"),
    *("conservatism", "certified", "failed"),
)


def shortened(text: str, length: int = _NAME_LENGTH) -> str:
    """The end of a long text, on one line."""
    text = one_line(text)
    return text if len(text) <= length else "…" + text[-length:]


def describe_agents(results: RunResults) -> list[dict[str, Any]]:
    """Each agent's figures, their 95% intervals, and its running coverage at the last step."""
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    coverage: defaultdict[str, Tally] = defaultdict(Tally)
    curves: defaultdict[str, dict[int, tuple[int, float | None]]] = defaultdict(dict)
    stride = math.ceil(results.summary["scenes"]["total"] / _CURVE_POINTS)
    for episode in results.episodes():
        agent, scene = episode["agent"], episode["scene"]
        counts[agent].update(f for f, value in episode_values(episode).items() if value is not None)
        if episode["coverage"] and episode["coverage"][-1] is not None:
            coverage[agent].add(episode["coverage"][-1])
            curves[agent][scene // stride] = (scene + 1, coverage[agent].mean)
    return [
        {
            "name": shortened(agent),
            "colour": agent_colour(index),
            "figures": figures,
            "intervals": {
                figure: _interval(figure, figures, counts[agent][figure])
                for figure in FIGURES | CLEAN_LOG_FIGURES
            },
            "running": list(curves[agent].values()),
        }
        for index, (agent, figures) in enumerate(results.summary["agents"].items())
    ]


def _interval(figure: str, figures: Mapping[str, Any], count: int) -> tuple[float, float] | None:
    mean, error = figures[figure], figures[f"{figure}_se"]
    if figure in _RATES and count:
        return rate_interval(mean, count)
    if error is None:
        return None
    low, high = mean_interval(mean, error, count)
    return low if figure == "progress" else max(low, 0.0), min(
        high, 1.0
    ) if figure in _SHARES else high


def listed_episodes(results: RunResults, playable: set[int]) -> list[dict[str, Any]]:
    """Every agent's episode in the worst scenes and in those of the player, worst first."""
    agents = list(results.summary["agents"])
    worst = WorstScenes(LISTED_EPISODES // len(agents))
    for episode in results.episodes():
        worst.add([episode])
    chosen = playable.union(worst.ranked()[: LISTED_EPISODES // len(agents)])
    rows = [_row(e, agents.index(e["agent"])) for e in results.episodes() if e["scene"] in chosen]
    return sorted(rows, key=lambda row: -row["severity"])


def _row(episode: Mapping[str, Any], agent: int) -> dict[str, Any]:
    row = {key: episode[key] for key in _LISTED}
    row |= {"severity": severity(episode), "coverage": (episode["coverage"] or [None])[-1]}
    row = {key: round(v, 4) if isinstance(v, float) else v for key, v in row.items()}
    error = episode["error"] and episode["error"][-_ERROR_LENGTH:]
    return row | {"agent": agent, "file": shortened(episode["file"]), "error": error}
