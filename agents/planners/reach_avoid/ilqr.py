"""A control-limited iLQR tracker on the env's bicycle model. Importing this module imports JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._arrays import DT, Floats
from ....envs.simulator.bicycle import MAX_ACCELERATION, MAX_BRAKING, MAX_STEERING, Model, drive

_ITERATIONS = 10
_STEP_SIZES = np.array([1.0, 0.5, 0.2, 0.05, 0.0])  # the last keeps the cost from rising
_STATE_WEIGHTS = np.array([1.0, 1.0, 1.0, 0.3])  # per m, m, rad and m/s of error
_LAST_WEIGHT = 3.0  # on the last state, which has no later ones to hold it in place
_EFFORT = 0.08  # per m/s² along or across the path
_STEERING = 0.1  # per rad, which settles the wheel while the car stands


def track(state: Floats, reference: Floats, model: Model) -> tuple[Floats, Floats]:
    """States (H + 1, 4) and controls (H, 2) that follow `reference` (H + 1, 4) from `state`.

    The controls keep to the env's limits and never brake into reverse. The states are what the
    env's own model makes of them.
    """
    wheelbase = model.wheelbase
    # Single precision needs small numbers, and the heading must not jump by a full turn.
    headings = np.unwrap(np.r_[state[2], reference[:, 2]])[1:]
    local = np.column_stack([reference[:, :2] - state[:2], headings, reference[:, 3]])
    steering = _steering(local, wheelbase)
    guess = np.column_stack([np.diff(local[:, 3]) / DT, steering])
    weights = np.r_[np.ones(len(guess) - 1), _LAST_WEIGHT]
    targets = np.column_stack([local[1:], weights, steering])
    controls = np.array(
        _optimise(np.r_[0.0, 0.0, state[2:]], targets, guess, wheelbase), np.float64
    )
    controls = np.clip(controls, (-MAX_BRAKING, -MAX_STEERING), (MAX_ACCELERATION, MAX_STEERING))
    states = [tuple(state.tolist())]
    for accel, steer in controls:
        x, y, heading, speed = states[-1]
        states.append(drive(x, y, heading, speed, accel, steer, model))
    return np.array(states), controls


def _steering(reference: Floats, wheelbase: float) -> Floats:
    """The steering (H,) that turns the heading as `reference` does."""
    travel = np.maximum(np.hypot(*np.diff(reference[:, :2], axis=0).T), 0.05)
    slip = np.arcsin(np.clip(wheelbase / 2 * np.diff(reference[:, 2]) / travel, -0.9, 0.9))
    return np.clip(np.arctan(2 * np.tan(slip)), -MAX_STEERING, MAX_STEERING)


def _step(state: Array, control: Array, wheelbase: Array) -> Array:
    """`bicycle.advance` in a form that can be differentiated."""
    travel, tangent = (state[3] + 0.5 * control[0] * DT) * DT, jnp.tan(control[1])
    slip = jnp.arctan(0.5 * tangent)
    rates = jnp.cos(state[2] + slip), jnp.sin(state[2] + slip), jnp.cos(slip) * tangent / wheelbase
    return state + jnp.append(travel * jnp.stack(rates), control[0] * DT)


def _limits(state: Array) -> tuple[Array, Array]:
    braking = jnp.clip(state[3] / DT, 0.0, MAX_BRAKING)
    return -jnp.array([braking, MAX_STEERING]), jnp.array([MAX_ACCELERATION, MAX_STEERING])


def _residuals(state: Array, control: Array, target: Array, wheelbase: Array) -> Array:
    """One step's cost is the sum of these squared. `target` (6,) is a state, weight and steering.

    Only steering beyond the target's is effort, since otherwise the tracker would cut corners.
    """
    extra = control[1] - target[5]
    lateral = state[3] ** 2 * extra / wheelbase
    effort = jnp.stack([_EFFORT * control[0], _EFFORT * lateral, _STEERING * extra])
    error = _step(state, control, wheelbase) - target[:4]
    return jnp.concatenate([target[4] * _STATE_WEIGHTS * error, effort])


@jax.jit
def _optimise(start: Array, targets: Array, guess: Array, wheelbase: Array) -> Array:
    def roll_out(states: Array, controls: Array, gains: Array) -> tuple[Array, Array, Array]:
        def forward(state: Array, stage: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            planned, control, gain, target = stage
            control = jnp.clip(control + gain @ (state - planned), *_limits(state))
            cost = (_residuals(state, control, target, wheelbase) ** 2).sum()
            return _step(state, control, wheelbase), (state, control, cost)

        _, (states, controls, costs) = jax.lax.scan(
            forward, start, (states, controls, gains, targets)
        )
        return states, controls, costs.sum()

    def improve(_: int, path: tuple[Array, Array]) -> tuple[Array, Array]:
        states, controls = path
        change, gains = _backward_pass(states, controls, targets, wheelbase)
        tried = jax.vmap(lambda size: roll_out(states, controls + size * change, gains))(
            _STEP_SIZES
        )
        best = jnp.nanargmin(tried[2])
        return tried[0][best], tried[1][best]

    first = roll_out(targets[:, :4], guess, jnp.zeros((len(guess), 2, 4)))
    return jax.lax.fori_loop(0, _ITERATIONS, improve, first[:2])[1]


def _backward_pass(
    states: Array, controls: Array, targets: Array, wheelbase: Array
) -> tuple[Array, Array]:
    """Gauss-Newton changes (H, 2) of the controls, and feedback gains (H, 2, 4)."""

    def backward(to_go: tuple[Array, Array], stage: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (slope, curvature), (state, control, target) = to_go, stage
        both = jnp.concatenate([state, control])
        dynamics = jax.jacfwd(lambda z: _step(z[:4], z[4:], wheelbase))(both)
        jacobian = jax.jacfwd(lambda z: _residuals(z[:4], z[4:], target, wheelbase))(both)
        gradient = jacobian.T @ _residuals(state, control, target, wheelbase) + dynamics.T @ slope
        hessian = jacobian.T @ jacobian + dynamics.T @ curvature @ dynamics
        low, high = _limits(state)
        change, gain = _boxed_step(gradient[4:], hessian[4:], low - control, high - control)
        closed_loop = jnp.vstack([jnp.eye(4), gain])
        slope = closed_loop.T @ (gradient + hessian[:, 4:] @ change)
        return (slope, closed_loop.T @ hessian @ closed_loop), (change, gain)

    end = jnp.zeros(4), jnp.zeros((4, 4))
    return jax.lax.scan(backward, end, (states, controls, targets), reverse=True)[1]


def _boxed_step(gradient: Array, hessian: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The Newton step (2,) within its box, and its gain; a control at a limit gets no feedback."""
    cross, own = hessian[:, :4], hessian[:, 4:]
    wanted = -_inverse(own) @ gradient
    free = (low < wanted) & (wanted < high)
    held = jnp.where(free, 0.0, jnp.clip(wanted, low, high))
    pairs = free[:, None] & free
    inverse = _inverse(jnp.where(pairs, own, jnp.eye(2))) * pairs
    return jnp.clip(held - inverse @ (gradient + own @ held), low, high), -inverse @ cross


def _inverse(matrix: Array) -> Array:
    (a, b), (c, d) = matrix
    return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
