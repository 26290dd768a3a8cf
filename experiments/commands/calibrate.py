"""Fit a calibrator state on logged traffic and save it, for --calibration.

The scenes stream through the pipeline as in `reachgym sets`. With `adaptive` and 50 scenes or
more, the density goes over the first four fifths many times, and θ then settles on the rest.
Some of those first scenes are shown with noise, occlusion or no map, as users' own may be.
"""

import argparse
import math
from collections import deque
from pathlib import Path

import numpy as np

from ..._errors import ReachgymError
from ...calibration.config import PipelineConfig
from ...calibration.methods.adaptive.boxes import BoxSets
from ...calibration.methods.adaptive.method import AdaptiveSets
from ...calibration.pipeline import Pipeline
from ...calibration.storage import State
from ...envs.simulator.perception import perceived
from ...scenes.noise import with_noise
from ...scenes.scene import Scene
from ..options.out import require_free_file
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import print_table, progress
from ..sets.scoring import replay

_SAMPLES_PER_SCENE = 400  # more than most scenes give
_MOST_SAMPLES = 1_000_000  # about 400 MB
_LEAST_SCENES = 50  # on fewer, going over them again only learns them by heart
_STEPS_PER_SCENE = 3
_MAPLESS = 10  # one scene in so many is shown without its map, since users may have none
_NOISY, _OCCLUDED = 4, 12  # likewise with noise, and with occlusion too
_NOISE_SCALES = (0.3, 2.0)  # of `--perception noisy`
_FORGOTTEN = ("inputs", "targets", "moments", "lead", "counts", "decisions")
_BATCH, _RATE, _SETTLING_RATE = 256, 3e-3, 1e-4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add_scene_arguments(parser)
    parser.add_argument("--method", choices=("adaptive", "paper", "luo"), default="adaptive")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .safetensors")
    parser.add_argument("--overwrite", action="store_true", help="replace --out if it exists")
    parser.add_argument(
        "--headroom",
        type=float,
        default=0.0,
        metavar="H",
        help="with adaptive: widen vehicles' tubes e^H times, for rougher traffic (default: 0)",
    )
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Stream the scenes, then save what was learned."""
    if not args.carry:
        raise ReachgymError("--no-carry would forget all but the last scene; leave it out")
    if args.headroom and (args.method != "adaptive" or not math.isfinite(args.headroom)):
        raise ReachgymError("--headroom takes a finite number, and needs --method adaptive")
    require_free_file(args.out, "--out", args.overwrite)
    job = set_job(args)
    count = len(job.source)
    final = pipeline = job.pipeline(method=args.method)
    rehearse = isinstance(final.calibrator, AdaptiveSets) and count >= _LEAST_SCENES
    if rehearse:
        memory = min(_SAMPLES_PER_SCENE * count, _MOST_SAMPLES)
        roomy = AdaptiveSets(PipelineConfig(**job.options), memory=memory)
        roomy.network.rate = 0.0  # it only collects samples until the rehearsal
        pipeline = job.pipeline(method=roomy, calibration="cold")
        pipeline.restore(_forgetting(final.snapshot()))
    used, rehearsal_due = 0, rehearse
    for used, scene in enumerate(job.scenes("calibrating", seconds=1.0), start=1):
        shown = _degraded(scene, used) if rehearsal_due else scene
        deque(replay(shown, {args.method: pipeline}, lambda step: False), maxlen=0)
        mostly_read = used + len(job.skipped) >= count * 4 // 5
        if rehearsal_due and mostly_read and used >= _LEAST_SCENES * 4 // 5:
            _rehearse(pipeline, _STEPS_PER_SCENE * used)
            rehearsal_due = False
    if rehearse:
        final.restore(_forgetting(pipeline.snapshot()))
    if isinstance(final.calibrator, AdaptiveSets | BoxSets):
        final.calibrator.add_headroom(args.headroom)
    final.save(args.out)
    row = [final.calibrator.name, final.forecaster.name, used, count - used, str(args.out)]
    print_table("Calibrator state", ["method", "forecaster", "scenes", "skipped", "file"], [row])


def _degraded(scene: Scene, number: int) -> Scene:
    """The scene, or for some numbers what poorer sensors and maps would make of it."""
    tracks, random = scene.tracks, np.random.default_rng(number)
    if number % _OCCLUDED == 0:
        tracks = perceived(tracks, scene.ego, "occluded", random)
    elif number % _NOISY == 0:
        tracks = with_noise(
            tracks, scene.ego, random, math.exp(random.uniform(*np.log(_NOISE_SCALES)))
        )
    if number % _MAPLESS == 0:
        return Scene(scene.name, tracks, scene.ego)
    return Scene(scene.name, tracks, scene.ego, scene.roads, lights=scene.lights)


def _rehearse(pipeline: Pipeline, steps: int) -> None:
    assert isinstance(pipeline.calibrator, AdaptiveSets)
    pipeline.calibrator.network.rate = _SETTLING_RATE
    with progress("fitting the density", steps) as advance:
        for step in range(steps):
            pipeline.calibrator.network.train(_RATE * (1 - step / steps), _BATCH)
            advance()
    pipeline.calibrator.budget.control.theta[:] = 0.0  # it answered to the density before the fit


def _forgetting(state: State) -> State:
    """`state` without what would crowd out the user's own traffic: its samples and their count."""
    return state | {name: state[name][:0] for name in _FORGOTTEN}
