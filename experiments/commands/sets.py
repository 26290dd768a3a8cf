"""Measure the coverage and size of the sets on logged traffic, with no planner.

A forecast is scored every 0.5 s from 2 s on, while the horizon fits in the log, for the road
users nearest the logged ego. The scenes are one stream, and all methods see the same samples.
With --perception they see what the logged ego would, and are scored against the log itself.
"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import BinaryIO

import shapely

from ..._errors import require_choice
from ..._files import replacing
from ...calibration.methods.catalogue import COMPARED, METHODS
from ...envs.simulator.perception import PERCEPTIONS
from ..options.drive import add_choices
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import say
from ..output.files import to_json
from ..output.notes import warn_of_notes
from ..sets.scoring import ScoredForecast, score_scene
from ..sets.summary import print_sets, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add_scene_arguments(parser)
    parser.add_argument(
        "--method",
        action="append",
        choices=METHODS,
        help=f"repeat to compare several (default: {', '.join(COMPARED)})",
    )
    parser.add_argument("--dump", action="store_true", help="write every tube to sets.jsonl")
    add_choices(parser, "perception")
    add_output_arguments(parser)
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Score the methods, write summary.json and sets.csv, and print the tables."""
    require_choice("perception", args.perception, PERCEPTIONS)
    job = set_job(args, perception=args.perception)
    pipelines = {name: job.pipeline(method=name) for name in args.method or COMPARED}
    out = prepare_output(args)

    def scored(dump: BinaryIO | None) -> Iterator[dict[str, list[ScoredForecast]]]:
        for scene in job.scenes("scoring sets"):
            forecasts = score_scene(scene, pipelines, perception=args.perception)
            if dump:
                dump.writelines(_lines(scene.name, forecasts))
            yield forecasts

    with ExitStack() as stack:
        dump = None
        if args.dump:
            scratch = stack.enter_context(replacing(out / "sets.jsonl"))
            dump = stack.enter_context(scratch.open("wb"))
        methods = summarise(pipelines, scored(dump))
    if not args.dump:
        (out / "sets.jsonl").unlink(missing_ok=True)  # it would pass for this run's
    job.write(out, methods)
    print_sets(methods)
    warn_of_notes(job.notes.entries())
    say(job.closing_line(out))


def _lines(file: str, forecasts: Mapping[str, Sequence[ScoredForecast]]) -> Iterator[bytes]:
    for method, moments in forecasts.items():
        for scored in moments:
            for row, track in enumerate(scored.ids.tolist()):
                shapes = (scored.tubes.geometry(row, k) for k in range(scored.tubes.steps))
                tubes = [shapely.to_wkt(shape, rounding_precision=-1) for shape in shapes]
                line = {"method": method, "file": file, "step": scored.step, "track": track}
                yield to_json(line | {"tubes": tubes}) + b"\n"
