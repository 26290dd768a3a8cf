"""A road user who has just defied its forecast is expected to go on defying it."""

import numpy as np

from ....._arrays import TUBE_DT, Bools, Floats, Ints, rotate
from ....._compiled import allocating
from ....._geometry import box_of, norm, seen_from
from .modes import Modes

_AGES = 0.25, 1.1  # s between which an earlier forecast is held against the present
_USUAL = 0.7, 0.3  # m along and across by which a forecast is off after 1 s
_SURE = 2.2  # times that, from which the forecast has clearly failed
_DEFIANT = 0.7  # the chance then that the road user keeps up what it began
_WIDER = 1.9  # and the share by which its spreads grow on the side to which it departs
_ALARM = 0.8  # times more that its harm and risk then weigh


class Doubt:
    """Reweighs one episode's modes by how its earlier forecasts have fared."""

    def __init__(self) -> None:
        self._earlier: list[tuple[float, Modes]] = []  # by the time left then, oldest first

    def weighed(self, modes: Modes, time_left: float) -> Modes:
        """`modes`, with more chance and wider tubes for what defiant road users keep up."""
        kept = [(then, old) for then, old in self._earlier if 0 < then - time_left < _AGES[1]]
        self._earlier = [*kept, (time_left, modes)]
        ripe = [(then, old) for then, old in kept if then - time_left > _AGES[0]]
        rows = np.flatnonzero(modes.kept_up)
        if not ripe or not len(rows) or modes.poses.shape[1] < 4:
            return modes
        then, old = ripe[0]
        soon = modes.poses[rows, 1].copy()
        misfits = _misfits(modes.ids[rows], soon, old.ids, old.kept_up, old.poses, then - time_left)
        doubt = np.clip((misfits - 1) / (_SURE - 1), 0.0, 1.0)
        chances, spreads, trusted = modes.chances.copy(), modes.spreads.copy(), modes.trusted.copy()
        for row, share in zip(rows[doubt > 0], doubt[doubt > 0], strict=True):
            own = np.flatnonzero(modes.ids == modes.ids[row])
            gain = share * max(_DEFIANT - chances[row], 0.0)
            chances[own] *= 1 - gain / max(1 - chances[row], 1e-9)
            chances[row] = modes.chances[row] + gain
            trusted[row] += _ALARM * share
            apart = rotate(
                modes.poses[row, 2, :2] - modes.poses[own[0], 2, :2], -modes.poses[row, 2, 2]
            )
            towards = np.array([apart[0], -apart[0], apart[1], -apart[1]]) / np.repeat(_USUAL, 2)
            spreads[row] *= 1 + _WIDER * share * np.clip(towards, 0.0, 1.0)
        return modes._replace(chances=chances, spreads=spreads, trusted=trusted)


@allocating
def _misfits(
    ids: Ints, soon: Floats, old_ids: Ints, kept_up: Bools, poses: Floats, age: float
) -> Floats:
    """How far (n,) each place 0.5 s ahead is from the nearest mode that was forecast `age` s ago,
    in units of the usual error. It is 0 for a road user who had no forecast."""
    misfits, ahead = np.zeros(len(ids)), age + TUBE_DT
    knot = min(int(ahead / TUBE_DT), poses.shape[1] - 2)
    share, scale = ahead / TUBE_DT - knot, ahead**1.5
    for row in range(len(ids)):
        least = np.inf
        for mode in range(len(old_ids)):
            if old_ids[mode] == ids[row] and not kept_up[mode]:
                first = box_of(poses[mode, knot], 0.0, 0.0)
                x = soon[row, 0] - share * (poses[mode, knot + 1, 0] - first[0])
                y = soon[row, 1] - share * (poses[mode, knot + 1, 1] - first[1])
                along, across = seen_from(first, x, y)
                least = min(least, norm(along / _USUAL[0], across / _USUAL[1]) / scale)
        misfits[row] = least if least < np.inf else 0.0
    return misfits
