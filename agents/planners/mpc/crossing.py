"""Before someone who crosses its way, the ego brakes first.

One who crosses may well come further and faster than forecast. Getting past in front then fails
badly, while braking fails gently.
"""

from ...._arrays import DT, STRIDE, Floats
from ...._compiled import inner
from ....envs.simulator.bicycle import MAX_BRAKING
from .candidates import AIM, FIRM, PUSH
from .rollout import SPEED, STATION, Course, clip
from .traffic import CROSSING, Traffic, near_side
from .weights import Weights

_NUDGE = 0.3  # m aside that are no attempt to get past


@inner
def stakes_of(
    course: Course, traffic: Traffic, weights: Weights, start: Floats, findings: Floats
) -> tuple[float, float]:
    """The prices of racing and of not braking, from what `meet` found on the plainest path.

    Where it is too late to stop short of someone, braking would only leave the ego in their way.
    """
    time = max(start[SPEED], 0.0) / MAX_BRAKING
    front = start[STATION] + 0.5 * (course.length + start[SPEED] * time)
    racing, hesitating = 0.0, 0.0
    for mode in range(len(findings)):
        stake = findings[mode, CROSSING] * clip(
            1 + near_side(traffic, mode, time) - front, 0.0, 1.0
        )
        racing += stake
        lunges = traffic.trusted[mode] == 0
        hesitating += stake * (
            weights.flinch if lunges else 1 - 1 / max(traffic.trusted[mode], 1.0)
        )
    return weights.bolting * racing, weights.hesitation * hesitating


@inner
def surcharge(stakes: tuple[float, float], path: Floats, command: Floats, aim: float) -> float:
    """What a head pays for speeding up or leaving `aim` unbraked, and for the speed it keeps."""
    unbraked = clip(1 - command[PUSH] / FIRM[1], 0.0, 1.0)
    aside = clip(abs(command[AIM] - aim) - _NUDGE, 0.0, 1.0)
    kept = 0.0
    for frame in (STRIDE // 2, STRIDE):
        kept += path[frame, SPEED] - max(path[0, SPEED] - MAX_BRAKING * frame * DT, 0.0)
    racing = max(aside * unbraked, clip(command[PUSH], 0.0, 1.0))
    return stakes[0] * racing + stakes[1] * max(kept, 0.0)
