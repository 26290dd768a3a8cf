"""An episode's figures. Progress and conservatism are those of the paper's appendix."""

import math

import numpy as np

from ..._arrays import STRIDE, TUBE_DT, Bools, Floats
from ..._compiled import inner, kernel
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

METRICS = (
    *("progress", "collision", "at_fault", "offroad", "conservatism", "log_collision"),
    *("jerk", "lateral_acceleration", "log_jerk", "log_lateral_acceleration"),
)
FLAGS = ("collision", "at_fault", "offroad", "log_collision")
NEAREST_GOAL = 2.0  # m: progress is undefined for a nearer goal


def metrics_of(world: World) -> dict[str, float | bool | None]:
    """The figures so far by name, None where undefined."""
    figures = np.zeros(len(METRICS))
    measure(world, figures)
    return {
        name: bool(value) if name in FLAGS else None if math.isnan(value) else value
        for name, value in zip(METRICS, figures.tolist(), strict=True)
    }


@kernel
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
        lateral += (ay * math.cos(trail[step, HEADING]) - ax * math.sin(trail[step, HEADING])) ** 2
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
