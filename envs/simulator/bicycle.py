"""Nocturne's kinematic bicycle model, and the scaling of actions."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import DT, Floats
from ..._compiled import inner, kernel

MAX_BRAKING = 6.0  # m/s²
MAX_ACCELERATION = 4.0  # m/s²
MAX_STEERING = 0.7  # rad, positive to the left
_WHEELBASE = 0.585  # of the car's length, in version 1


class Model(NamedTuple):
    """How the ego answers its controls."""

    wheelbase: float  # m
    stops: bool  # a held brake stops the car; otherwise it goes on into reverse


@inner
def model_of(version: int, length: float) -> Model:
    """The model that a version of the envs gives a car of `length` m."""
    return Model(length * _WHEELBASE if version > 0 else length, version > 0)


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
def drive(
    x: float, y: float, heading: float, speed: float, accel: float, steer: float, model: Model
) -> tuple[float, float, float, float]:
    """As `advance`, for either version's model."""
    if not model.stops or accel >= 0.0:
        return advance(x, y, heading, speed, accel, steer, model.wheelbase)
    halts = abs(speed) <= -accel * DT
    accel = -speed / DT if halts else math.copysign(accel, -speed)
    x, y, heading, speed = advance(x, y, heading, speed, accel, steer, model.wheelbase)
    return x, y, heading, 0.0 if halts else speed


@kernel
def to_controls(throttle: float, wheel: float) -> tuple[float, float]:
    """Acceleration in m/s² and steering in rad for an action, which is clipped to [-1, 1]."""
    throttle, wheel = min(max(throttle, -1.0), 1.0), min(max(wheel, -1.0), 1.0)
    return throttle * (MAX_ACCELERATION if throttle > 0 else MAX_BRAKING), wheel * MAX_STEERING


def to_action(accel: float, steer: float) -> Floats:
    """The action (2,) that asks for an acceleration in m/s² and a steering angle in rad."""
    throttle = accel / (MAX_ACCELERATION if accel > 0 else MAX_BRAKING)
    return np.clip([throttle, steer / MAX_STEERING], -1.0, 1.0).astype(np.float32)
