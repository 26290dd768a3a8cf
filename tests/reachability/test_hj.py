"""The HJ engine against sampled paths, closed forms and the polygon engine."""

import numpy as np
import pytest
import shapely
from reach_helpers import constant_bounds, escapes, sample_paths

from reachgym.reachability.bounds import ControlBounds
from reachgym.reachability.hj import engine as hj
from reachgym.reachability.hj import grid as hj_grid
from reachgym.reachability.hj.check import cross_check
from reachgym.reachability.hj.engine import HJEngine
from reachgym.reachability.polygon import PolygonEngine


def lost(bounds):
    paths = sample_paths(bounds, 300, np.random.default_rng(0))
    return escapes(HJEngine().tubes(bounds), paths)


def test_each_engine_confirms_the_other():
    found = cross_check(range(2), paths=500)
    assert (found.paths, found.hj_escapes, found.polygon_escapes) == (1000, 0, 0)
    assert 0.7 < found.least_ratio <= found.greatest_ratio < 1.5


def test_the_margin_makes_up_for_dissipation(monkeypatch):
    bounds = constant_bounds(35, (-3, 3), (-0.05, 0.05), steps=3)
    assert lost(bounds) == 0
    monkeypatch.setattr(hj, "MARGIN", 0.0)
    assert lost(bounds) > 0


def test_chained_tubes_of_a_straight_line_match_the_closed_form():
    tubes = HJEngine().tubes(constant_bounds(35, (-2, 1.5), (0, 0)))
    slack = 0.05
    for step in range(6):
        begin, end = 0.5 * step, 0.5 * step + 0.5
        rear, front = 35 * begin - begin**2, 35 * end + 0.75 * end**2
        least, right, most, left = tubes.geometry(0, step).bounds
        slack += 0.05 * 0.875 * end**2  # the margin: a twentieth of the half width at each step
        assert rear - slack < least <= rear
        assert front <= most < front + slack
        assert -0.02 < right <= 0 <= left < 0.02


@pytest.mark.parametrize(
    "bounds",
    [
        pytest.param(constant_bounds(20, (1, 1), (0.3, 0.3), steps=2), id="no width"),
        pytest.param(constant_bounds(0, (0, 0), (0, 0), steps=1), id="standing"),
        pytest.param(constant_bounds(-2, (-3, 4), (-0.2, 0.5), steps=3, heading=2), id="reversing"),
        pytest.param(constant_bounds(8, (-2, 2), (-3, 4), steps=3), id="more than a full turn"),
        pytest.param(constant_bounds(8, (-1, 1), (40, 41), steps=1), id="spinning"),
        pytest.param(constant_bounds(8, (-1e4, 1e4), (-1e4, 1e4), steps=2), id="vast"),
        pytest.param(constant_bounds(12, (-1, 1), (-0.1, 0.2), steps=10), id="five seconds"),
    ],
)
def test_awkward_bounds_give_finite_tubes_that_hold_their_paths(bounds):
    tubes = HJEngine().tubes(bounds)
    assert np.isfinite(tubes.support).all()
    assert escapes(tubes, sample_paths(bounds, 300, np.random.default_rng(0))) == 0


def test_intervals_that_open_and_close_between_steps():
    half = np.array([[[0, 0], [4, 0.8], [0, 0], [0.1, 2.0]]])
    assert lost(ControlBounds(np.array([[5e3, -7e3, 1, 15]]), np.array([False]), -half, half)) == 0


def test_holonomic_road_users_get_exact_boxes():
    bounds = constant_bounds(0, (1, 2), (-1, 0.5), holonomic=True)
    tubes = HJEngine().tubes(bounds)
    exact = (shapely.box(2.5, -2.5, 5, 1.25) | shapely.box(3, -3, 6, 1.5)).convex_hull
    assert tubes.geometry(0, 5).covers(exact)
    assert tubes.geometry(0, 5).bounds == pytest.approx(exact.bounds, abs=1e-4)
    assert tubes.areas() == pytest.approx(PolygonEngine().tubes(bounds).areas())


def test_no_road_users():
    none = np.zeros((0, 6, 2))
    tubes = HJEngine().tubes(ControlBounds(np.zeros((0, 4)), np.zeros(0, bool), none, none))
    assert (len(tubes), tubes.steps) == (0, 6)


def test_a_set_that_leaves_the_grid_fills_the_plane(monkeypatch):
    fit = hj._Frame.fit

    def too_small(reach, intervals):
        frame = fit(reach, intervals)
        return hj._Frame(frame.angle, frame.centre, frame.drift, frame.scale / 2)

    monkeypatch.setattr(hj._Frame, "fit", too_small)
    tubes = HJEngine().tubes(constant_bounds(35, (-3, 3), (-0.1, 0.1), steps=2))
    assert all(tubes.contains(np.array([[-1e6, 1e6]]), step) for step in range(2))


def test_bounds_beyond_single_precision_fill_the_plane():
    tubes = HJEngine().tubes(constant_bounds(1, (-1e60, 1e60), (0, 0), steps=1))
    assert tubes.contains(np.array([[-1e6, 1e6]]), 0)


def test_new_bounds_and_horizons_need_no_new_compilation():
    HJEngine().tubes(constant_bounds(3, (-1, 1), (0, 0.1), steps=1))
    HJEngine().tubes(constant_bounds(30, (0, 0), (-1, 1), steps=2))
    assert [f._cache_size() for f in (hj_grid.seed, hj_grid.advance)] == [1, 1]
