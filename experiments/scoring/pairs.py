"""Compare agents two at a time, on the same episodes."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, groupby
from operator import itemgetter
from typing import Any

from .logs import Line
from .statistics import Tally, mean_interval
from .summary import episode_values

_EVENTS = ("collision_rate", "clean_collision_rate", "at_fault_rate", "comfortable")
_MEANS = ("score", "progress")
SHOWN = ("collision_rate", "at_fault_rate", "score", "progress", "comfortable")
SCORE_GAP = 0.1  # from which two scores count as different: comfort alone is worth 0.125


def paired(episodes: Iterable[Line]) -> Iterator[tuple[Line, Line]]:
    """Every two agents' episodes of each scene, unless one of them failed there."""
    for _, of_scene in groupby(episodes, itemgetter("scene")):
        yield from combinations((episode for episode in of_scene if not episode["failed"]), 2)


def gap(first: Line, second: Line) -> float:
    """How much two episodes differ: 0 if hardly, and 1 or more if only one collides."""
    scores = first["score"], second["score"]
    apart = 0.0 if None in scores else abs(scores[0] - scores[1])
    if first["collision"] != second["collision"]:
        return 1.0 + apart
    return apart if apart >= SCORE_GAP else 0.0


def compare(agents: Sequence[str], logs: Iterable[Sequence[Line]]) -> list[dict[str, Any]]:
    """For each two agents, the first one's figures minus the other's, with 95% intervals."""
    pairs = list(combinations(agents, 2))
    tallies = {pair: {figure: Tally() for figure in (*_EVENTS, *_MEANS)} for pair in pairs}
    alone: dict[tuple[str, ...], tuple[list[str], list[str]]] = {pair: ([], []) for pair in pairs}
    for log in logs:
        own: defaultdict[Tally, Tally] = defaultdict(Tally)  # the log's part in each tally
        for first, second in paired(log):
            pair = first["agent"], second["agent"]
            ours, theirs = episode_values(first), episode_values(second)
            for figure, tally in tallies[pair].items():
                a, b = ours.get(figure), theirs.get(figure)
                if a is not None and b is not None:
                    own[tally].add(a - b)
            if first["collision"] != second["collision"]:
                alone[pair][bool(second["collision"])].append(first["file"])
        for tally, part in own.items():
            tally.add(part.mean, part.weight)
    return [
        {
            "agent": pair[0],
            "minus": pair[1],
            "episodes": tallies[pair]["collision_rate"].weight,
            "logs": tallies[pair]["collision_rate"].count,
            "differences": {f: difference(t, f in _EVENTS) for f, t in tallies[pair].items()},
            "only_agent_collides": alone[pair][0],
            "only_other_collides": alone[pair][1],
        }
        for pair in pairs
    ]


def difference(tally: Tally, of_events: bool) -> dict[str, float | None]:
    """The mean of paired differences, and the ends of Student's 95% interval over the logs.

    Agents differ in few events, often in none, and the interval would then be far too narrow.
    So it counts two more logs, with one event each way (Bonett and Price's adjustment).
    """
    mean, low, high = tally.mean, None, None
    if of_events and mean is not None:
        tally = copy.copy(tally)
        tally.add(1.0)
        tally.add(-1.0)
    if tally.mean is not None and tally.error is not None:
        low, high = mean_interval(tally.mean, tally.error, tally.count)
        if of_events:
            low, high = max(low, -1.0), min(high, 1.0)
    return {"mean": mean, "low": low, "high": high}
