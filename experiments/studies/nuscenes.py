"""The paper's nuScenes study: calibrate on each scene's first 13 s, and predict its last 5.5 s.

Every scene begins from the same calibrator state, so none learns from another. Add
`--calibration cold` to begin from nothing, as the paper does.
"""

import argparse

from ..._arrays import DT, STRIDE
from ..._errors import ReachgymError
from ...calibration.methods.catalogue import COMPARED
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import say
from ..sets.scoring import score_scene
from ..sets.summary import print_groups, summarise
from .published import NUSCENES, print_beside

_CALIBRATION, _PREDICTION = 130, 55  # log steps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The study's flags."""
    add_scene_arguments(parser)
    add_output_arguments(parser)
    add_pipeline_arguments(parser)
    parser.set_defaults(carry=False)


def main(args: argparse.Namespace) -> None:
    """Score the forecasts whose tubes lie within each scene's last 5.5 s."""
    if not args.scenes:
        raise ReachgymError("this study needs --scenes of 18.5 s or more, such as nuScenes'")
    job = set_job(args)
    pipelines = {name: job.pipeline(method=name) for name in COMPARED}
    out = prepare_output(args)
    scenes = job.scenes("scoring sets", seconds=(_CALIBRATION + _PREDICTION) * DT)
    methods = summarise(
        pipelines,
        (score_scene(s, pipelines, (s.steps - 1) // STRIDE * STRIDE - _PREDICTION) for s in scenes),
    )
    job.write(out, methods, published=NUSCENES)
    print_beside(methods, NUSCENES)
    print_groups(methods)
    forecasts = methods["adaptive"]["forecasts"]
    say(f"The sample is {forecasts} forecasts; the paper's is 100 scenes.")
    say(job.closing_line(out))
