"""The option that chooses which vehicles are driven."""

import argparse

from ...scenes.egos import every_ego
from ...scenes.source import SceneSource
from ..driving.config import EGOS, RunConfig
from ..output.console import progress


def add_ego_argument(parser: argparse.ArgumentParser) -> None:
    """Add --ego."""
    parser.add_argument(
        "--ego",
        choices=EGOS,
        default=RunConfig.ego,
        help="drive each scene's own ego, or in turn every car that can be one (default: sdc)",
    )


def with_egos(source: SceneSource, ego: str) -> SceneSource:
    """The scenes to drive. For `all`, each is read once to find its egos."""
    if ego == "sdc":
        return source
    with progress("finding egos", len(source)) as advance:
        return every_ego(source, advance)
