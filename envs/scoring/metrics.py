"""An episode's figures. Progress and conservatism are those of the paper's appendix."""

import math
from collections.abc import Iterable

import numpy as np

from ..._arrays import STRIDE, TUBE_DT, Bools, Floats
from ..._compiled import allocating, inner
from ..._geometry import direction
from ..simulator.world import (
    AT_FAULT,
    COLLISION,
    HEADING,
    NEAREST,
    World,
    X,
    Y,
    goal_distance,
    is_offroad,
)
from .comfort import is_comfortable
from .lights import red_lights
from .score import lane_keeping, least_time_to_contact, route_progress, score_of

METRICS = (
    *("progress", "collision", "at_fault", "offroad", "conservatism", "log_collision"),
    *("jerk", "lateral_acceleration", "log_jerk", "log_lateral_acceleration"),
    *("comfortable", "red_light", "log_red_light", "wrong_way", "speeding", "least_ttc", "score"),
)
FLAGS = ("collision", "at_fault", "offroad", "log_collision", "comfortable")
OPTIONAL_FLAGS = ("red_light", "log_red_light")  # in an array they are 0, 1 or NaN
NEAREST_GOAL = 2.0  # m: progress is undefined for a nearer goal


def metrics_of(world: World) -> dict[str, float | bool | None]:
    """The figures so far by name, None where undefined."""
    figures = np.zeros(len(METRICS))
    measure(world, figures)
    return as_named(figures.tolist())


def as_named(figures: Iterable[float]) -> dict[str, float | bool | None]:
    """Figures in the order of METRICS by name, with None for NaN."""
    flags = FLAGS + OPTIONAL_FLAGS
    return {
        name: None if math.isnan(value) else bool(value) if name in flags else value
        for name, value in zip(METRICS, figures, strict=True)
    }


@allocating
def measure(world: World, out: Floats) -> None:
    """Write the figures so far in the order of METRICS, NaN where undefined."""
    stage, trail, now = world.stage, world.trail, world.clock[0]
    whole = goal_distance(world, stage.start)
    out[0] = 1.0 - goal_distance(world, now) / whole if whole >= NEAREST_GOAL else np.nan
    out[1], out[2] = trail[now, COLLISION], trail[now, AT_FAULT]
    out[3], out[5] = 0.0, 0.0
    nearest, log_nearest = trail[stage.start, NEAREST], stage.log[stage.start, NEAREST]
    for step in range(stage.start + 1, stage.end + 1):
        log_nearest = min(log_nearest, stage.log[step, NEAREST])
        out[5] = max(out[5], stage.log[step, COLLISION])
        if step <= now:
            nearest = min(nearest, trail[step, NEAREST])
            out[3] = max(out[3], is_offroad(world, step))
    out[4] = nearest / log_nearest if nearest < np.inf and 0 < log_nearest < np.inf else np.nan
    out[6], out[7] = _comfort(trail, stage.logged, stage.start, now)
    out[8], out[9] = _comfort(stage.log, stage.logged, stage.start, now)
    drive = trail[stage.start : now + 1]
    comfortable, least_ttc = is_comfortable(drive), least_time_to_contact(world)
    red_light, log_red_light = red_lights(stage, trail, now)
    wrong_way, speeding = lane_keeping(stage.roads, stage.signs.limits, drive)
    progress = route_progress(stage.log[stage.start : stage.end + 1], drive)
    failed = out[2] > 0 or out[3] > 0 or red_light > 0
    out[10], out[11], out[12] = comfortable, red_light, log_red_light
    out[13], out[14], out[15] = wrong_way, speeding, least_ttc
    out[16] = score_of(failed, wrong_way, progress, least_ttc, speeding, comfortable)


@inner
def _comfort(trail: Floats, logged: Bools, start: int, end: int) -> tuple[float, float]:
    """RMS jerk in m/s³ and RMS lateral acceleration in m/s², from positions 0.5 s apart.

    Differences over single steps would measure a log's noise. Gaps in the log are left out.
    """
    jerk, lateral, jerks, laterals = 0.0, 0.0, 0, 0
    for step in range(start + STRIDE, end - STRIDE + 1):
        if not (logged[step - STRIDE] and logged[step] and logged[step + STRIDE]):
            continue
        ax, ay = _acceleration(trail, step)
        cos, sin = direction(trail[step, HEADING])
        lateral += (ay * cos - ax * sin) ** 2
        laterals += 1
        if step + 2 * STRIDE <= end and logged[step + 2 * STRIDE]:
            bx, by = _acceleration(trail, step + STRIDE)
            jerk += ((bx - ax) ** 2 + (by - ay) ** 2) / TUBE_DT**2
            jerks += 1
    return (
        math.sqrt(jerk / jerks) if jerks else np.nan,
        math.sqrt(lateral / laterals) if laterals else np.nan,
    )


@inner
def _acceleration(trail: Floats, step: int) -> tuple[float, float]:
    before, after = step - STRIDE, step + STRIDE
    return (
        (trail[after, X] - 2 * trail[step, X] + trail[before, X]) / TUBE_DT**2,
        (trail[after, Y] - 2 * trail[step, Y] + trail[before, Y]) / TUBE_DT**2,
    )
