"""Forward level-set steps with hj_reachability, for the HJ engine and the reach-avoid planner.

Grids have four axes: two of position, then speed, then heading. Values are low where states can
be reached. Importing this module imports JAX.
"""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np
from hj_reachability.finite_differences import upwind_first
from jax import Array

# From a state's four coordinates and the time, the least and greatest rate of each coordinate.
Rates = Callable[[Array, Array], tuple[Array, Array]]


def evolve(
    values: Array,
    domain: hj.sets.Box,
    rates: Rates,
    duration: float,
    after_each: Callable[[Array], Array] = lambda values: values,
) -> Array:
    """Solve ∂V/∂t + max over rates of ∇V·rate = 0 for `duration`, on a grid that spans `domain`.

    Call it inside `jax.jit`. `rates` can then close over traced arrays, and new bounds need no
    new compilation. `after_each` is applied to the values after each step of the integrator.
    """
    edges = (hj.boundary_conditions.extrapolate,) * values.ndim
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(domain, values.shape, edges)
    dynamics = _IntervalDynamics(rates, grid)
    settings = hj.SolverSettings(
        upwind_scheme=upwind_first.WENO3,
        artificial_dissipation_scheme=dynamics.godunov_dissipation,
        time_integrator=hj.time_integration.second_order_total_variation_diminishing_runge_kutta,
        value_postprocessor=lambda _, values: after_each(values),
    )
    return hj.step(settings, dynamics, grid, 0.0, values, duration, progress_bar=False)


class _IntervalDynamics(hj.Dynamics):
    """Dynamics whose control is the rate of each coordinate, chosen from an interval."""

    def __init__(self, rates: Rates, grid: hj.Grid) -> None:
        super().__init__("max", "min", None, None)
        self._rates, self._grid = rates, grid

    def __call__(self, state: Array, control: Array, disturbance: None, time: Array) -> Array:
        return control

    def optimal_control_and_disturbance(
        self, state: Array, time: Array, grad_value: Array
    ) -> tuple[Array, None]:
        low, high = self._interval(state, time)
        return jnp.where(grad_value > 0, high, low), None

    def hamiltonian(self, state: Array, time: Array, value: Array, grad_value: Array) -> Array:
        low, high = self._interval(state, time)
        return jnp.maximum(low * grad_value, high * grad_value).sum()

    def partial_max_magnitudes(
        self, state: Array, time: Array, value: Array, grad_value_box: Any
    ) -> Array:
        low, high = self._interval(state, time)
        return jnp.maximum(-low, high)

    def godunov_dissipation(
        self, _: Any, states: Array, time: Array, values: Array, left: Array, right: Array
    ) -> Array:
        """The coefficients that turn the library's Lax-Friedrichs flux into Godunov's.

        Lax-Friedrichs smooths every axis that has a control, which eats thin sets. Godunov's flux
        never raises the value of a state along an axis on which it can stay where it is.
        """
        low, high = self._interval(states, time)

        def upwind(rate: Array) -> Array:
            return rate * jnp.where(rate > 0, left, right)

        stay = jnp.clip(0.0, low, high)
        flux = jnp.maximum(jnp.maximum(upwind(low), upwind(high)), upwind(stay))
        mean, jump = (left + right) / 2, right - left
        surplus = jnp.maximum(low * mean, high * mean) - flux
        most, smooth = jnp.maximum(-low, high), jnp.abs(jump) < 1e-5
        return jnp.where(smooth, most, jnp.clip(2 * surplus / jnp.where(smooth, 1, jump), 0, most))

    def _interval(self, state: Array, time: Array) -> tuple[Array, Array]:
        """The rates, less those that would bring in a speed or a heading from off the grid."""
        low, high = self._rates(state, time)
        half_cell = jnp.array(self._grid.spacings) / 2
        closed = np.array([False, False, True, True])
        first = closed & (state < self._grid.domain.lo + half_cell)
        last = closed & (state > self._grid.domain.hi - half_cell)
        return (
            jnp.where(last, jnp.maximum(low, 0), jnp.where(first, jnp.minimum(low, 0), low)),
            jnp.where(first, jnp.minimum(high, 0), jnp.where(last, jnp.maximum(high, 0), high)),
        )
