"""Maps with limits and lights, and egos that follow a line."""

import numpy as np

from reachgym.scenes.roads import LIGHT_STATES, Lights, Roads, RoadType
from reachgym.scenes.scene import Scene
from reachgym.scenes.tracks import Tracks

LANE = RoadType.LANE


def with_map(scene, lines, limits=(), lights=None):
    roads = Roads.from_polylines(lines)
    roads = Roads(roads.points, roads.offsets, roads.types, speed_limits=np.array(limits))
    return Scene(scene.name, scene.tracks, 0, roads, lights=lights)


def along(line, distances):
    """A scene whose ego is `distances` (91,) m along a polyline."""
    line = np.array(line, float)
    lengths = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    place = np.stack([np.interp(distances, lengths, column) for column in line.T], axis=1)
    velocity = np.gradient(place, 0.1, axis=0)
    states = np.c_[place, np.arctan2(velocity[:, 1], velocity[:, 0]), velocity]
    return Scene("made", Tracks([0], [1], [(4, 2)], states[None], np.ones((1, 91), bool)), 0)


# A lane that forks at x = 40 into one straight on and one to the left, and a lane beside it.
TURN = [(40 + 12 * np.sin(a), 12 - 12 * np.cos(a)) for a in np.linspace(0, np.pi / 2, 20)]
JUNCTION = [[(-50, 0), (40, 0)], [(40, 0), (70, 0)], TURN, [(40, -3.5), (70, -3.5)]]
STRAIGHT, LEFT = [(0, 0), (200, 0)], [(0, 0), *TURN, (52, 100)]
STEADY = np.arange(91.0) + 0.5  # passes the stop point in step 40


def lit(scene, limits=(), **lanes):
    """Each light's state is a name, or one for each step."""
    numbers = [{"straight": 1, "left": 2, "beside": 3}[name] for name in lanes]
    states = [[LIGHT_STATES.index(s) for s in np.broadcast_to(v, 91)] for v in lanes.values()]
    lights = Lights([JUNCTION[number][0] for number in numbers], states, numbers)
    return with_map(scene, [(LANE, line) for line in JUNCTION], limits, lights)
