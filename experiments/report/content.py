"""What the report says about a run, in a size that does not grow with the run."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from ..output.text import one_line
from ..pictures.palette import agent_colour
from ..scoring.logs import log_is_to_blame
from ..scoring.pairs import gap, paired
from ..scoring.results import RunResults
from ..scoring.statistics import Tally, mean_interval, rate_interval
from ..scoring.summary import CLEAN_LOG_FIGURES, tally_agents
from .ranking import WorstScenes, severity

LISTED_EPISODES = 3000
_CURVE_POINTS = 200
_NAME_LENGTH, _ERROR_LENGTH = 200, 600  # characters
_DIFFERING = 30  # episodes listed for each two agents
_RATES = (
    *("collision_rate", "at_fault_rate", "offroad_rate", *CLEAN_LOG_FIGURES),
    *("comfortable", "red_light", "breach_rate"),
)
_PROGRESS = ("progress", "clean_progress")  # the only means that can be negative
_SHARES = (*_PROGRESS, "certified", "intervention_rate", "score", "assured")  # they cannot pass 1
_LISTED = (
    *("scene", "progress", "collision", "at_fault", "offroad", "red_light"),
    *("conservatism", "certified", "failed", "score", "assured", "breaches"),
)


def shortened(text: str, length: int = _NAME_LENGTH) -> str:
    """The end of a long text, on one line."""
    text = one_line(text)
    return text if len(text) <= length else "…" + text[-length:]


def describe_agents(results: RunResults) -> list[dict[str, Any]]:
    """Each agent's figures, their 95% intervals, and its running coverage at the last step."""
    tallies = tally_agents(list(results.summary["agents"]), results.logs())
    coverage: defaultdict[str, Tally] = defaultdict(Tally)
    curves: defaultdict[str, dict[int, tuple[int, float | None]]] = defaultdict(dict)
    stride = math.ceil(results.summary["scenes"]["total"] / _CURVE_POINTS)
    for episode in results.episodes():
        agent, scene = episode["agent"], episode["scene"]
        if episode["coverage"] and episode["coverage"][-1] is not None:
            coverage[agent].add(episode["coverage"][-1])
            curves[agent][scene // stride] = (scene + 1, coverage[agent].mean)
    return [
        {
            "name": shortened(agent),
            "colour": agent_colour(index),
            "figures": figures,
            "intervals": {f: _interval(f, tally) for f, tally in tallies[agent].means.items()},
            "running": list(curves[agent].values()),
        }
        for index, (agent, figures) in enumerate(results.summary["agents"].items())
    ]


def _interval(figure: str, tally: Tally) -> tuple[float, float] | None:
    mean, error = tally.mean, tally.error
    if figure in _RATES and mean is not None:
        return rate_interval(mean, tally.trials)
    if mean is None or error is None:
        return None
    low, high = mean_interval(mean, error, tally.count)
    floor, ceiling = -math.inf if figure in _PROGRESS else 0.0, 1.0 if figure in _SHARES else high
    return max(low, floor), min(high, ceiling)


def describe_pairs(results: RunResults) -> list[dict[str, Any]]:
    """The summary's comparisons, each with the episodes in which the two differ most."""
    counts: Counter[tuple[str, str]] = Counter()
    most: defaultdict[tuple[str, str], list[tuple[float, int, Any]]] = defaultdict(list)
    for first, second in paired(results.episodes()):
        if apart := gap(first, second):
            pair = first["agent"], second["agent"]
            sides = [{key: e[key] for key in ("collision", "score")} for e in (first, second)]
            row = {"scene": first["scene"], "file": shortened(first["file"]), "sides": sides}
            counts[pair] += 1
            push = heapq.heappush if len(most[pair]) < _DIFFERING else heapq.heappushpop
            push(most[pair], (apart, -first["scene"], row))
    agents, described = list(results.summary["agents"]), []
    for comparison in results.summary["comparisons"]:
        pair = comparison["agent"], comparison["minus"]
        rows = [row for *_, row in sorted(most[pair], reverse=True)]
        about = {"agents": list(map(agents.index, pair)), "differing": counts[pair], "rows": rows}
        described.append(comparison | about)
    return described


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
    row |= {"log_collision": log_is_to_blame(episode), "surprise": shortened(episode["surprise"])}
    row = {key: round(v, 4) if isinstance(v, float) else v for key, v in row.items()}
    error = episode["error"] and episode["error"][-_ERROR_LENGTH:]
    return row | {"agent": agent, "file": shortened(episode["file"]), "error": error}
