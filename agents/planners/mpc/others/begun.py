"""What a road user has just begun to do, read from its last frames through their jitter."""

import math

from ....._arrays import DT, Bools, Floats
from ....._compiled import inner
from ....._geometry import half_turn, norm

_SHARPEST = 0.2  # 1/m
_RECENT = 4  # frames that tell it on a smooth track
_LONG = 8  # and on a rough one
_JUDGED = 6  # frames that tell how rough a track is
_QUIET = 0.4  # m/s² that are taken for the log's noise
_STEADY = 0.02  # rad/s likewise
_PER_ROUGHNESS = 4.0  # 1/s: m/s² more that are noise, for each m/s by which its velocity jitters
_LONG_NOISE = 0.3  # the share of that which is left over the longer span
_SMOOTH = 0.1  # m/s of jitter that any track has
_ROUGH = 0.3  # m/s of jitter from which only the mean velocity is believed
_MEAN_AGE = 0.5 * (_JUDGED - 1) * DT  # s by which that mean lags
_FACING, _SWINGING = 0.5, 0.25  # rad at most, and s of yaw, that a person's body adds to the course
_TOWN = 9.0, 12.0  # m/s between which a rough track's slope comes to be taken for a fault


@inner
def begun(track: Floats, valid: Bools, walks: bool) -> tuple[float, float, float, float]:
    """The speed in m/s, course in rad, acceleration in m/s² and bend in 1/m at the end of
    `track` (T, 5)."""
    if not _is_known(valid, _JUDGED):
        return norm(track[-1, 3], track[-1, 4]), math.atan2(track[-1, 4], track[-1, 3]), 0.0, 0.0
    vx, ax = _trend(track[-_RECENT:, 3])
    vy, ay = _trend(track[-_RECENT:, 4])
    rough = _roughness(track[-_JUDGED:])
    share = min(rough / _ROUGH, 1.0) ** 2
    vx += share * (track[-_JUDGED:, 3].mean() - vx)
    vy += share * (track[-_JUDGED:, 4].mean() - vy)
    speed, course = norm(vx, vy), math.atan2(vy, vx)
    cos, sin = math.cos(course), math.sin(course)
    slow = min(max((_TOWN[1] - speed) / (_TOWN[1] - _TOWN[0]), 0.0), 1.0)
    along = _beyond_noise(ax * cos + ay * sin, rough)
    across = _beyond_noise(ay * cos - ax * sin, rough)
    if _is_known(valid, _LONG):
        ax, ay = _slope(track[-_LONG:, 3]), _slope(track[-_LONG:, 4])
        heed, left = min(rough / _SMOOTH, 1.0) * slow, _LONG_NOISE * rough
        along = _stronger(along, heed * _beyond_noise(ax * cos + ay * sin, left))
        across = _stronger(across, heed * _beyond_noise(ay * cos - ax * sin, left))
    if speed <= _QUIET:
        along = 0.0
    bend = 0.0 if walks else across / max(speed, 1.0) ** 2
    if not walks and speed > _QUIET:
        # At low speed the box shows a turn long before the velocity does.
        bend = _stronger(bend, _yaw_rate(track[-_JUDGED:]) / max(speed, 1.0))
    bend, lag = min(max(bend, -_SHARPEST), _SHARPEST), share * _MEAN_AGE * slow
    if walks and speed > _QUIET:  # people look where they are about to go
        facing = math.sin(2 * (track[-1, 2] - course))  # doubled, since a box may be flipped
        course += _FACING * facing + _SWINGING * _yaw_rate(track[-_JUDGED:])
    return max(speed + lag * along, 0.0), course + lag * speed * bend, along, bend


@inner
def _is_known(valid: Bools, frames: int) -> bool:
    return len(valid) >= frames and bool(valid[-frames:].all())


@inner
def _stronger(first: float, second: float) -> float:
    """The larger of two estimates, or the first if their signs differ."""
    return second if abs(second) > abs(first) and first * second >= 0 else first


@inner
def _slope(values: Floats) -> float:
    """The slope per s between the halves of _LONG frames, less the steepest pair either way."""
    half = _LONG // 2
    total, least, most = 0.0, math.inf, -math.inf
    for frame in range(half):
        change = values[frame + half] - values[frame]
        total, least, most = total + change, min(least, change), max(most, change)
    return (total - least - most) / ((half - 2) * half * DT)


@inner
def _trend(values: Floats) -> tuple[float, float]:
    """The last value and the slope per s of a line through recent frames, a lone spike left out."""
    a, b, c, d = values[0], values[1], values[2], values[3]
    steps = (b - a, c - b, d - c)
    change = steps[0] + steps[1] + steps[2] - max(steps) - min(steps)
    change = 0.5 * (change + min(max((d - a) / 3, change - 0.2), change + 0.2))
    last = 0.25 * (a + b + c + d) + 1.5 * change
    return 0.5 * (last + min(max(d, last - 0.5), last + 0.5)), change / DT


@inner
def _yaw_rate(states: Floats) -> float:
    """The box's turning in rad/s over the last 0.2 s, less what its jitter could explain."""
    last, before, kinks, largest = 0.0, 0.0, 0.0, 0.0
    for frame in range(1, len(states)):
        before, last = last, half_turn(states[frame, 2] - states[frame - 1, 2])
        kink = abs(last - before) if frame > 1 else 0.0
        kinks, largest = kinks + kink, max(largest, kink)
    beyond = abs(last + before) / (2 * DT) - _STEADY - (kinks - largest) / (len(states) - 3) / DT
    return math.copysign(max(beyond, 0.0), last) if last * before > 0 else 0.0


@inner
def _beyond_noise(acceleration: float, rough: float) -> float:
    beyond = abs(acceleration) - _QUIET - _PER_ROUGHNESS * rough
    return math.copysign(min(max(beyond, 0.0), 8.0), acceleration)


@inner
def _roughness(states: Floats) -> float:
    """The velocities' mean second difference in m/s, but for the largest: a manoeuvre's start."""
    total, largest = 0.0, 0.0
    for frame in range(1, len(states) - 1):
        before, now, after = states[frame - 1], states[frame], states[frame + 1]
        kink = norm(before[3] - 2 * now[3] + after[3], before[4] - 2 * now[4] + after[4])
        total, largest = total + kink, max(largest, kink)
    return max((total - largest) / (len(states) - 3) - _SMOOTH, 0.0)
