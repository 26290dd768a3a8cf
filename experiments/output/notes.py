"""Count the notes that readers left on scenes, and warn of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .console import warn

_SHOWN = 20  # notes


class NoteTally:
    """Each note once, with the number of its scenes and the first of them."""

    def __init__(self, entries: Iterable[Mapping[str, Any]] = ()) -> None:
        self._entries: dict[str, dict[str, Any]] = {}
        for entry in entries:
            self.add(entry["first"], [entry["note"]], entry["scenes"])

    def add(self, scene: str, notes: Iterable[str], count: int = 1) -> None:
        """Count the notes of the scene of this name."""
        for note in notes:
            entry = self._entries.setdefault(note, {"note": note, "scenes": 0, "first": scene})
            entry["scenes"] += count

    def entries(self) -> list[dict[str, Any]]:
        """As in summary.json, in the order of their first scenes."""
        return list(self._entries.values())


def warn_of_notes(entries: Sequence[Mapping[str, Any]]) -> None:
    """A line for each note, the commonest first."""
    for entry in sorted(entries, key=lambda entry: -entry["scenes"])[:_SHOWN]:
        more = f" and {entry['scenes'] - 1} more" if entry["scenes"] > 1 else ""
        warn(f"{entry['first']}{more}: {entry['note']}")
    if len(entries) > _SHOWN:
        warn(f"summary.json has {len(entries) - _SHOWN} more notes on how the scenes were read")
