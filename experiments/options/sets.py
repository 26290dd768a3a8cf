"""From the scene and pipeline flags to a measurement of sets."""

import argparse

from ..sets.job import SetJob
from .pipeline import pipeline_options
from .scenes import selected_scenes


def set_job(args: argparse.Namespace, **recorded: str) -> SetJob:
    """The scenes and pipeline settings that the flags choose. The summary adds `recorded`."""
    options = pipeline_options(args)
    selection = {"scenes": args.scenes or ["generated"], "limit": args.limit, **recorded}
    selection |= {"window": args.window} if args.window else {}
    return SetJob(selected_scenes(args), options, selection)
