"""Episodes of one log share its traffic, so the log is the unit of every interval."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

Line = Mapping[str, Any]  # of episodes.jsonl


def by_log(read: Callable[[], Iterable[Line]]) -> Iterator[list[Line]]:
    """The episodes of each log, without their paths. Reading twice keeps few in memory."""
    left = Counter(episode["log"] for episode in read())
    gathered: defaultdict[str, list[Line]] = defaultdict(list)
    for episode in read():
        log = episode["log"]
        gathered[log].append({key: value for key, value in episode.items() if key != "ego"})
        left[log] -= 1
        if not left[log]:
            yield gathered.pop(log)


def grouped(episodes: Iterable[Line], key: str) -> dict[Any, list[Line]]:
    """Episodes by their value of `key`, in the order of first appearance."""
    groups = defaultdict(list)
    for episode in episodes:
        groups[episode[key]].append(episode)
    return groups


def log_is_to_blame(episode: Line) -> bool:
    """Whether the logged driver collides too, in a scene that was not made for that."""
    return bool(episode["log_collision"]) and not episode["surprise"]
