"""From each prediction of an episode to all the modes that the MPC plans against."""

from collections.abc import Callable

import numpy as np

from ....._arrays import Bools, Floats
from ....._compiled import allocating
from ....._geometry import norm
from .....calibration.prediction import Prediction
from ...plan import Situation
from ...route.route import Route
from .doubt import Doubt
from .lunges import Lunges
from .modes import Modes, modes_of
from .pieces import stray_pieces
from .unseen import Unseen

Margin = Callable[[Modes], Floats]  # spreads (N, K + 1, 4) in place of the tubes'

_BESIDE, _LATER = 9.0, 1.5  # m from the route, and s of a road user's travel, that matter
_BEHIND, _AHEAD = 8.0, 25.0  # m of route that matter, besides what the ego's speed covers
_EVERY = 4  # of the route's points
# Times its spreads that a mode is feared by. A surprise is mostly a turn or a change of lane.
_HEED = np.array([1.0, 0.85, 1.25, 1.25])


class Outlook:
    """What is expected, then what is feared: stray pieces of tubes, lunges and the unseen."""

    def __init__(self, route: Route, margin: Margin | None) -> None:
        self._route, self._margin = route, margin
        self._doubt, self._unseen, self.lunges = Doubt(), Unseen(route), Lunges(route)

    def modes(
        self, prediction: Prediction, situation: Situation, station: float, offset: float
    ) -> Modes:
        """The modes around an ego at this place on the route, in m."""
        modes, strays = self._expected(prediction, station, abs(situation.state[3]))
        if self._margin is not None:
            modes = modes._replace(spreads=self._margin(modes))
        lunges = self.lunges.feared(modes, situation.time_left, offset)
        modes = modes._replace(spreads=_HEED * modes.spreads)
        modes = self._doubt.weighed(modes, situation.time_left).joined(strays)
        return modes.joined(lunges, *self._unseen.others(modes, prediction, situation))

    def _expected(
        self, prediction: Prediction, station: float, speed: float
    ) -> tuple[Modes, Modes]:
        """The modes and stray pieces of those who may come near the route."""
        forecast, stations = prediction.forecast, self._route.stations
        reach = _AHEAD + speed * (0.5 * prediction.tubes.steps + _LATER + 1.0)
        first, last = np.searchsorted(stations, [station - _BEHIND, station + reach])
        way = self._route.points[min(first, len(stations) - 1) : last + 1 : _EVERY].copy()
        arrays = forecast.start, forecast.positions, prediction.sizes
        rows = np.flatnonzero(_are_near(way, *(np.array(a, float, order="C") for a in arrays)))
        modes = modes_of(prediction, rows)
        return modes, stray_pieces(prediction, rows, modes)


@allocating
def _are_near(way: Floats, start: Floats, positions: Floats, sizes: Floats) -> Bools:
    """Whether (M,) any of each road user's `positions` (M, Z, K, 2) is near the points `way`."""
    near = np.zeros(len(start), np.bool_)
    for row in range(len(start)):
        x, y, travel = start[row, 0], start[row, 1], 0.0
        for mode in range(positions.shape[1]):
            travel = max(
                travel, norm(positions[row, mode, -1, 0] - x, positions[row, mode, -1, 1] - y)
            )
        room = _BESIDE + 0.5 * sizes[row, 0] + _LATER * abs(start[row, 3])
        for point in way:
            apart = norm(point[0] - x, point[1] - y)
            near[row] |= apart < room
            for mode in range(positions.shape[1] if apart < room + travel else 0):
                for place in positions[row, mode, ::-2]:
                    near[row] |= norm(point[0] - place[0], point[1] - place[1]) < room
            if near[row]:
                break
    return near
