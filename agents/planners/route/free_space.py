"""The way to the goal where no lanes lead there: car parks, driveways, scenes with no map."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...._arrays import Floats
from .curves import bend, resample, smooth, unit
from .edges import Barriers
from .lanes import Trip

_SIDE = 100  # lattice points along a side at most
_RUN_UP = 4.0  # m driven straight ahead before the search begins
_ROOM = 3.0  # m from an edge within which a way costs more
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))


def free_path(barriers: Barriers, trip: Trip) -> Floats:
    """Points (n, 3) from the start to the goal: one bend, or else a way round the edges."""
    goal = np.r_[trip.goal, trip.start[2]]
    if (trip.goal - trip.start[:2]) @ unit(trip.heading) < 1.0 and trip.distance < 10.0:
        # Too near to turn towards: stay in line.
        return trip.start + np.array([[0.0], [1.0]]) * np.r_[unit(trip.heading), 0.0]
    direct = bend(trip.start, trip.heading, goal)
    if not barriers.blocked(np.stack([direct[:-1], direct[1:]], axis=1)).any():
        return direct
    found = _lattice_path(barriers, trip)
    if found is None:
        return direct
    points = resample(np.r_[[trip.start[:2]], found, [trip.goal]], 1.0)
    points = smooth(points, np.ones(len(points)), 3.0)
    return np.column_stack([points, np.full(len(points), trip.start[2])])


def _lattice_path(barriers: Barriers, trip: Trip) -> Floats | None:
    """The cheapest way (n, 2) over a square lattice that keeps away from edges, if there is one."""
    spacing = max(trip.longest / _SIDE, 1.0)
    ticks = np.arange(-trip.longest / 2, trip.longest / 2, spacing)
    points = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1).reshape(-1, 2)
    points += (trip.start[:2] + trip.goal) / 2
    room, _ = barriers.middles.query(points, distance_upper_bound=_ROOM + 2 * spacing)
    price = 1 + np.maximum(_ROOM - room, 0.0) ** 2
    index = np.arange(len(points)).reshape(len(ticks), -1)
    links = []
    for across, up in _MOVES:
        tails = index[: len(ticks) - across, max(-up, 0) : len(ticks) - max(up, 0)].ravel()
        heads, length = tails + across * len(ticks) + up, spacing * np.hypot(across, up)
        # Discs of free space round both ends cover the link, with room for half a car.
        free = room[tails] + room[heads] > length + 1.5
        links.append((tails[free], heads[free], length * (price[tails] + price[heads])[free]))
    tails, heads, costs = map(np.concatenate, zip(*links, strict=True))
    graph = csr_array((costs, (tails, heads)), shape=(len(points), len(points)))
    ends = trip.start[:2] + _RUN_UP * unit(trip.heading), trip.goal
    first, last = (int(np.hypot(*(points - end).T).argmin()) for end in ends)
    cost, previous = dijkstra(graph, directed=False, indices=last, return_predecessors=True)
    if np.isinf(cost[first]):
        return None
    rows = [first]
    while rows[-1] != last:
        rows.append(previous[rows[-1]])
    return points[rows]
