"""The likeliest poses of one road user under autoregressive noise, by banded least squares.

The unknowns are x, y and heading at each frame. A velocity is the difference of two positions, and
a vehicle moves along its heading, so the three kinds of measurement correct each other.
"""

import math

import numpy as np

from ..._arrays import DT, Bools, Floats
from ..._compiled import allocating, inner, inner_allocating
from ..._geometry import half_turn
from .standing import standing_frames

_BAND = 10  # unknowns that one equation spans: the same axis of four frames
_LONGEST_GAP = 10  # frames
# For vehicles and for pedestrians: how much of an acceleration or yaw rate lasts one frame, and
# the standard deviation of what is new, in m/s² and rad/s.
_ACCELERATION = np.array([[0.96, 0.3], [0.85, 0.3]])
_YAW_RATE = np.array([[0.95, 0.035], [0.8, 0.3]])
_SLIP = 0.12  # m/s across a vehicle's heading
_SWING = 0.2  # of its length: how far its centre is ahead of the point that does not slip
_RIGID = 1e-3  # m or rad a frame: the motion of what stands


@allocating
def fit_tracks(
    states: Floats, valid: Bools, walking: Bools, lengths: Floats, sigma: Floats, lasting: Floats
) -> Floats:
    """`states` (N, T, 5) less noise of `sigma` (N, 3) and correlation `lasting` (3,)."""
    fitted = states.copy()
    for row in range(len(states)):
        if sigma[row, 0] == 0:
            continue
        frames = np.flatnonzero(valid[row])
        begin = 0
        for end in range(1, len(frames) + 1):
            if end == len(frames) or _breaks(states[row], frames[end - 1], frames[end], sigma[row]):
                run = slice(frames[begin], frames[end - 1] + 1)
                track, seen = fitted[row, run], valid[row, run]
                _fit_run(track, seen, walking[row], lengths[row], sigma[row], lasting)
                begin = end
    return fitted


@inner
def _breaks(track: Floats, before: int, after: int, sigma: Floats) -> bool:
    """Whether a long gap or a jump lies between two frames, so that each side is fitted alone."""
    elapsed = DT * (after - before)
    x = track[after, 0] - track[before, 0] - elapsed * (track[after, 3] + track[before, 3]) / 2
    y = track[after, 1] - track[before, 1] - elapsed * (track[after, 4] + track[before, 4]) / 2
    limit = 0.5 + 6 * (sigma[0] + elapsed * sigma[2])
    return after - before > _LONGEST_GAP or x * x + y * y > limit * limit


@inner_allocating
def _fit_run(
    track: Floats, seen: Bools, walking: bool, length: float, sigma: Floats, lasting: Floats
) -> None:
    """Replace `track` (n, 5), which is `seen` at both ends, by its fit."""
    count = len(track)
    local = np.zeros((count, 5))  # from the last position, with headings that neither wrap nor flip
    heading = track[0, 2]
    for frame in range(count):
        if seen[frame]:
            heading += half_turn(track[frame, 2] - heading)
            local[frame, 0] = track[frame, 0] - track[-1, 0]
            local[frame, 1] = track[frame, 1] - track[-1, 1]
            local[frame, 2] = heading
            local[frame, 3], local[frame, 4] = track[frame, 3], track[frame, 4]
    still = standing_frames(local, seen, walking, sigma, lasting)
    poses = np.zeros(3 * count + 3)  # one frame more in front, for the first velocity
    if still == count:
        for axis in range(3):
            poses[axis::3] = local[:, axis].sum() / seen.sum()
    else:
        normal = np.zeros((len(poses), _BAND + 1))
        _add_measurements(normal, local, seen, sigma, lasting)
        _add_smoothness(normal, walking, still)
        if not walking:
            _add_rolling(normal, local[: count - still], seen, length, sigma)
        _solve(normal, poses)
    for frame in range(count):
        if seen[frame]:
            for axis in range(2 if walking else 3):  # a pedestrian turns as fast as noise does
                at = 3 * frame + 3 + axis
                track[frame, axis] += poses[at] - local[frame, axis]
                if axis < 2:
                    moved = (poses[at] - poses[at - 3]) / DT
                    track[frame, 3 + axis] = moved if frame < count - still else 0.0


@inner
def _add(
    normal: Floats, last: int, factors: tuple[float, float, float, float], value: float, sd: float
) -> None:
    """Add the equation that `factors` times unknown `last` and its earlier frames give `value`.

    A row of `normal` holds the diagonal, the entries left of it, and the right-hand side.
    """
    weight = 1 / (sd * sd)
    for i in range(4):
        if factors[i] != 0:
            normal[last - 3 * i, _BAND] += weight * factors[i] * value
            for j in range(i, 4):
                normal[last - 3 * i, 3 * (j - i)] += weight * factors[i] * factors[j]


@inner
def _add_measurements(
    normal: Floats, local: Floats, seen: Bools, sigma: Floats, lasting: Floats
) -> None:
    """Each measurement, less the part of its error that the frame before foretells."""
    for frame in range(len(local)):
        for column in range(5 if seen[frame] else 0):
            kind = 0 if column < 2 else 1 if column == 2 else 2
            kept = lasting[kind] if frame and seen[frame - 1] else 0.0
            value = local[frame, column] - kept * local[frame - 1, column]
            sd, at = sigma[kind] * math.sqrt(1 - kept * kept), 3 * frame + 3 + column % 3
            if column < 3:
                _add(normal, at, (1.0, -kept, 0.0, 0.0), value, sd)
            else:
                _add(normal, at, (1.0, -1 - kept, kept, 0.0), value * DT, sd * DT)


@inner
def _add_smoothness(normal: Floats, walking: bool, still: int) -> None:
    """Accelerations and yaw rates fade and change little, and the last `still` frames stand."""
    kind, frames = 1 if walking else 0, len(normal) // 3
    for at in range(3, len(normal)):
        frame, turning = at // 3, at % 3 == 2
        kept, new = (_YAW_RATE if turning else _ACCELERATION)[kind]
        usual = new / math.sqrt(1 - kept * kept)
        if turning and frame == 1:
            _add(normal, at, (1.0, -1.0, 0.0, 0.0), 0.0, usual * DT)
        elif turning:
            _add(normal, at, (1.0, -1 - kept, kept, 0.0), 0.0, new * DT)
        elif frame == 2:
            _add(normal, at, (1.0, -2.0, 1.0, 0.0), 0.0, usual * DT * DT)
        elif frame > 2:
            abrupt = 4.0 if 0 <= frame - frames + still <= 1 and still else 1.0  # a stop is a jerk
            _add(normal, at, (1.0, -2 - kept, 1 + 2 * kept, -kept), 0.0, abrupt * new * DT * DT)
        if frame >= frames - still and not (turning and walking):
            _add(normal, at, (1.0, -1.0, 0.0, 0.0), 0.0, _RIGID)


@inner
def _add_rolling(normal: Floats, local: Floats, seen: Bools, length: float, sigma: Floats) -> None:
    """A vehicle does not slide sideways. This is linearised about each measurement."""
    sliding = 0.0
    for frame in range(len(local)):
        heading = local[frame, 2]
        sliding += local[frame, 4] * math.cos(heading) - local[frame, 3] * math.sin(heading)
    sliding /= max(len(local), 1)  # large for a box that is drawn askew
    for frame in range(len(local)):
        if not seen[frame]:
            continue
        heading = local[frame, 2]
        cos, sin = math.cos(heading), math.sin(heading)
        speed = local[frame, 3] * cos + local[frame, 4] * sin
        swing = min(_SWING * length, 2.0) * math.tanh(speed)
        ahead = DT * speed / 2
        factors = (sin, -cos, swing - ahead, -sin, cos, -swing - ahead)
        slip = _SLIP + sigma[1] * sigma[2] + max(abs(sliding) - sigma[2], 0.0) * 3
        weight = 1 / (slip * DT) ** 2
        for i in range(6):
            normal[3 * frame + i, _BAND] -= weight * factors[i] * 2 * ahead * heading
            for j in range(i + 1):
                normal[3 * frame + i, i - j] += weight * factors[i] * factors[j]


@inner
def _solve(normal: Floats, solution: Floats) -> None:
    """Cholesky's method on the band. LAPACK's would cost a call from Python for each track."""
    for i in range(len(normal)):
        reach, total = min(i, _BAND - 1), normal[i, _BAND]
        for back in range(reach, -1, -1):
            entry = normal[i, back]
            for k in range(back + 1, reach + 1):
                entry -= normal[i, k] * normal[i - back, k - back]
            if back:
                normal[i, back] = entry * normal[i - back, 0]
                total -= normal[i, back] * solution[i - back]
            else:
                normal[i, 0] = 1 / math.sqrt(max(entry, 1e-12 * normal[i, 0]))
        solution[i] = total * normal[i, 0]
    for i in range(len(normal) - 1, -1, -1):
        solution[i] *= normal[i, 0]
        for back in range(1, min(i, _BAND - 1) + 1):
            solution[i - back] -= normal[i, back] * solution[i]
