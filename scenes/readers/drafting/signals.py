"""Traffic lights, from sightings in any format."""

from collections.abc import Hashable, Iterable

import numpy as np

from ...files.content import shown
from ...files.limits import require_within
from ...roads import LIGHT_STATES, Lights
from .features import id_text
from .guesses import label

# By the numbers of Waymo's TrafficSignalLaneState.State.
_WAYMO = (
    *("unknown", "arrow_stop", "arrow_caution", "arrow_go", "stop", "caution", "go"),
    *("flashing_stop", "flashing_caution"),
)
_COLOURS = {"red": "stop", "yellow": "caution", "green": "go", "unknown": "unknown"}
_NAMES = {
    **{name: name for name in LIGHT_STATES},
    **{f"lane_state_{name}": name for name in LIGHT_STATES},
    **{f"traffic_light_{colour}": name for colour, name in _COLOURS.items()},
    **{str(number): name for number, name in enumerate(_WAYMO)},
    **_COLOURS,
}

Sighting = tuple[Hashable, object, int, object, float, float]  # light, its lane, step, state, x, y


def collect_lights(
    sightings: Iterable[Sighting], steps: int, lanes: dict[str, int], notes: list[str]
) -> Lights:
    """Lights in order of first sighting. A state is a name or Waymo's number; None is unseen.

    `lanes` gives the polyline of each lane's id.
    """
    positions, states, ruled, strange = {}, {}, [], set()
    for light, lane, step, state, x, y in sightings:
        if state is None or not 0 <= step < steps:
            continue
        if light not in states:
            require_within("traffic lights", len(states) + 1)
            positions[light], states[light] = (x, y), np.full(steps, -1, np.int8)
            ruled.append(lanes.get(id_text(lane) or "", -1))
        if (name := label(state)) not in _NAMES:
            strange.add(name)
        states[light][step] = LIGHT_STATES.index(_NAMES.get(name, "unknown"))
    if strange:
        notes.append(f"these light states are read as unknown: {shown(sorted(strange))}")
    if lanes and -1 in ruled:
        notes.append("some lights name no lane that is in the map")
    return Lights(
        np.reshape(list(positions.values()), (-1, 2)),
        np.reshape(list(states.values()), (-1, steps)),
        np.array(ruled, np.int64),
    )
