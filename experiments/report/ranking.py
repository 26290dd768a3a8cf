"""Which episodes and scenes a reader should see first."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

from ..scoring.logs import log_is_to_blame


def severity(episode: Mapping[str, Any]) -> float:
    """Higher is worse: a failure, a collision, an offence, a breach, stalls and risky plans."""
    if episode["failed"]:
        return 100.0
    lost = 0.0 if episode["progress"] is None else min(max(1 - episode["progress"], 0.0), 1.0)
    vouched = episode.get("assured") or episode["certified"]
    risky = 0.0 if vouched is None else 1 - vouched
    crash = 0.0
    if episode["collision"]:
        crash = 5.0 if log_is_to_blame(episode) else 60.0 if episode["at_fault"] else 30.0
    offence = 10.0 * bool(episode["offroad"] or episode.get("red_light"))
    return crash + offence + 4.0 * bool(episode.get("breaches")) + 3 * lost + risky


class WorstScenes:
    """Each agent's worst `count` scenes, so that a reckless agent does not crowd out the rest.

    The result does not depend on the order in which scenes are added.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._heaps: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)
        self._holders: Counter[int] = Counter()

    def add(self, episodes: Sequence[Mapping[str, Any]]) -> list[int]:
        """Rank the episodes of one scene. Returns the scenes that are no longer among the worst."""
        pushed_out = []
        for episode in episodes:
            heap = self._heaps[episode["agent"]]
            heapq.heappush(heap, (severity(episode), -episode["scene"]))
            self._holders[episode["scene"]] += 1
            if len(heap) > self._count:
                pushed_out.append(-heapq.heappop(heap)[1])
        self._holders.subtract(pushed_out)
        dropped = [scene for scene in set(pushed_out) if self._holders[scene] == 0]
        for scene in dropped:
            del self._holders[scene]
        return dropped

    def ranked(self) -> list[int]:
        """Scene indices: every agent's worst, then every agent's second worst, and so on."""
        turns = zip_longest(*(sorted(heap, reverse=True) for heap in self._heaps.values()))
        return list(dict.fromkeys(-entry[1] for turn in turns for entry in turn if entry))
