"""Everyone's motion along their paths, all at once, so that each reacts to each.

A road user follows by the Intelligent Driver Model, and brakes evenly for bends and stop lines.
Where two paths meet, whoever would be there first goes first, after a handicap for the one who
should give way. That one rule gives the gaps taken at junctions, ramps and crossings.
"""

import math
from typing import Any

import numpy as np

from ....._arrays import DT, Floats, Ints
from ....._compiled import allocating, inner
from ....._geometry import norm
from ..maps.network import GREEN, RED
from .paths import COS, DEFERENCE, LIMIT, SAFE, SIN

Records = Any  # a structured array of one of the types below, or one of its rows

HARDEST_BRAKING = 5.5  # m/s²
NEVER = 1e6  # a station or a time that is not reached

USER = np.dtype(
    [
        ("path", np.int64),  # the row of its path
        ("other_path", np.int64),  # the same with a change of lane, or -1
        ("fork", np.float64),  # m along both at which it chooses
        ("eager", np.bool_),  # it changes lane even with nobody slow ahead
        ("walks", np.bool_),
        ("born", np.int64),  # the first step at which it may appear
        ("last_chance", np.int64),  # and the last
        ("leaves", np.int64),  # the step until which it stays parked
        ("length", np.float64),  # m
        ("width", np.float64),  # m
        ("zeal", np.float64),  # its speed over the limit
        ("acceleration", np.float64),  # m/s² from rest
        ("braking", np.float64),  # m/s², comfortable
        ("headway", np.float64),  # s
        ("gap", np.float64),  # m to the one ahead at rest
        ("lag", np.float64),  # s of the pedal
        ("reaction", np.float64),  # s before it moves off
        ("caution", np.float64),  # scales the deference of its lanes
        ("station", np.float64),  # m; this and the rest change as it moves
        ("speed", np.float64),
        ("pedal", np.float64),
        ("x", np.float64),
        ("y", np.float64),
        ("active", np.bool_),
        ("stop", np.int64),  # the next of its path's stops
        ("stopping", np.bool_),
        ("paused", np.float64),  # s at that stop
        ("ready", np.float64),  # s for which it could have moved off
        ("held", np.float64),  # the station that it may not pass now
        ("waits_at", np.float64),  # the station at which it last looked for a gap
        ("blocked", np.bool_),  # by someone slower ahead
    ]
)
STOP = np.dtype(
    [
        ("station", np.float64),  # m along the path at which the centre stops
        ("signal", np.int64),
        ("pause", np.float64),  # s after which it goes on, even at red
        ("rolling", np.float64),  # m/s that count as having stopped
    ]
)
# The next stretch over which one road user's body is in the way of another's path.
ENTER, LEAVE, FIRST, LAST = range(4)  # its own stations, and where those are on the other path


@inner
def _locate(paths: Floats, row: int, end: int, k: int, x: float, y: float) -> tuple[int, float]:
    """The point of a path abreast of (x, y), sought from `k`, and the m from it to there."""
    along = 0.0
    for _ in range(5):
        along = (x - paths[row, k, 0]) * paths[row, k, COS]
        along += (y - paths[row, k, 1]) * paths[row, k, SIN]
        onward = min(max(k + int(along), 0), end - 1)
        if onward == k:
            break
        k = onward
    return k, along


@allocating
def _find_overlap(paths: Floats, ends: Ints, me: Records, you: Records, out: Floats) -> None:
    """Set `out` to the next stretch over which `you` are in the way of `me`."""
    mine, yours, m = me.path, you.path, int(you.station)
    out[ENTER] = out[LEAVE] = NEVER
    margin, k, found = 1.0 if you.walks else 0.25, -1, False
    while m < ends[yours]:
        x, y = paths[yours, m, 0], paths[yours, m, 1]
        if k < 0:
            nearest = NEVER
            for sample in range(max(int(me.station) - 8, 0), ends[mine], 8):
                dx, dy = x - paths[mine, sample, 0], y - paths[mine, sample, 1]
                if dx * dx + dy * dy < nearest:
                    nearest, k = dx * dx + dy * dy, sample
        k, _ = _locate(paths, mine, int(ends[mine]), max(k, 0), x, y)
        cos = (
            paths[mine, k, COS] * paths[yours, m, COS] + paths[mine, k, SIN] * paths[yours, m, SIN]
        )
        sin = math.sqrt(max(1 - cos * cos, 0.0))
        reach = (me.width + sin * you.length + abs(cos) * you.width) / 2 + margin
        if sin < 0.1:  # abreast, they squeeze by
            reach = min(reach, 2.1)
        clear = norm(x - paths[mine, k, 0], y - paths[mine, k, 1]) - reach
        if clear < 0:
            if not found:
                out[ENTER], out[FIRST], found = m - 0.5, k, True
            out[LEAVE], out[LAST] = m + 1.0, k
            m += 4 if clear < -1.2 and sin < 0.1 and m + 4 < ends[yours] else 1
        elif found:
            return
        else:
            m += max(1, int(clear), 3 * int(sin < 0.05 and clear > 0.6))
            k = -1 if clear > 8 else k


@inner
def _time_to(user: Records, station: float, top: float) -> float:
    """The s in which a road user could be at a station, going no faster than `top` or than now."""
    distance, v, a = max(station - user.station, 0.0), user.speed, 0.8 * user.acceleration
    top = max(top, v)
    run_up = (top * top - v * v) / (2 * a)
    if distance < run_up:
        return (math.sqrt(v * v + 2 * a * distance) - v) / a
    return (top - v) / a + (distance - run_up) / top


@inner
def _top(paths: Floats, user: Records, station: float) -> float:
    k = int(max(station, 0.0))
    return min(paths[user.path, k, SAFE], paths[user.path, k, LIMIT] * user.zeal)


@inner
def _claim(paths: Floats, user: Records, enter: float, against: float) -> float:
    """When a road user could enter another's way, plus its handicap. The lower claim goes first.

    The handicap grows with the speed `against` it.
    """
    if user.held < enter + 1.0:
        return NEVER
    time = _time_to(user, enter, _top(paths, user, enter))
    if user.speed * user.speed > 6.0 * (enter - user.station):  # too late to give way
        return time - 1.0
    handicap = (
        paths[user.path, int(max(enter, 0.0)), DEFERENCE] * user.caution * (0.15 + against / 20)
    )
    if user.waits_at + 0.5 < user.station < user.waits_at + 14 and user.speed > 1.0:  # it has gone
        handicap = 0.5 * handicap - 1.5
    return time + handicap + (3.0 if user.blocked and user.speed < 1.0 else 0.0)


@inner
def _brake_for(me: Records, room: float, final: float) -> float:
    """The pedal that brings the speed to `final` in `room` m. It settles at comfortable braking."""
    needed = max(me.speed - final, 0.0) * (me.speed + final + 1.2) / (2 * max(room, 0.1))
    share = needed / me.braking
    pedal = me.acceleration - (me.acceleration + me.braking) * share * math.sqrt(share)
    return min(max(pedal, -1.15 * needed), 0.9 * (room - 0.6) + final * 2)


@inner
def _arrive_after(me: Records, room: float, wait: float) -> float:
    """The pedal with which `room` m take at least `wait` s."""
    timed = 2 * (room - me.speed * wait) / (wait * wait)
    if me.station < me.waits_at and timed < 0.45 * me.acceleration:  # it waits at its line
        return min(_brake_for(me, min(room, me.waits_at - me.station), 0.0), 0.5)
    halting = min(_brake_for(me, room, 0.0), 0.6)
    return max(timed, halting) if room > me.speed * wait / 2 + 1.0 else halting


@inner
def _follow(me: Records, gap: float, speed: float, pedal: float, slack: float) -> float:
    """The pedal behind someone `gap` m ahead with this speed and pedal."""
    v, gap = me.speed, max(gap, 0.05)
    gain = me.acceleration / (1 + v / 11)  # at speed, a short gap is put right slowly
    closing = v * (v - speed) / (2 * math.sqrt(gain * me.braking))
    wanted = (me.gap * slack + max(0.0, v * me.headway * slack + closing)) / gap
    enough = 0.15 + 1.2 * max(v * v - speed * speed, 0.0) / (2 * gap + speed) + 1.5 / gap
    copied = 0.45 * pedal * min(wanted, 1.0)  # brake lights, or a queue that moves off
    return max(gain * (1 - wanted * wanted), -enough) + copied + max(0.5 - wanted, 0.0) * 2


@allocating
def _heed_stop(me: Records, stops: Records, signals: Ints, t: int) -> float:
    """The pedal for the next stop line. Also notes where the road user is held."""
    stop = stops[me.path, me.stop]
    room, colour = stop.station - me.station, signals[stop.signal, t]
    me.held = NEVER
    if room < -3.0 or me.paused > stop.pause:
        me.waits_at = stop.station + 1.2 if me.stopping else me.waits_at
        me.stop, me.paused, me.stopping = me.stop + 1, 0.0, False
    elif colour == GREEN:
        me.stopping = False
    else:
        needed = me.speed * me.speed / (2 * max(room + 1.0, 0.1))
        me.stopping = me.stopping or needed < (4.5 if colour == RED else 1.2 + me.braking)
        if me.stopping:
            me.held = stop.station
            me.paused += DT if room < 2.5 and me.speed < stop.rolling + 1.0 else 0.0
            return max(_brake_for(me, room, stop.rolling), -4.5)
    return NEVER


@allocating
def _heed_others(
    paths: Floats, ends: Ints, users: Records, overlaps: Floats, i: int, slack: float
) -> float:
    """The highest pedal that the others leave road user `i`."""
    me, pedal, blocked = users[i], NEVER, False
    sight = 15.0 if me.walks and me.speed > 0.9 else 70.0 + 2 * me.speed
    for j in range(len(users)):
        you = users[j]
        if j == i or not you.active or (me.walks and you.walks):
            continue
        if abs(you.x - me.x) > sight or abs(you.y - me.y) > sight:
            continue
        if you.station > overlaps[i, j, LEAVE]:
            _find_overlap(paths, ends, me, you, overlaps[i, j])
        enter, leave = overlaps[i, j, ENTER], overlaps[i, j, LEAVE]
        if enter > you.station + 100:
            continue
        if me.station > overlaps[j, i, LEAVE]:
            _find_overlap(paths, ends, you, me, overlaps[j, i])
        mine, first, last = overlaps[j, i, ENTER], overlaps[i, j, FIRST], overlaps[i, j, LAST]
        if you.station >= enter:
            k = int(first + (last - first) * (you.station - enter) / (leave - enter))
            k, along = _locate(paths, me.path, int(ends[me.path]), k, you.x, you.y)
            if k + along < me.station:
                continue
            aside = norm(you.x - paths[me.path, k, 0], you.y - paths[me.path, k, 1])
            if you.walks and you.speed < 0.1 and aside > me.width / 2 + 0.6:
                continue  # it waits for this one to pass
            m = int(you.station)
            cos = paths[me.path, k, COS] * paths[you.path, m, COS]
            cos += paths[me.path, k, SIN] * paths[you.path, m, SIN]
            body = abs(cos) * you.length + math.sqrt(max(1 - cos * cos, 0.0)) * you.width
            gap = k + along - me.station - (me.length + body) / 2
            if cos > 0.6 and not me.walks:
                allowed = _follow(me, gap, cos * you.speed, you.pedal, slack)
                if you.speed > 2 and (leave - you.station) * me.speed < 0.6 * gap * you.speed:
                    allowed = max(allowed, -0.5)  # it will have turned off by then
            else:
                wait = (leave - you.station) / (you.speed + 0.1) + 0.5
                allowed = _arrive_after(me, gap - (0.5 if me.walks else 1.5), wait)
            blocked = blocked or (allowed < 0.3 and you.speed < _top(paths, me, me.station) - 2)
            pedal = min(pedal, allowed)
        elif me.station < mine < me.station + 100:
            yours = _claim(paths, you, enter, me.speed)
            if yours < min(_claim(paths, me, mine, you.speed), 9.0):
                wait = _time_to(you, min(leave, enter + 10), _top(paths, you, enter)) + 0.2
                room = mine - me.station - (2.0 if you.walks else 1.0)
                allowed = _arrive_after(me, room, wait)
                pedal = min(pedal, max(allowed, -3.5))
    me.blocked = blocked
    return pedal


@allocating
def _has_room(paths: Floats, ends: Ints, users: Records, i: int, row: int, ahead: int) -> bool:
    """Whether road user `i` has room now in the lane that path `row` is in `ahead` m on."""
    me = users[i]
    k = min(int(me.station) + ahead, ends[row] - 1)
    for j in range(len(users)):
        you = users[j]
        if j == i or not you.active or (me.walks and you.walks):
            continue
        if abs(you.x - me.x) + abs(you.y - me.y) > 90:
            continue
        dx, dy = you.x - paths[row, k, 0], you.y - paths[row, k, 1]
        if abs(dy * paths[row, k, COS] - dx * paths[row, k, SIN]) < 2.0:
            along = dx * paths[row, k, COS] + dy * paths[row, k, SIN] + ahead
            rear, front = (me.speed, you.speed) if along > 0 else (you.speed, me.speed)
            needed = 1.0 + 0.45 * rear + max(rear * rear - front * front, 0.0) / 7
            if abs(along) - (me.length + you.length) / 2 < needed:
                return False
    return True


@inner
def _place(paths: Floats, me: Records) -> None:
    """Set x and y by a quadratic B-spline, so that the course has no corners."""
    row, k = me.path, int(me.station + 0.5)
    u = me.station - k
    before, after = (u - 0.5) * (u - 0.5) / 2, (u + 0.5) * (u + 0.5) / 2
    here = 1 - before - after
    me.x = before * paths[row, k - 1, 0] + here * paths[row, k, 0] + after * paths[row, k + 1, 0]
    me.y = before * paths[row, k - 1, 1] + here * paths[row, k, 1] + after * paths[row, k + 1, 1]


@inner
def _free_pedal(paths: Floats, end: int, me: Records, mood: float) -> float:
    """The pedal on an empty road."""
    v, k = me.speed, int(me.station)
    ahead = min(int(me.station + 1.4 * v), end - 1)
    share = v / (paths[me.path, k, LIMIT] * me.zeal * mood)
    pedal = max(
        me.acceleration * (1 - share * share * math.sqrt(share)) / (1 + v / 25), -0.8 * me.braking
    )
    return min(pedal, max((paths[me.path, ahead, SAFE] - v) / 1.3, -3.5))


@allocating
def simulate(
    paths: Floats, ends: Ints, stops: Records, signals: Ints, users: Records, whims: Floats
) -> Floats:
    """Everyone's x, y, station and speed (N, T, 4), with NaN while they are not there.

    `paths` (P, n, COLUMNS) has `ends` (P,) points and `stops` (P, K); `signals` is (G, T). `whims`
    (N, T, 3) scales the wanted speed, adds to the pedal, and scales the headway.
    """
    count, steps = whims.shape[:2]
    out, overlaps = np.full((count, steps, 4), np.nan), np.full((count, count, 4), -1.0)
    for t in range(steps):
        for i in range(count):
            me = users[i]
            if not me.active and me.born <= t <= me.last_chance:
                _place(paths, me)
                if _has_room(paths, ends, users, i, me.path, 0):
                    me.active, me.last_chance = True, -1
            if not me.active:
                continue
            out[i, t, 0], out[i, t, 1], out[i, t, 2], out[i, t, 3] = (
                me.x,
                me.y,
                me.station,
                me.speed,
            )
            v = me.speed
            if me.other_path >= 0 and me.station >= me.fork:
                wants = v > 3 and (me.eager or me.blocked)
                if wants and _has_room(paths, ends, users, i, me.other_path, int(15 + 4 * v)):
                    me.path = me.other_path
                    overlaps[i, :, LEAVE] = overlaps[:, i, LEAVE] = -1.0
                me.other_path = -1
            pedal = min(
                _free_pedal(paths, int(ends[me.path]), me, whims[i, t, 0]),
                _heed_stop(me, stops, signals, t),
                _heed_others(paths, ends, users, overlaps, i, whims[i, t, 2]),
            )
            if t < me.leaves:
                pedal, me.held = -1.0, me.station
            if v < 0.05:
                me.ready = me.ready + DT if pedal > 0.15 * me.acceleration else 0.0
                pedal = pedal if me.ready > me.reaction else min(pedal, 0.0)
            if not me.walks:  # the first metres are gentle
                pedal = min(pedal, me.acceleration * (0.72 + v / 9))
            pedal = max(pedal + whims[i, t, 1] * min(v / 2, 1.0), -HARDEST_BRAKING)
            a = me.pedal + (pedal - me.pedal) * DT / (me.lag if pedal > -3.0 else 0.3)
            eased = -0.2 - 1.2 * v if pedal > -2.5 else -0.4 - 3 * v  # just before the stop
            me.pedal = max(a, -v / DT, eased)
            me.station += (v + me.pedal * DT / 2) * DT
            me.speed = max(v + me.pedal * DT, 0.0)
            me.active = me.station < ends[me.path] - 2
            if me.active:
                _place(paths, me)
    return out


@allocating
def trail(poses: Floats, heading: float, axle: float) -> None:
    """Set the headings of poses (T, 4), for a rear axle that trails the centre by `axle` m."""
    for t in range(len(poses)):
        if t > 0:
            dx, dy = poses[t, 0] - poses[t - 1, 0], poses[t, 1] - poses[t - 1, 1]
            if norm(dx, dy) > 1e-6:
                aside = dy * math.cos(heading) - dx * math.sin(heading)
                heading += aside / max(axle, norm(dx, dy))
        poses[t, 2] = heading
