import numpy as np
import pytest
import shapely
from planner_helpers import SIZE, box_at, tubes_around

from reachgym.reachability.clearance import intrusions, is_clear


def standing(x=0.0, y=0.0, heading=0.0, frames=31):
    return np.tile([x, y, heading, 0.0], (frames, 1))


def test_agrees_with_shapely_on_random_boxes_and_tubes():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(1500):
        centre = np.array([30_000.0, -9_000.0])
        cloud = centre + rng.normal(size=(1, 1, 6, 2)) * rng.uniform(0.1, 4, 2)
        tubes = tubes_around(cloud, angle=rng.uniform(-4, 4))
        states = standing(*centre + rng.normal(size=2) * 4, rng.uniform(-4, 4), frames=6)
        verdicts.append(is_clear(states, SIZE, tubes))
        assert verdicts[-1] != shapely.intersects(box_at(states[0], SIZE), tubes.geometry(0, 0))
    assert 0.3 < np.mean(verdicts) < 0.7


@pytest.mark.parametrize(
    ("step", "frames"), [(0, range(6)), (2, range(10, 16)), (5, range(25, 31))]
)
def test_a_frame_on_a_boundary_belongs_to_both_tubes(step, frames):
    cloud = np.full((1, 6, 1, 2), 100.0)
    cloud[0, step] = 0.0
    assert list(np.flatnonzero(intrusions(standing(), SIZE, tubes_around(cloud)))) == list(frames)


def test_what_is_unknown_is_not_clear():
    far = tubes_around(np.full((1, 6, 1, 2), 100.0))
    assert is_clear(standing(), SIZE, far)
    assert is_clear(standing(), SIZE, far.select(np.array([False])))
    assert not is_clear(standing(frames=30), SIZE, far)
    assert not is_clear(standing(x=np.nan), SIZE, far)
    assert not is_clear(standing(), SIZE, far.grown(np.inf))
    assert not is_clear(standing(), SIZE, far.grown(np.nan))
