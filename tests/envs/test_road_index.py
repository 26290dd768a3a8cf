"""The strips and the quick sine, against brute force."""

import numpy as np
import pytest
import shapely
from env_helpers import busy_scene

from reachgym._compiled import kernel
from reachgym._geometry import direction
from reachgym.envs.simulator.road_index import index_roads, next_piece, window
from reachgym.scenes.roads import Roads


@kernel
def mark(roads, kind, x, y, reach, out):
    near, piece, bits = window(roads, kind, x, y, reach), -1, 0
    while True:
        piece, bits = next_piece(roads, near, piece, bits)
        if piece < 0:
            return
        out[piece] += 1


@pytest.mark.parametrize("reach", [0.0, 2.0, 30.0, np.inf])
def test_a_window_has_each_near_piece_of_its_kind_once_and_few_others(reach):
    roads, random = index_roads(busy_scene(0).roads), np.random.default_rng(0)
    assert len(roads.chords) > 128  # so that kinds begin and end inside words
    chords = shapely.linestrings(roads.chords.reshape(-1, 2, 3)[..., :2])
    for x, y in [*random.uniform(-150, 150, (100, 2)), *roads.chords[:50, :2]]:
        away = shapely.distance(chords, shapely.Point(x, y))
        for kind in range(1, 7):
            found, own = np.zeros(len(chords), int), roads.pieces[:, 2] == kind
            mark(roads, kind, x, y, reach, found)
            assert (found[own & (away <= reach)] == 1).all()
            assert not found[~own].any()
            assert max(abs(x), abs(y)) > 40 or (away[found > 0] <= 1.5 * reach + 18).all()


def test_an_empty_map_has_no_pieces():
    found = np.zeros(1, int)
    mark(index_roads(Roads.from_polylines()), 1, 0.0, 0.0, np.inf, found)
    assert not found.any()


def test_the_quick_sine_is_the_true_one():
    angles = np.append(np.linspace(-10, 10, 2001), np.arange(-8, 9) * np.pi / 4)
    found = np.array([direction(angle) for angle in angles])
    np.testing.assert_allclose(found, np.c_[np.cos(angles), np.sin(angles)], rtol=0, atol=2e-15)
