"""The figures of Muthali et al. (arXiv 2304.00432). Coverage and sizes are for 1 - γ = 0.95."""

from collections.abc import Mapping
from typing import Any

from ..output.console import say

Figures = dict[str, list[float]]


def _row(*columns: list[float]) -> Figures:
    return dict(zip(("coverage", "coverage_se", "area", "area_se"), columns, strict=True))


WAYMO = {
    "paper": _row(
        [0.997, 0.986, 0.980, 0.967, 0.965, 0.965],
        [0.002, 0.006, 0.008, 0.011, 0.011, 0.013],
        [61, 246, 655, 1361, 2422, 3885],
        [6, 27, 71, 143, 240, 365],
    ),
    "uncalibrated": _row(
        [0.968, 0.887, 0.839, 0.817, 0.818, 0.800],
        [0.007, 0.015, 0.019, 0.022, 0.025, 0.028],
        [42, 153, 406, 815, 1434, 2300],
        [4, 16, 46, 86, 145, 226],
    ),
    "nakamura": _row(
        [0.981, 0.954, 0.938, 0.937, 0.952, 0.955],
        [0.007, 0.012, 0.014, 0.015, 0.014, 0.015],
        [64, 311, 951, 2117, 3814, 5892],
        [7, 32, 96, 195, 328, 475],
    ),
    "luo": _row(
        [1.0, 1.0, 1.0, 0.998, 0.985, 0.955],
        [0.0, 0.0, 0.0, 0.002, 0.009, 0.015],
        [448, 736, 1110, 1568, 2126, 2687],
        [8, 43, 94, 169, 237, 301],
    ),
}
NUSCENES = {
    "paper": _row(
        [0.964, 0.962, 0.968, 0.975, 0.981, 0.985],
        [0.008, 0.011, 0.010, 0.008, 0.007, 0.007],
        [39, 157, 462, 1078, 2150, 3713],
        [3, 13, 39, 88, 170, 268],
    ),
    "nakamura": _row(
        [0.926, 0.854, 0.816, 0.842, 0.868, 0.902],
        [0.012, 0.017, 0.023, 0.023, 0.022, 0.020],
        [57, 320, 886, 2060, 3259, 4285],
        [2, 12, 35, 85, 128, 160],
    ),
    "luo": _row(
        [1.0, 1.0, 1.0, 0.998, 0.989, 0.968],
        [0.0, 0.0, 0.0, 0.002, 0.006, 0.012],
        [425, 523, 683, 1097, 1426, 1814],
        [11, 16, 34, 109, 140, 186],
    ),
}
# "Waymo Planning Benchmarks": 200 scenes, mean and error.
PLANNING = {
    "paper": {
        "progress": (0.544, 0.028),
        "collision_rate": (0.0, None),
        "conservatism": (1.507, 0.068),
    },
    "nakamura": {
        "progress": (0.494, 0.029),
        "collision_rate": (0.0, None),
        "conservatism": (1.504, 0.068),
    },
    "luo": {
        "progress": (0.305, 0.028),
        "collision_rate": (0.005, None),
        "conservatism": (1.626, 0.072),
    },
}


def print_beside(methods: Mapping[str, Mapping[str, Any]], published: dict[str, Figures]) -> None:
    """Print coverage and area, each method followed by its published row."""
    from ..sets.summary import print_steps  # loads numba, which a study's --help must not

    rows: dict[str, Mapping[str, Any]] = {}
    for name, figures in methods.items():
        rows[name] = figures
        if name in published:
            rows[f"{name}, published"] = published[name]
    print_steps("Joint coverage (± standard error by log)", rows, "coverage")
    print_steps("Tube area in m²", rows, "area")
    say(
        "Our areas are per road user. The paper does not say whether its sizes are that or sums "
        "over three. It used other scenes, a miss rate of 0.05 and 3 guarded road users."
    )
