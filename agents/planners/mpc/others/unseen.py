"""Road users that the ego does not see: those it has just lost, and those that may be hidden."""

import numpy as np

from ....._arrays import TUBE_DT, Floats
from ....._compiled import allocating
from .....calibration.prediction import Prediction
from .....envs.simulator.perception import is_hidden
from ...plan import Situation
from ...route.curves import unit
from ...route.route import Route
from .modes import Modes

_MEMORY = 1.2  # s for which a lost road user is taken to go on
_PARKED = 1.0  # m/s: a slower vehicle may hide someone
_BESIDE = 3.5  # m from the route to its near side
_HIDDEN = 0.12  # the chance that it does
_WALKER = 0.7  # m across
_STEPPING_OUT = 2.5  # m/s at the rim of a hidden walker's tube
_SURE = 0.7  # of their size, at which boxes still hide someone beyond any doubt from noise


class Unseen:
    """Adds such road users to one episode's modes."""

    def __init__(self, route: Route) -> None:
        self._route, self._sees_through = route, False
        self._seen: list[tuple[float, Modes]] = []  # each user's last modes, by the time left then

    def others(self, modes: Modes, prediction: Prediction, situation: Situation) -> list[Modes]:
        """The last `modes` of the lost, and walkers who may step out from behind a vehicle."""
        now, present = situation.time_left, set(prediction.ids.tolist())
        earlier, self._seen = self._seen, []
        for then, old in earlier:
            lost = [row for row, user in enumerate(old.ids.tolist()) if user not in present]
            if lost and 0 < then - now <= _MEMORY and old.poses.shape[1] == modes.poses.shape[1]:
                self._seen.append((then, old.select(np.array(lost))))
        found = [_aged(old, then - now) for then, old in self._seen]
        self._seen.append((now, modes))
        if self._sees_through or not len(modes.ids):
            return found
        return [*found, self._walkers(modes, prediction, situation)]

    def _walkers(self, modes: Modes, prediction: Prediction, situation: Situation) -> Modes:
        """One just past each standing vehicle beside the route, unless the ego can see there."""
        start, sizes = prediction.forecast.start, np.array(prediction.sizes, np.float64, order="C")
        poses, (x, y), count = start[:, :3].copy(), situation.state[:2], len(start)
        present = np.ones(count + 1, bool)
        self._sees_through = _any_hidden(x, y, poses, sizes)
        stations, offsets, along, across = self._route.footprints(poses, sizes)
        hides = (np.abs(start[:, 3]) < _PARKED) & (sizes[:, 0] > 3.0)
        hides &= (np.abs(offsets) - across < _BESIDE) & (np.abs(offsets) > across + 0.5)
        rows = np.flatnonzero(hides & (not self._sees_through))
        courses = np.interp(stations[rows], self._route.stations, self._route.courses)
        inwards = np.sign(offsets[rows]) * (_WALKER - across[rows])
        places = poses[rows, :2] + (along[rows, None] + _WALKER) * unit(courses)
        places = np.column_stack([places + inwards[:, None] * unit(courses + np.pi / 2), courses])
        sizes = np.vstack([sizes, [_WALKER, _WALKER]])
        hidden = [is_hidden(x, y, np.vstack([poses, p]), present, sizes, count) for p in places]
        places, knots = places[np.array(hidden, bool)], modes.poses.shape[1]
        reach = _STEPPING_OUT * TUBE_DT * np.arange(knots)[:, None] * [0.3, 0.3, 1.0, 1.0]
        return Modes(
            np.full(len(places), -1),
            np.full((len(places), 2), _WALKER),
            np.full(len(places), _HIDDEN),
            np.zeros(len(places)),
            np.zeros(len(places), bool),
            np.repeat(places[:, None], knots, axis=1),
            np.tile(reach * modes.unsure, (len(places), 1, 1)),
        )


def _aged(modes: Modes, seconds: float) -> Modes:
    """`modes` as seen `seconds` after their issue. Past their end they keep their velocity."""

    def later(knots: Floats) -> Floats:
        at = np.arange(knots.shape[1]) + seconds / TUBE_DT
        before = np.minimum(at.astype(np.int64), len(at) - 2)
        share = (at - before)[:, None]
        return (1 - share) * knots[:, before] + share * knots[:, before + 1]

    return modes._replace(poses=later(modes.poses), spreads=np.maximum(later(modes.spreads), 0.0))


@allocating
def _any_hidden(x: float, y: float, poses: Floats, sizes: Floats) -> bool:
    """Whether any of these boxes, which the ego does see, is surely hidden from (x, y)."""
    present, shrunk = np.ones(len(poses), np.bool_), _SURE * sizes
    for row in range(len(poses)):
        shrunk[row, 0], shrunk[row, 1] = sizes[row, 0], sizes[row, 1]
        if is_hidden(x, y, poses, present, shrunk, row):
            return True
        shrunk[row, 0], shrunk[row, 1] = _SURE * sizes[row, 0], _SURE * sizes[row, 1]
    return False
