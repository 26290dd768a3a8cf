from itertools import combinations

import numpy as np
import pytest

from reachgym.experiments.pictures.sweep import sweep_figure


def figures(collisions, progress, comfort):
    rates = {"collision_rate": collisions, "collision_rate_se": 0.01}
    return {**rates, "clean_progress": progress, "comfortable": comfort}


@pytest.mark.parametrize("seed", range(3))
def test_cautions_stay_readable_where_points_crowd(seed):
    rng = np.random.default_rng(seed)
    sweep = {
        name: {c: figures(*rng.normal((0.05, 0.63, 0.2), 0.012)) for c in (0.5, 1.0, 2.0)}
        for name in ("mpc", "margin")
    }
    sweep["idm"] = {1.0: figures(0.3, 0.45, 0.1)}
    for ax in sweep_figure(sweep).axes:
        assert [label.get_text() for label in ax.texts] == ["0.5", "1", "2"] * 2
        boxes = [label.get_window_extent() for label in ax.texts]
        points = ax.transData.transform([label.xy for label in ax.texts])
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
        assert not any(box.count_contains(points) for box in boxes)
