"""The paper's running example, two cars at an intersection, in three panels: forecast, sets, plan.

The `paper` agent drives a generated scene, guarding the one other car. The figure shows the first
certified decision at which that car's sets for the next 1.5 s lie across the ego's way.
"""

import argparse

from ..._arrays import DT, TUBE_DT
from ..driving.config import RunConfig
from ..options.drive import add_choices
from ..options.out import add_output_arguments, prepare_output
from ..options.scenes import at_least
from ..output.console import print_table, say
from ..output.files import provenance, save_figure
from ..scoring.results import SUMMARY, write_versioned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=at_least(0), default=0, metavar="S", help="of the scene (default: 0)"
    )
    parser.add_argument(
        "--forecaster", default="trajectron", metavar="F", help="as for run (default: trajectron)"
    )
    add_choices(parser, "env", "perception")
    add_output_arguments(parser)


def main(args: argparse.Namespace) -> None:
    from .intersection_example import draw_example, drive_example

    env = RunConfig(env=args.env, perception=args.perception).env_options
    example = drive_example(args.seed, args.forecaster, **env)
    folder = prepare_output(args)
    save_figure(draw_example(example), folder / "intersection")
    areas = {name: tubes.areas()[0].tolist() for name, tubes in example.sets.items()}
    summary = {
        "config": {n: getattr(args, n) for n in ("seed", "forecaster", "env", "perception")},
        "versions": provenance(),
        "step": example.decision.step,
        "certified": example.decision.plan.certified,
        "area": areas,
        "metrics": example.episode.metrics,
    }
    write_versioned(folder / SUMMARY, summary)
    print_table(
        f"The other car's sets at {example.decision.step * DT:.1f} s (m²)",
        ["sets", *(f"{(k + 1) * TUBE_DT:g} s" for k in range(len(areas["calibrated"])))],
        ([name, *(f"{area:.1f}" for area in row)] for name, row in areas.items()),
    )
    ending = "in a collision" if example.episode.metrics["collision"] else "with no collision"
    say(f"The episode ends {ending}.")
    say(f"Figure: {folder / 'intersection.png'} and .pdf")
