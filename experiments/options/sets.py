"""From the scene and pipeline flags to a measurement of sets."""

import argparse

from ..sets.job import SetJob
from .pipeline import pipeline_options
from .scenes import selected_scenes


def set_job(args: argparse.Namespace) -> SetJob:
    """The scenes and pipeline settings that the flags choose."""
    options = pipeline_options(args)
    selection = {"scenes": args.scenes or ["generated"], "limit": args.limit}
    return SetJob(selected_scenes(args), options, selection)
