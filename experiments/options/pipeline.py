"""The flags that set up the pipeline, shared by the commands that use it."""

import argparse
from typing import Any

from ...calibration.config import ENGINES, JOINTS, PipelineConfig
from ...calibration.rules.risk import CORRECTIONS

_OPTIONS = (
    *("forecaster", "engine", "miss_rate", "guarded", "horizon"),
    *("correction", "risk_shares", "calibration", "carry", "joint"),
)


def add_pipeline_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each setting of the pipeline but the method."""
    group = parser.add_argument_group("forecasts and sets")
    add = group.add_argument
    add(
        "--forecaster",
        metavar="F",
        help="trajectron (the shipped weights; default), kinematic, trajectron-N, "
        "a file of weights, an official checkpoint, or module:Class",
    )
    add("--engine", choices=ENGINES, help="reach engine (default: %(default)s)")
    add(
        "--miss-rate",
        type=float,
        metavar="GAMMA",
        help="how often any guarded road user may be outside its tube (default: %(default)s)",
    )
    add(
        "--joint",
        choices=JOINTS,
        help="the miss rate is for each step (default), or for the whole horizon at once",
    )
    add("--guarded", type=int, metavar="N", help="guard the N nearest (default: %(default)s)")
    add("--horizon", type=float, metavar="S", help="seconds ahead, up to 5 (default: %(default)s)")
    add(
        "--correction",
        choices=CORRECTIONS,
        help="split the miss rate as for independent road users (default), or by the union bound",
    )
    add(
        "--risk-shares",
        type=float,
        nargs="+",
        metavar="W",
        help="with adaptive: each guarded road user's share of the risk, nearest first",
    )
    add(
        "--calibration",
        metavar="FILE",
        help="start from a saved calibrator state, or from nothing with `cold` "
        "(default: the shipped state)",
    )
    add(
        "--no-carry",
        dest="carry",
        action="store_false",
        help="return to the start state at every scene; the paper does so from a cold start",
    )
    defaults = PipelineConfig()
    parser.set_defaults(**{name: getattr(defaults, name) for name in _OPTIONS})


def pipeline_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags as keyword arguments for `Pipeline` or `make_agent`, checked and fit for JSON."""
    options = {name: getattr(args, name) for name in _OPTIONS}
    PipelineConfig.from_options(options)
    return options
