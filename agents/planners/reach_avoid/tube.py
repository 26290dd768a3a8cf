"""The ego's forward reach-avoid tube, and the path back through it. Importing this imports JAX.

The value of a state is the worst that its best path has met: how deep in m it cut into an
obstacle, or how far from the ego it began. The tube is where the value is at most 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.ndimage import map_coordinates

from ...._arrays import DT, Floats
from ....reachability.hj.solver import Interval, evolve
from .corridor import (
    ACCELERATION,
    ANGLES,
    BRAKING,
    FAR,
    OFFSET_CELL,
    SPEEDS,
    STATION_CELL,
    Corridor,
)

_SEED = 0.5  # the value rises by this for each cell from the ego, and is 0 one cell away
_CORNERING = 4.0  # m/s²
_TURNING = 0.12  # 1/m: the tightest curve
_MAX_YAW_RATE = 0.5  # rad/s
_SPARE = 0.25  # of the yaw rate
_LEAST_SPEED_RANGE = 2.0  # m/s: a narrower speed axis is crossed as if it were this wide
_INSIDE = 0.1  # how much deeper than its end a path stays, so that rounding does not lose it
_NUDGE = 1e-3  # the weight that settles ties between controls
_LOOK_BACK, _LEAST_RUN = 4, 2.0  # frames and m: the least over which a cubic is fitted
_END_WEIGHTS = np.array([1.0, 2.0, 0.3, 10.0])  # per m, m, m/s and rad from the aim


def _motion(xp: ModuleType, state: Any, curvature: Any) -> tuple[Any, Any, Any, Any]:
    """The rates of station and offset, and the least and greatest rate of the angle.

    Following the route is always admissible, with some steering to spare, however it bends.
    """
    _, offset, speed, angle = state
    along = speed * xp.cos(angle) / xp.maximum(1 - curvature * offset, 0.5)
    pace = xp.maximum(xp.abs(speed), 1e-3)
    yaw_rate = xp.minimum(xp.minimum(_TURNING * pace, _CORNERING / pace), _MAX_YAW_RATE)
    low, high = -yaw_rate - curvature * along, yaw_rate - curvature * along
    spare = _SPARE * yaw_rate
    return along, speed * xp.sin(angle), xp.minimum(low, -spare), xp.maximum(high, spare)


@jax.jit
def _advance(
    values: Array, curvature: Array, offset: float, speeds: Array, angle: float, slide: float
) -> Array:
    """The values 0.1 s later, on a grid in cells that slides along at `slide` m/s."""
    angle_cell = 2 * angle / (ANGLES - 1)

    def rates(node: Sequence[Array], time: Array) -> list[Interval]:
        change, share = (speeds[1] - speeds[0]) / DT, node[2] / (SPEEDS - 1)
        slow, fast = speeds[0] + time * change
        state = (
            None,
            offset + OFFSET_CELL * node[1],
            slow + share * (fast - slow),
            angle_cell * node[3] - angle,
        )
        along, across, *turns = _motion(jnp, state, curvature[jnp.round(node[0]).astype(int)])
        carried = change[0] + share * (change[1] - change[0])
        speed_cell = jnp.maximum(fast - slow, _LEAST_SPEED_RANGE) / (SPEEDS - 1)
        along, across = (along - slide) / STATION_CELL, across / OFFSET_CELL
        return [
            (along, along),
            (across, across),
            ((-BRAKING - carried) / speed_cell, (ACCELERATION - carried) / speed_cell),
            (turns[0] / angle_cell, turns[1] / angle_cell),
        ]

    return evolve(values, hj.sets.Box(np.zeros(4), np.array(values.shape) - 1.0), rates, DT)


@dataclass(frozen=True, eq=False)
class ReachAvoidTube:
    """Values on a corridor's grid at each of its H + 1 moments."""

    corridor: Corridor
    values: list[Floats]  # each (S, OFFSETS, SPEEDS, ANGLES)

    @classmethod
    def solve(cls, corridor: Corridor, gaps: Floats, length: float) -> "ReachAvoidTube | None":
        """The tube among `gaps` (see `Corridor.gaps`), or None if it is empty at the horizon."""
        angles = np.linspace(-corridor.angle, corridor.angle, ANGLES)
        # A box at an angle to the route swings its corners out.
        obstacles = length / 2 * np.abs(np.sin(angles)) - np.clip(gaps, -1e3, FAR)[..., None, None]
        for rim in (obstacles[:, 0], obstacles[:, -1], obstacles[:, :, 0], obstacles[:, :, -1]):
            np.maximum(rim, FAR, out=rim)  # off the grid is never free
        away = np.indices((*gaps.shape[1:], SPEEDS, ANGLES)).T - _cells(corridor, 0, corridor.start)
        values = [_SEED * (np.linalg.norm(away[..., [0, 1, 3]], axis=-1).T - 1).astype(np.float32)]
        for frame in range(1, len(gaps)):
            both = slice(frame - 1, frame + 1)
            stations = corridor.stations[both]
            reached = _advance(
                values[-1],
                corridor.curvature(stations.mean(axis=0)),
                corridor.offsets[0],
                corridor.speeds[both],
                np.float64(corridor.angle),
                (stations[1, 0] - stations[0, 0]) / DT,
            )
            values.append(np.maximum(np.asarray(reached), obstacles[frame], dtype=np.float32))
            if not values[-1].min() <= 0:
                return None
        return cls(corridor, values)

    @property
    def least(self) -> float:
        """The least value at the horizon."""
        return float(self.values[-1].min())

    def path(self, level: float) -> Floats:
        """A path (H + 1, 4) in route coordinates to the best end whose value is within `level`."""
        states = [self._end(level)]
        for frame in range(len(self.values) - 1, 0, -1):
            states.append(self._step_back(frame, states[-1], level - _INSIDE))
        return np.array(states[::-1])

    def _value(self, frame: int, states: Floats) -> Floats:
        cells = np.atleast_2d(_cells(self.corridor, frame, states))
        inside = np.clip(cells, 0, np.array(self.values[frame].shape) - 1)
        off_grid = np.abs(cells - inside).sum(axis=1)
        return map_coordinates(self.values[frame], inside.T, order=1, mode="nearest") + off_grid

    def _end(self, level: float) -> Floats:
        """The aim if the tube holds it, else the tube's nearest node."""
        corridor, last = self.corridor, len(self.values) - 1
        aim = corridor.aim[-1]
        if self._value(last, aim)[0] <= level:
            return aim
        axes = (
            corridor.stations[-1],
            corridor.offsets,
            np.linspace(corridor.speeds[-1, 0], corridor.speeds[-1, 1], SPEEDS),
            np.linspace(-corridor.angle, corridor.angle, ANGLES),
        )
        nodes = np.nonzero(self.values[-1] <= level)
        ends = np.column_stack([axis[index] for axis, index in zip(axes, nodes, strict=True)])
        errors = ends - aim
        # The speed to have at a station is the one that a steady acceleration arrives with.
        errors[:, 2] = ends[:, 2] - np.maximum(aim[2] + 2 * errors[:, 0] / (last * DT), 0)
        return ends[np.linalg.norm(errors * _END_WEIGHTS, axis=1).argmin()]

    def _step_back(self, frame: int, state: Floats, level: float) -> Floats:
        """The state 0.1 s earlier, under the control that maximises the Hamiltonian.

        That is the control that comes from the least value. Deeper than `level` all controls are
        equally safe, and the smoothest is taken.
        """
        corridor = self.corridor
        curvature = corridor.curvature(state[:1])
        low, high = np.concatenate(_motion(np, state, curvature)[2:])
        least, most = np.array([[-BRAKING, low], [ACCELERATION, high]])
        smooth = np.clip(self._smooth_control(frame, state), least, most)
        choices = np.vstack([np.linspace(least, most, 9), smooth])
        controls = np.stack(np.meshgrid(*choices.T), axis=-1).reshape(-1, 2)
        slow, fast = corridor.speeds[frame - 1]
        before = np.tile(state, (len(controls), 1))
        before[:, 2:] = np.clip(
            state[2:] - DT * controls, (slow, -corridor.angle), (fast, corridor.angle)
        )
        before[:, :2] -= DT * np.column_stack(_motion(np, (before + state).T / 2, curvature)[:2])
        rough = (((controls - smooth) * (1.0, max(state[2], 5.0))) ** 2).sum(axis=1)
        return before[(np.maximum(self._value(frame - 1, before), level) + _NUDGE * rough).argmin()]

    def _smooth_control(self, frame: int, state: Floats) -> tuple[float, float]:
        """The last controls of cubics that lead to `state` from the ego, by way of the goal."""
        corridor, (station, offset, speed, angle) = self.corridor, state
        first, beside, pace, askew = corridor.start
        if frame <= _LOOK_BACK:
            return (speed - pace) / (DT * frame), (angle - askew) / (DT * frame)
        anchor = min(corridor.goal_frame, frame - _LOOK_BACK) if frame > corridor.goal_frame else 0
        then, time = corridor.aim[anchor] if anchor else corridor.start, DT * (frame - anchor)
        ends = np.column_stack([then, state])
        rates = _motion(np, ends, corridor.curvature(ends[0]))[0]
        accel = (2 * rates[0] + 4 * rates[1]) / time - 6 * (station - then[0]) / time**2
        run = max(station - first, _LEAST_RUN)
        beside += askew * (station - first - run)
        return accel, speed * ((2 * askew + 4 * angle) / run - 6 * (offset - beside) / run**2)


def _cells(corridor: Corridor, frame: int, states: Floats) -> Floats:
    """Where `states` (..., 4) in route coordinates lie on the grid, in cells."""
    slow, fast = corridor.speeds[frame]
    first = corridor.stations[frame, 0], corridor.offsets[0], slow, -corridor.angle
    speed_cell, angle_cell = (
        max(fast - slow, 1e-6) / (SPEEDS - 1),
        2 * corridor.angle / (ANGLES - 1),
    )
    return (states - np.array(first)) / np.array(
        [STATION_CELL, OFFSET_CELL, speed_cell, angle_cell]
    )
