import numpy as np
import pytest
import shapely
from reach_helpers import constant_bounds, escapes, random_bounds, sample_paths

from reachgym import ReachgymError
from reachgym.reachability.polygon import PolygonEngine
from reachgym.reachability.tubes import NORMALS, Tubes, geometries, swept_paths, within

ENGINE = PolygonEngine()


@pytest.mark.parametrize("holonomic", [False, True])
def test_sampled_paths_never_leave_a_tube(holonomic):
    rng = np.random.default_rng(0)
    split = reversing = 0
    for _ in range(15 if holonomic else 80):
        bounds = random_bounds(rng, steps=int(rng.integers(1, 11)), holonomic=holonomic)
        tubes = ENGINE.tubes(bounds)
        assert escapes(tubes, sample_paths(bounds, 150, rng)) == 0
        split += tubes.support.shape[2] > 1
        reversing += bounds.start[0, 3] + 0.5 * bounds.low[0, :, 0].sum() < 0
    assert holonomic or (split > 5 and reversing > 5)


def test_a_slightly_smaller_tube_is_caught():
    bounds = constant_bounds(10, (-1.5, 1.2), (-0.12, 0.12))
    paths = sample_paths(bounds, 500, np.random.default_rng(0))
    assert escapes(ENGINE.tubes(bounds).grown(-0.02), paths) > 0


def test_straight_line_tubes_match_the_closed_form():
    tubes = ENGINE.tubes(constant_bounds(12, (-2, 1.5), (0, 0)))
    for step in range(6):
        begin, end = 0.5 * step, 0.5 * (step + 1)
        expected = (12 * begin - 2 * begin**2 / 2, 0, 12 * end + 1.5 * end**2 / 2, 0)
        assert tubes.geometry(0, step).bounds == pytest.approx(expected, abs=1e-3)


def test_a_tube_holds_the_point_where_a_car_turns_back():
    tubes = ENGINE.tubes(constant_bounds(1, (-4, -4), (0, 0), steps=1))
    assert tubes.geometry(0, 0).bounds[2] == pytest.approx(1 / 8, abs=1e-4)


def test_tubes_are_close_to_the_hull_of_the_samples():
    bounds = constant_bounds(10, (-1.5, 1.2), (-0.12, 0.12), heading=1.0)
    paths = sample_paths(bounds, 3000, np.random.default_rng(1))
    hull = shapely.linestrings(paths[:, -1].reshape(-1, 2)).convex_hull
    assert hull.area <= ENGINE.tubes(bounds).areas()[0, -1] <= 1.1 * hull.area


def test_a_wide_turn_is_not_convex():
    tube = ENGINE.tubes(constant_bounds(10, (-0.3, 0.3), (-0.6, 0.6))).geometry(0, 5)
    assert tube.area < 0.95 * tube.convex_hull.area


def test_geometry_agrees_with_contains():
    rng = np.random.default_rng(2)
    for _ in range(20):
        tubes = ENGINE.tubes(random_bounds(rng)).grown(0.1)
        polygon = tubes.geometry(0, 5)
        points = rng.uniform(polygon.bounds[:2], polygon.bounds[2:], (300, 2))
        assert polygon.is_valid
        assert (shapely.contains_xy(polygon, points) == tubes.contains(points, 5)).all()


@pytest.mark.parametrize("accel", [(np.nan, 1), (1, -1), (0, np.inf)])
def test_bad_bounds_are_refused(accel):
    with pytest.raises(ReachgymError, match="finite, with low at most high"):
        constant_bounds(1, accel, (0, 0))


def test_cutting_keeps_all_that_both_tubes_hold_and_little_else():
    rng, count = np.random.default_rng(0), 12
    starts = np.column_stack([np.zeros((count, 2)), rng.uniform(-4, 4, (count, 2))])
    first, second = (
        swept_paths(starts, rng.normal(0, 4, (count, 2, 2))).grown(rng.uniform(2, 4, (count, 2)))
        for _ in range(2)
    )
    cut = within(first, second)
    for index in np.ndindex(count, 2):
        both = first.geometry(*index) & second.geometry(*index)
        assert (both - cut.geometry(*index)).area < 1e-4
        assert cut.geometry(*index).area < 1.25 * both.area + 2
    assert np.array_equal(within(first, second.grown(np.inf)).support, first.support)


def test_all_geometries_at_once_are_the_tubes_own_shapes():
    centres = np.array([[0.0, 0.0], [5.0, 0.0], [0.5, 0.0]])
    discs = 1.0 + centres @ NORMALS.T  # of radius 1: the second lies apart, the third overlaps
    used = np.array([[[1, 0, 0], [1, 1, 0]], [[0, 0, 0], [1, 0, 1]]], bool)
    support = np.where(used[..., None], discs, -np.inf)
    tubes = Tubes(
        np.array([[10.0, 0.0], [0.0, -20.0]]), np.array([[0, np.pi / 2], [1, 0]]), support
    )
    shapes = geometries(tubes)
    assert shapely.area(shapes) / np.pi == pytest.approx(np.array([[1, 2], [0, 1.315]]), rel=0.03)
    assert shapes[0, 1].bounds == pytest.approx((9, -1, 11, 6), abs=0.05)
    assert shapes[1, 1].bounds == pytest.approx((-1, -21, 1.5, -19), abs=0.05)
    assert all(tubes.geometry(*at).equals(shapes[at]) for at in np.ndindex(2, 2))
    assert geometries(tubes.select(np.zeros(2, bool))).shape == (0, 2)
