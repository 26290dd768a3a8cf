"""What a road user is: by its type's name, else by its size and speed."""

from collections import Counter

import numpy as np

from ...._arrays import DT, Bools, Floats
from ...files.content import shown
from ...tracks import TrackType

Kind = tuple[TrackType, tuple[float, float]]  # a type, and its usual length and width in m

_RUNNING = 3.5  # m/s that a pedestrian rarely keeps up
_PEDALLING = 12.0  # m/s, the same for a cyclist
_SPAN = 10  # steps over which a speed is measured, so that noise averages out
_TRAVEL = 2.0  # m; the box of something that stands wanders less

_CAR: Kind = (TrackType.VEHICLE, (4.6, 2.0))
_THING: Kind = (TrackType.OTHER, (1.0, 1.0))
# In a name of several words the first group with a match counts, as in `vehicle.bicycle`.
_WORDS: dict[str, Kind] = {
    "riderless riderless_bicycle": (TrackType.OTHER, (1.7, 0.6)),
    "cone trafficcone barrier bollard pole sign rack debris": _THING,
    "motorcyclist motorcycle motorbike moped scooter tricycle": (
        TrackType.CYCLIST,
        (2.1, 0.8),
    ),
    "cyclist bicyclist bicycle bike biker cycle ebike rider biketype": (
        TrackType.CYCLIST,
        (1.8, 0.8),
    ),
    "pedestrian person people ped human walker child adult wheelchair stroller pedtype": (
        TrackType.PEDESTRIAN,
        (0.8, 0.8),
    ),
    "bus truck trailer lorry coach tram hgv semi": (TrackType.VEHICLE, (11.0, 2.7)),
    "vehicle car van ego av sdc veh auto automobile suv sedan pickup taxi passenger vehtype": _CAR,
}
KINDS: dict[str, Kind] = {word: kind for words, kind in _WORDS.items() for word in words.split()}
_TELLING = tuple(KINDS)
KINDS |= {"agent": _CAR, "1": _CAR, "2": KINDS["pedestrian"], "3": KINDS["cyclist"]}  # Waymo's
KINDS |= dict.fromkeys(("other", "unset", "unknown", "static", "background", "0", "4"), _THING)
KINDS |= dict.fromkeys(("construction", "traffic_object"), _THING)


def named(label: str) -> Kind | None:
    """The kind that a label, or a word in it, stands for. None if it is unknown."""
    if label in KINDS:
        return KINDS[label]
    words = {word.rstrip("0123456789") for word in label.split("_")}
    words |= {word.removesuffix(end) for word in words for end in ("s", "es")}
    if _walks_or_rides(label):
        return KINDS["pedestrian"]
    return next((KINDS[word] for word in _TELLING if word in words), None)


def _walks_or_rides(label: str) -> bool:
    types = {KINDS[word][0] for word in label.split("_") if word in _TELLING}
    return types == {TrackType.PEDESTRIAN, TrackType.CYCLIST}


def top_speeds(positions: Floats, valid: Bools) -> Floats:
    """The speed (N,) in m/s that each track keeps up for a second; 0 if it stays in its place."""
    speeds = np.zeros(len(valid))
    for row, seen in enumerate(valid):
        steps = np.flatnonzero(seen)
        speeds[row] = top_speed(steps * DT, positions[row, steps])
    return speeds


def top_speed(times: Floats, positions: Floats) -> float:
    """The same for one track's positions (n, 2) at rising times (n,) in s."""
    if len(times) < 2:
        return 0.0
    later = np.searchsorted(times, times + _SPAN * DT - 1e-6)
    first = np.flatnonzero(later < len(times))
    first, later = (first, later[first]) if len(first) else ([0], [-1])
    moved = np.hypot(*(positions[later] - positions[first]).T)
    speed = float(np.quantile(moved / (times[later] - times[first]), 0.95))
    brisk = speed > 0.8 and moved.max() > 0.5
    return speed if brisk or np.hypot(*np.ptp(positions, axis=0)) > _TRAVEL else 0.0


def by_looks(size: Floats, speed: float) -> str:
    """The name of what has this length and width (2,) in m, perhaps NaN, and this top speed."""
    length, width = np.where(size > 0, size, np.nan)
    if length > 2.9 or width > 1.45:
        return "vehicle"
    if length > 1.4:
        return "cyclist"
    if speed < _RUNNING:
        return "pedestrian" if speed or length > 0 else ""
    return "cyclist" if length > 0 and speed < _PEDALLING else "vehicle"


def settle(labels: list[str], sizes: Floats, speeds: Floats, notes: list[str]) -> list[Kind]:
    """Each track's kind. Whatever moves is a road user, because "other" is never guarded."""
    stated = {label: named(label or "vehicle") for label in set(labels)}
    kinds = [stated[label] or _THING for label in labels]
    guessed: dict[str, Counter[str]] = {}
    for row, label in enumerate(labels):
        kind, size, speed = stated[label], sizes[row], speeds[row]
        if not label:
            name = by_looks(size, speed) if (size > 0).all() else "vehicle"
        elif _walks_or_rides(label):
            name = "cyclist" if speed > _RUNNING else "pedestrian"
        elif kind is None or (kind[0] == TrackType.OTHER and speed):
            name = by_looks(size, speed)
        else:
            continue
        if name:
            kinds[row] = KINDS[name]
            guessed.setdefault(label, Counter())[name] += 1
    for row, label in enumerate(labels):  # one that stands is like those of its name that move
        if stated[label] is None and kinds[row] is _THING and label in guessed:
            kinds[row] = KINDS[guessed[label].most_common(1)[0][0]]
    if untyped := guessed.pop("", None):
        how = "as vehicles" if set(untyped) == {"vehicle"} else "by their size"
        notes.append(f"{'some' if any(labels) else 'all'} tracks have no type and are read {how}")
    if guessed:
        notes.append(f"these types are guessed from size and speed: {shown(sorted(guessed))}")
    if unknown := sorted(label for label in stated.keys() - guessed.keys() if not stated[label]):
        notes.append(f"unknown track types are read as other, and not guarded: {shown(unknown)}")
    return kinds


def needs_speeds(labels: list[str]) -> bool:
    """Whether `settle` will ask how fast anything moves."""
    return any(
        (kind := named(label)) is None or kind[0] == TrackType.OTHER or _walks_or_rides(label)
        for label in set(labels)
    )
