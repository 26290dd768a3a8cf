"""Lines to follow, speeds to keep, and the motion that results.

Poses are (T, 4): x and y in m, heading in rad and speed in m/s at each step of the log.
"""

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import DT, Floats, wrap
from ..._compiled import kernel
from ..._geometry import norm
from ..simulator.bicycle import MAX_STEERING, Model, drive

SPACING = 0.5  # m between a line's points
_RUN_ON = 80.0  # m that a line goes on straight beyond each end
_JUMP = 10.0  # m in a step: a label's fault, not a way to go
_STEERING_TIME = 0.4  # s to turn the wheel from straight to the limit of grip
_WALKER_TURN = 6.0  # rad/s


class Line:
    """A path. A station is in m along it from its first given point; an offset, to its left."""

    def __init__(self, points: Floats, first_heading: float, last_heading: float) -> None:
        ends = _RUN_ON * direction(np.array([first_heading + np.pi, last_heading]))
        points = np.vstack([points[0] + ends[0], points, points[-1] + ends[1]])
        knots = travelled(points) - _RUN_ON
        self.stations = np.arange(knots[0], knots[-1], SPACING)
        self.points = np.column_stack([np.interp(self.stations, knots, axis) for axis in points.T])

    @classmethod
    def along(cls, poses: Floats) -> "Line":
        """The path of a road user, without the jitter of its standing, up to any jump."""
        poses = poses[: np.append(np.diff(travelled(poses)) > _JUMP, True).argmax() + 1]
        moving = poses[:, 3] > 0.5
        kept = poses[moving] if moving.any() else poses[:1]
        return cls(kept[:, :2], kept[0, 2], kept[-1, 2])

    @cached_property
    def headings(self) -> Floats:
        """The unwrapped heading in rad at each point."""
        dx, dy = np.gradient(self.points, axis=0).T
        return np.unwrap(np.arctan2(dy, dx))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def locate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The station and offset (...) of points (..., 2), and the line's heading there."""
        nearest = self._tree.query(points)[1]
        heading, away = self.headings[nearest], points - self.points[nearest]
        cos, sin = np.cos(heading), np.sin(heading)
        along = away[..., 0] * cos + away[..., 1] * sin
        return self.stations[nearest] + along, away[..., 1] * cos - away[..., 0] * sin, heading

    def at(self, stations: Floats, offsets: Floats | float = 0.0) -> Floats:
        """x, y and the line's heading (n, 3) at stations (n,) and offsets."""
        x, y, heading = (
            np.interp(stations, self.stations, values) for values in (*self.points.T, self.headings)
        )
        return np.column_stack(
            [x - offsets * np.sin(heading), y + offsets * np.cos(heading), heading]
        )


def direction(headings: Floats) -> Floats:
    """Unit vectors (..., 2)."""
    return np.stack([np.cos(headings), np.sin(headings)], axis=-1)


def travelled(points: Floats) -> Floats:
    """The distance (n,) in m along points (n, 2 or more) to each of them."""
    return np.append(0.0, np.hypot(*(points[1:, :2] - points[:-1, :2]).T).cumsum())


def covered(speeds: Floats, step: int) -> Floats:
    """The signed distance (T,) in m from where one is at `step`, at these speeds."""
    distances = np.append(0.0, (speeds[1:] + speeds[:-1]).cumsum()) * DT / 2
    return distances - distances[step]


def changing(speeds: Floats, step: int, target: float, rate: float) -> Floats:
    """`speeds` (T,) until `step`, and from there towards `target` at `rate` m/s²."""
    step = min(step, len(speeds) - 1)
    most = rate * DT * np.arange(len(speeds) - step)
    return np.append(speeds[:step], speeds[step] + np.clip(target - speeds[step], -most, most))


def halting(speeds: Floats, step: int, distance: float, braking: float) -> Floats:
    """`speeds` (T,), but braking to a halt `distance` m on from `step`, or soon after."""
    late = (covered(speeds, step) + speeds**2 / (2 * braking) >= distance)[step:]
    return changing(speeds, step + int(late.argmax()), 0.0, braking) if late.any() else speeds


def driven(
    calm: Floats, step: int, points: Floats, speeds: Floats, model: Model, look: float, grip: float
) -> tuple[Floats, Floats]:
    """Poses that leave `calm` at `step` to pursue `points` (n, 2), and their controls (T, 2).

    The driver aims `look` m ahead, and turns with at most `grip` m/s².
    """
    poses, controls = calm.copy(), np.zeros((len(calm), 2))
    if step > 0 and calm[step, 3] > 1.0:
        curvature = wrap(calm[step, 2] - calm[step - 1, 2]) / (calm[step, 3] * DT)
        controls[step, 1] = math.atan(curvature * model.wheelbase)
    points = np.ascontiguousarray(points)
    _pursue(poses, controls, int(step), points, speeds, model, float(look), float(grip))
    return poses, controls


@kernel
def _pursue(
    poses: Floats,
    controls: Floats,
    first: int,
    points: Floats,
    speeds: Floats,
    model: Model,
    look: float,
    grip: float,
) -> None:
    """Pure pursuit for a box's centre. A row of `controls` is what led to that step."""
    nearest, low, high = 0, 0, len(points)
    for step in range(first, len(poses) - 1):
        x, y, heading, speed = poses[step, 0], poses[step, 1], poses[step, 2], poses[step, 3]
        best = np.inf
        for index in range(low, high):
            distance = norm(points[index, 0] - x, points[index, 1] - y)
            if distance < best:
                best, nearest = distance, index
        low, high = nearest, min(nearest + 16, len(points))
        aim = points[min(nearest + int(max(look, 3 * speed * DT) / SPACING), len(points) - 1)]
        angle = math.atan2(aim[1] - y, aim[0] - x) - heading
        reach = norm(aim[0] - x, aim[1] - y) / model.wheelbase
        steer = math.atan2(2 * math.sin(angle), math.cos(angle) + reach)
        most = min(MAX_STEERING, math.atan(grip * model.wheelbase / (speed * speed + 1e-9)))
        last, change = controls[step, 1], most * DT / _STEERING_TIME
        steer = min(max(min(max(steer, -most), most), last - change), last + change)
        accel = (speeds[step + 1] - speed) / DT
        after = poses[step + 1]
        after[0], after[1], after[2], after[3] = drive(x, y, heading, speed, accel, steer, model)
        controls[step + 1, 0], controls[step + 1, 1] = accel, steer


def walked(
    calm: Floats, step: int, heading: float, speed: float, rate: float, distance: float
) -> Floats:
    """Poses that leave `calm` at `step`, at `rate` m/s², to go `distance` m along `heading`."""
    times = DT * np.arange(len(calm) - step)
    before = velocities(calm)[step]
    change = speed * direction(np.array(heading)) - before
    velocity = before + np.minimum(rate * times / (np.hypot(*change) + 1e-9), 1.0)[:, None] * change
    speeds = np.hypot(*velocity.T)
    slowed = halting(speeds, 0, distance, rate)
    velocity *= (slowed / np.maximum(speeds, 1e-9))[:, None]
    poses, turn = calm.copy(), _WALKER_TURN * times
    poses[step + 1 :, :2] = calm[step, :2] + (velocity[1:] + velocity[:-1]).cumsum(axis=0) * DT / 2
    poses[step:, 2] = calm[step, 2] + np.clip(wrap(heading - calm[step, 2]), -turn, turn)
    poses[step:, 3] = slowed
    return poses


def velocities(poses: Floats) -> Floats:
    """The velocity (T, ..., 2) over the step that led to each pose, as in Waymo's logs."""
    moves = (poses[1:, ..., :2] - poses[:-1, ..., :2]) / DT
    return np.concatenate([moves[:1], moves])
