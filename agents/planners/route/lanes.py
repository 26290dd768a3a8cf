"""The way to the goal along lanes. Lanes follow one another as the lane graph says."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ...._arrays import Bools, Floats, Ints, rotate, wrap
from ....envs.simulator.road_index import LEVEL_GAP
from ....scenes.generator.curves import ease
from ....scenes.lanes import LaneGraph, lane_graph
from ....scenes.roads import Roads, RoadType
from .curves import bend, runs, stations_of, unit
from .edges import Barriers

_SPACING = 2.0  # m between nodes
_ABREAST = 0.6 * _SPACING  # m along a lane within which a point is level with a node
_MAX_NODES = 5000  # a longer lane is sampled more coarsely
_NEIGHBOUR = 5.0  # m between lanes that a car can change between
_BESIDE = 3.0  # m from a lane within which a car is following it
_UNMAPPED, _PARALLEL = 10.0, 0.15  # m and rad from a lane, of one that the map leaves out
_HOP = 30.0  # m: the longest way from the start to a lane, or from a lane to the goal
_IN_LANE = 1.8  # m from a lane within which what stands there blocks it
# Costs, in metres of lane. Leaving the lanes is dear, and so is starting or ending beside one.
_CHANGE, _PER_SHIFT, _PER_OFFSET, _PER_RADIAN, _LEAVING, _OFF_LANE = 4.0, 2.0, 5.0, 15.0, 10.0, 3.0
_PER_STANDING = 1.5


@dataclass(frozen=True, eq=False)
class Trip:
    """What a route is wanted for."""

    start: Floats  # (3,) m, with the road's height
    heading: float  # rad
    speed: float  # m/s, the greater of the present and the mean needed
    goal: Floats  # (2,) m
    beyond: float  # m of route wanted past the goal
    standing: Floats  # (n, 2) m: what stands on or beside the road at the start

    @property
    def distance(self) -> float:
        """From start to goal in a straight line, in m."""
        return math.dist(self.start[:2], self.goal)

    @property
    def longest(self) -> float:
        """The longest way in m that is worth looking for."""
        return 1.5 * self.distance + 40.0

    @property
    def shift_length(self) -> float:
        """The distance in m over which to move from one lane to the next."""
        return max(20.0, 4.5 * self.speed)


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Points along lanes. Node i + 1 follows node i unless i is the last of its lane."""

    points: Floats  # (n, 3)
    courses: Floats  # (n,) rad
    last: Bools  # (n,)
    lanes: Ints  # (n,) polylines
    ends: Ints  # (n,) -1 at a lane's true start, 1 at its true end, else 0

    def seen_from(self, rows: Ints, points: Floats) -> Floats:
        """`points` as (2, n) distances ahead and to the left of the nodes `rows`."""
        return rotate(points[..., :2] - self.points[rows, :2], -self.courses[rows]).T

    def lane_ends(self, rows: Ints) -> Ints:
        """The last node of the lane of each of `rows`."""
        ends = np.flatnonzero(self.last)
        return ends[np.searchsorted(ends, rows)]

    def later_courses(self, rows: Ints) -> Floats:
        """The course some way along the lane of each of `rows`."""
        return self.courses[np.minimum(rows + 5, self.lane_ends(rows))]


_Links = tuple[Ints, Ints, Floats]  # from, to, cost


def lane_path(roads: Roads, barriers: Barriers, trip: Trip) -> Floats | None:
    """Points (n, 3) from beside the start to past the goal, or None if no lanes lead there."""
    nodes = _lane_nodes(roads, trip)
    count = len(nodes.points)
    if count < 2:
        return None
    onward = _onward_links(nodes, lane_graph(roads))
    unmapped = _unmapped_offset(nodes, trip)
    entry, entry_cost, enters_beside = _hops(nodes, barriers, trip.start, trip, unmapped)
    exits, exit_cost, exits_beside = _hops(nodes, barriers, trip.goal, None, unmapped)
    links = [onward, _lane_changes(nodes, barriers, trip), (entry * 0 + count, entry, entry_cost)]
    tails, heads, costs = map(np.concatenate, zip(*links, strict=True))
    # Of two lanes that both lead there, take the one in which nothing stands.
    room, _ = KDTree(trip.standing).query(nodes.points[:, :2], distance_upper_bound=_IN_LANE)
    room = np.minimum(room, np.roll(room, -2))
    costs = costs + _PER_STANDING * np.isfinite(room[heads])
    graph = csr_array((costs + 1e-6, (tails, heads)), shape=(count + 1, count + 1))
    reached, previous = dijkstra(graph, indices=count, return_predecessors=True)
    totals = reached[exits] + exit_cost
    if not totals.min(initial=np.inf) < _OFF_LANE * trip.distance + 6 * _LEAVING:
        return None
    rows = [int(exits[totals.argmin()])]
    while previous[rows[0]] != count:
        rows.insert(0, previous[rows[0]])
    arrival = len(rows) - 1
    if exits_beside[totals.argmin()]:
        rows += _straight_on(nodes, onward, rows[-1], trip.beyond)
    path = _spread_changes(nodes, np.array(rows), arrival, trip)
    if not enters_beside[entry == rows[0]].any():
        path = np.r_[bend(trip.start, trip.heading, path[0], nodes.courses[rows[0]]), path[1:]]
    if not exits_beside[totals.argmin()]:
        goal = np.r_[trip.goal, path[-1, 2]]
        return np.r_[path[:-1], bend(path[-1], nodes.courses[rows[-1]], goal)]
    return np.r_[path, [path[-1] + np.r_[unit(nodes.courses[rows[-1]]), 0.0]]]


def _lane_nodes(roads: Roads, trip: Trip) -> _Nodes:
    """Nodes along the lanes that could lie on the trip or just past its goal."""
    lanes = np.flatnonzero(roads.types == RoadType.LANE)
    if len(lanes) == 0:
        return _Nodes(np.zeros((0, 3)), np.zeros(0), np.zeros(0, bool), lanes, lanes)
    stations = stations_of(roads.points)  # all polylines end to end, to resample them in one go
    begins = stations[roads.offsets[lanes]]
    lengths = stations[roads.offsets[lanes + 1] - 1] - begins
    gaps = np.minimum(np.ceil(lengths / _SPACING), _MAX_NODES).astype(np.int64)
    lane, index = runs(np.where(lengths > 1e-3, gaps + 1, 0))
    last = index == gaps[lane]
    wanted = begins[lane] + lengths[lane] * index / gaps[lane]
    points = np.column_stack([np.interp(wanted, stations, column) for column in roads.points.T])
    rows = np.arange(len(points))
    tangents = points[rows + ~last] - points[rows - ~np.roll(last, 1)]
    from_goal = np.hypot(*(points[:, :2] - trip.goal).T)
    keep = np.hypot(*(points - trip.start)[:, :2].T) + from_goal < trip.longest
    keep |= from_goal < trip.beyond
    ends, last = last.astype(np.int64) - (index == 0), last | ~np.roll(keep, -1)
    courses = np.arctan2(tangents[keep, 1], tangents[keep, 0])
    return _Nodes(points[keep], courses, last[keep], lanes[lane[keep]], ends[keep])


def _onward_links(nodes: _Nodes, graph: LaneGraph) -> _Links:
    """Links along each lane, and from its end to its successors."""
    inner, starts = np.flatnonzero(~nodes.last), np.flatnonzero(nodes.ends < 0)
    first_of = dict(zip(nodes.lanes[starts].tolist(), starts.tolist(), strict=True))
    pairs = [
        (end, first_of[lane])
        for end in np.flatnonzero(nodes.ends > 0).tolist()
        for successor in graph.successors[nodes.lanes[end]]
        # A lane of one point has no nodes, and is passed through.
        for lane in ([successor] if successor in first_of else graph.successors[successor])
        if lane in first_of
    ]
    joins = np.array(pairs, np.int64).reshape(-1, 2)
    joins = joins[np.hypot(*np.diff(nodes.points[joins, :2], axis=1)[:, 0].T) < _NEIGHBOUR]
    joins = np.unique(joins, axis=0)
    tails, heads = np.r_[inner, joins[:, 0]], np.r_[inner + 1, joins[:, 1]]
    return tails, heads, np.hypot(*(nodes.points[heads] - nodes.points[tails])[:, :2].T)


def _lane_changes(nodes: _Nodes, barriers: Barriers, trip: Trip) -> _Links:
    """Links between lanes that run side by side with no edge between them."""
    pairs = KDTree(nodes.points).query_pairs(_NEIGHBOUR, output_type="ndarray")
    pairs = pairs[np.cos(nodes.courses[pairs[:, 0]] - nodes.courses[pairs[:, 1]]) > 0.95]
    pairs = np.r_[pairs, pairs[:, ::-1]]
    ahead, left = nodes.seen_from(pairs[:, 0], nodes.points[pairs[:, 1]])
    hops = nodes.points[pairs]
    fits = (ahead > 0) & (ahead <= _SPACING) & (np.abs(left) > 0.5)
    fits &= (np.abs(hops[:, 0, 2] - hops[:, 1, 2]) < LEVEL_GAP / 2) & (np.diff(pairs)[:, 0] != 1)
    middles = hops[:, :, :2].mean(axis=1)
    room, _ = barriers.middles.query(middles[fits], distance_upper_bound=1.2)
    fits[fits] = np.isinf(room)
    # Nothing tells when the change is due, and half way is never far wrong.
    from_ends = [np.hypot(*(middles[fits] - end).T) for end in (trip.start[:2], trip.goal)]
    lopsided = np.abs(from_ends[0] - from_ends[1]) / (trip.distance + 1)
    costs = _SPACING + _CHANGE + _PER_SHIFT * np.abs(left[fits]) + 2 * lopsided
    # A change is spread out, so it had better not be made just where a median ends.
    reach = unit(nodes.courses[pairs[fits, 0]]) * trip.shift_length / 3
    probes = middles[fits] + [-reach, reach]
    costs += 2 * np.isfinite(barriers.middles.query(probes, distance_upper_bound=1.2)[0]).any(
        axis=0
    )
    return pairs[fits, 0], pairs[fits, 1], costs


def _unmapped_offset(nodes: _Nodes, trip: Trip) -> float:
    """How far in m to the left of the nearest lane the ego is, if it drives along it in a lane that
    the map leaves out; else 0."""
    rows = np.flatnonzero(np.abs(wrap(trip.heading - nodes.courses)) < _PARALLEL)
    ahead, left = nodes.seen_from(rows, trip.start)
    level = np.abs(nodes.points[rows, 2] - trip.start[2]) < LEVEL_GAP
    nearest = min(left[level & (np.abs(ahead) <= _ABREAST)], key=abs, default=0.0)
    return float(nearest) if _BESIDE < abs(nearest) < _UNMAPPED else 0.0


def _hops(
    nodes: _Nodes, barriers: Barriers, point: Floats, leaving: Trip | None, unmapped: float
) -> tuple[Ints, Floats, Bools]:
    """Nodes that can be joined to the start (with `leaving`) or the goal at `point`.

    Returns their rows, the costs, and whether `point` simply lies beside each.
    """
    rows = np.flatnonzero(np.hypot(*(nodes.points[:, :2] - point[:2]).T) < _HOP)
    ahead, left = nodes.seen_from(rows, point)
    apart = np.minimum(np.abs(left), np.abs(left - unmapped))
    ahead, left = (-ahead, -left) if leaving else (ahead, left)
    askew = np.arctan2(left, ahead)  # between the hop and the lane
    beside = (np.abs(ahead) <= _ABREAST) & (apart < _BESIDE)
    on_lane = ahead + _SPACING + _PER_OFFSET * apart
    off_lane = _LEAVING + _OFF_LANE * np.hypot(ahead, left) + _PER_RADIAN * np.abs(askew)
    # A hop must be no tighter than a car can turn.
    free = (np.abs(askew) < 1.0) & (np.hypot(ahead, left) > 12 * np.abs(np.sin(askew)))
    hops = np.stack([nodes.points[rows]] * 2, axis=1)
    hops[:, 1, :2] = point[:2]
    if leaving:
        turn = wrap(leaving.heading - nodes.courses[rows])
        level = np.abs(nodes.points[rows, 2] - point[2]) < LEVEL_GAP + 0.1 * np.abs(ahead)
        beside &= level & (np.abs(turn) < 0.7)
        free &= level & (np.abs(wrap(turn - askew)) < 1.0)
        on_lane += _PER_RADIAN * np.abs(turn)
        off_lane += _PER_RADIAN * np.abs(wrap(turn - askew))
    else:  # of two lanes that fork at the goal, the straighter asks for no needless braking
        on_lane += np.abs(np.sin(nodes.later_courses(rows) - nodes.courses[rows]))
    if (beside & (np.abs(left) < 0.5)).any():
        free &= np.hypot(ahead, left) < _HOP / 2  # rarely needed then, and slow to test
    free[free] = ~barriers.blocked(hops[free])
    if (far := beside & (np.abs(left) >= _BESIDE)).any():
        beside[far] = ~barriers.blocked(hops[far])
    usable = beside | free
    return rows[usable], np.where(beside, on_lane, off_lane)[usable], beside[usable]


def _straight_on(nodes: _Nodes, onward: _Links, row: int, distance: float) -> list[int]:
    """The nodes after `row` for about `distance` m, by the straightest lane at each fork."""
    tails, heads, _ = onward
    rows: list[int] = []
    wanted = math.ceil(distance / _SPACING)
    while len(rows) < wanted:
        choices = heads[tails == row]
        if len(choices) == 0:
            break
        best = np.cos(nodes.later_courses(choices) - nodes.courses[row]).argmax()
        rows += range(choices[best], nodes.lane_ends(choices)[best] + 1)
        row = rows[-1]
    return rows[:wanted]


def _spread_changes(nodes: _Nodes, rows: Ints, arrival: int, trip: Trip) -> Floats:
    """The points of `rows`, with each sideways jump spread out before the node `arrival`."""
    points = nodes.points[rows]
    _, jumps = nodes.seen_from(rows[:-1], points[1:])
    jumps[(np.diff(rows) == 1) & ~nodes.last[rows[:-1]]] = 0.0
    stations = stations_of(points)
    length = max(min(trip.shift_length, stations[arrival]), _SPACING)
    shift = np.zeros(len(rows))
    for index in np.flatnonzero(np.abs(jumps) > 0.3):
        begin = stations[index] - length / 2
        if index < arrival:
            begin = max(min(begin, stations[arrival] - length), 0.0)
        shift += jumps[index] * (ease((stations - begin) / length) - (np.arange(len(rows)) > index))
    points[:, :2] += shift[:, None] * unit(nodes.courses[rows] + np.pi / 2)
    return points
