"""Nocturne's kinematic bicycle model, and the scaling of actions."""

import math

import numpy as np

from ..._arrays import DT, Floats
from ..._compiled import kernel

MAX_BRAKING = 6.0  # m/s²
MAX_ACCELERATION = 4.0  # m/s²
MAX_STEERING = 0.7  # rad, positive to the left


@kernel
def advance(
    x: float, y: float, heading: float, speed: float, accel: float, steer: float, length: float
) -> tuple[float, float, float, float]:
    """The box centre's state 0.1 s later. `length` is also the wheelbase. Braking can reverse."""
    travel = (speed + 0.5 * accel * DT) * DT
    tangent = math.tan(steer)
    slip = math.atan(0.5 * tangent)
    turned = heading + travel * math.cos(slip) * tangent / length
    if abs(turned) > math.pi:
        turned = (turned + math.pi) % (2 * math.pi) - math.pi
    x += travel * math.cos(heading + slip)
    y += travel * math.sin(heading + slip)
    return x, y, turned, speed + accel * DT


@kernel
def to_controls(throttle: float, wheel: float) -> tuple[float, float]:
    """Acceleration in m/s² and steering in rad for an action, which is clipped to [-1, 1]."""
    throttle, wheel = min(max(throttle, -1.0), 1.0), min(max(wheel, -1.0), 1.0)
    return throttle * (MAX_ACCELERATION if throttle > 0 else MAX_BRAKING), wheel * MAX_STEERING


def to_action(accel: float, steer: float) -> Floats:
    """The action (2,) that asks for an acceleration in m/s² and a steering angle in rad."""
    throttle = accel / (MAX_ACCELERATION if accel > 0 else MAX_BRAKING)
    return np.clip([throttle, steer / MAX_STEERING], -1.0, 1.0).astype(np.float32)
