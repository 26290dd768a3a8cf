"""Forward level-set steps with hj_reachability, for the HJ engine and the reach-avoid planner.

Grids have four axes: two of position, then speed, then heading. Values are low where states can
be reached. Importing this module imports JAX.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np
from hj_reachability.finite_differences import upwind_first
from jax import Array

Interval = tuple[Array, Array]
# From four coordinate arrays that broadcast to the grid, and the time, the least and greatest
# rate of each coordinate.
Rates = Callable[[Sequence[Array], Array], Sequence[Interval]]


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
    # The solve runs on the transpose, which puts the long axes last and lets them vectorise.
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(domain.lo[::-1], domain.hi[::-1]),
        values.shape[::-1],
        (hj.boundary_conditions.extrapolate,) * values.ndim,
    )
    settings = hj.SolverSettings(
        upwind_scheme=upwind_first.WENO3,
        time_integrator=_godunov_step,
        value_postprocessor=lambda _, values: after_each(values.T).T,
    )
    return hj.step(settings, _Dynamics(rates), grid, 0.0, values.T, duration, progress_bar=False).T


@dataclass(frozen=True, eq=False)
class _Dynamics:
    """Dynamics in which each coordinate's rate is chosen from an interval of its own."""

    rates: Rates

    def on(self, grid: hj.Grid, time: Array) -> list[Interval]:
        """The rates by the transposed grid's axes. No speed or heading enters from off the grid."""
        intervals = list(self.rates(jnp.ix_(*grid.coordinate_vectors)[::-1], time))[::-1]
        for axis in range(2):
            node = np.indices(grid.shape, sparse=True)[axis]
            floor = np.where(node == node.max(), 0, -np.inf)
            ceiling = np.where(node == 0, 0, np.inf)
            low, high = (jnp.clip(rate, floor, ceiling) for rate in intervals[axis])
            intervals[axis] = low, high
        return intervals


def _godunov_step(
    settings: hj.SolverSettings,
    dynamics: _Dynamics,
    grid: hj.Grid,
    time: Array,
    values: Array,
    target_time: Array,
) -> tuple[Array, Array]:
    """One second-order Runge-Kutta step with Godunov's flux, as a `time_integrator`.

    The library's own integrators use the Lax-Friedrichs flux, which smooths every axis that has a
    control and so eats thin sets. Godunov's never raises the value of a state along an axis on
    which that state can stay where it is.
    """

    def euler(values: Array, time: Array) -> Array:
        rates = enumerate(dynamics.on(grid, time))
        return values - step * sum(_flux(settings, grid, values, *each) for each in rates)

    axes = zip(dynamics.on(grid, time), grid.spacings, strict=True)
    cells_per_second = jnp.max(sum(jnp.maximum(-low, high) / cell for (low, high), cell in axes))
    end = jnp.minimum(time + settings.CFL_number / cells_per_second, target_time)
    step = end - time
    return end, settings.value_postprocessor(end, (values + euler(euler(values, time), end)) / 2)


def _flux(
    settings: hj.SolverSettings, grid: hj.Grid, values: Array, axis: int, rates: Interval
) -> Array:
    """One axis's term of the Hamiltonian: the greatest rate times the slope upwind of it."""
    left, right = hj.utils.multivmap(
        lambda line: settings.upwind_scheme(
            line, grid.spacings[axis], grid.boundary_conditions[axis]
        ),
        np.delete(np.arange(values.ndim), axis),
    )(values)
    low, high, stay = (r * jnp.where(r > 0, left, right) for r in (*rates, jnp.clip(0.0, *rates)))
    return jnp.maximum(jnp.maximum(low, high), stay)
