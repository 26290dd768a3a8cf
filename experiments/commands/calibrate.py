"""Fit a calibrator state on logged traffic and save it, for --calibration.

The scenes stream through the pipeline as in `reachgym sets`. With `adaptive` and 50 scenes or
more, the density goes over the first four fifths many times, and θ then settles on the rest.
Some of those first scenes are shown with noise, occlusion or no map, as users' own may be.
With --refit, only the density of a stored state is fitted further, and most scenes are noisy.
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
from ...calibration.methods.catalogue import load_into
from ...calibration.pipeline import Pipeline
from ...calibration.rules.mixture import MixtureNetwork
from ...calibration.storage import State
from ...envs.simulator.perception import perceived
from ...scenes.noise import with_noise
from ...scenes.scene import Scene
from ..options.out import require_free_file
from ..options.pipeline import add_pipeline_arguments
from ..options.scenes import add_scene_arguments
from ..options.sets import set_job
from ..output.console import print_table, progress
from ..sets.job import SetJob
from ..sets.scoring import replay

_SAMPLES_PER_SCENE = 400  # more than most scenes give
_MOST_SAMPLES = 1_000_000  # about 400 MB
_LEAST_SCENES = 50  # on fewer, going over them again only learns them by heart
_STEPS_PER_SCENE = 3
_MAPLESS = 10  # one scene in so many is shown without its map, since users may have none
# What is perceived of each scene, in turn.
_FITTING = ("occluded", *3 * ("exact",), *2 * ("noisy", *3 * ("exact",)))
_REFITTING = ("occluded", "noisy", "exact", "noisy", "noisy", "exact")
_NOISE_SCALES = (0.3, 2.0)  # of `--perception noisy`
_FORGOTTEN = ("inputs", "targets", "moments", "lead", "counts", "decisions")
_BATCH, _RATE, _SETTLING_RATE = 256, 3e-3, 1e-4
# A refit is short, and blurs more: a closer fit to generated scenes is worse on real.
_REFIT_STEPS_PER_SCENE, _REFIT_RATE, _REFIT_BLUR = 2.5, 2e-3, 0.5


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
    parser.add_argument(
        "--refit",
        type=Path,
        metavar="FILE",
        help="with adaptive: keep this state's θ, whatever forecaster it was made with, and fit "
        "its density further, mostly under noise",
    )
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Stream the scenes, then save what was learned."""
    if not args.carry:
        raise ReachgymError("--no-carry would forget all but the last scene; leave it out")
    if args.headroom and (args.method != "adaptive" or not math.isfinite(args.headroom)):
        raise ReachgymError("--headroom takes a finite number, and needs --method adaptive")
    if args.refit and (args.method != "adaptive" or args.calibration is not None):
        raise ReachgymError("--refit needs --method adaptive, and takes the place of --calibration")
    require_free_file(args.out, "--out", args.overwrite)
    job = set_job(args)
    final, used = _refit(job, args.refit) if args.refit else _fit(job, args.method)
    if isinstance(final.calibrator, AdaptiveSets | BoxSets):
        final.calibrator.add_headroom(args.headroom)
    final.save(args.out)
    row = [final.calibrator.name, final.forecaster.name, used, len(job.skipped), str(args.out)]
    print_table("Calibrator state", ["method", "forecaster", "scenes", "skipped", "file"], [row])


def _fit(job: SetJob, method: str) -> tuple[Pipeline, int]:
    """A pipeline that has learned from the job's scenes, and how many those were."""
    count = len(job.source)
    final = pipeline = job.pipeline(method=method)
    rehearse = isinstance(final.calibrator, AdaptiveSets) and count >= _LEAST_SCENES
    if rehearse:
        pipeline, _ = _collector(job, final.snapshot())
    used, rehearsal_due = 0, rehearse
    for used, scene in enumerate(job.scenes("calibrating", seconds=1.0), start=1):
        shown = _degraded(scene, used, _FITTING) if rehearsal_due else scene
        deque(replay(shown, {method: pipeline}, lambda step: False), maxlen=0)
        mostly_read = used + len(job.skipped) >= count * 4 // 5
        if rehearsal_due and mostly_read and used >= _LEAST_SCENES * 4 // 5:
            _rehearse(pipeline, _STEPS_PER_SCENE * used)
            rehearsal_due = False
    if rehearse:
        final.restore(_forgetting(pipeline.snapshot()))
    return final, used


def _refit(job: SetJob, path: Path) -> tuple[Pipeline, int]:
    """As `_fit`, for the density of the state in `path` alone."""
    final = job.pipeline(method="adaptive", calibration="cold")
    load_into(final.calibrator, path, None)
    begun, used = final.snapshot(), 0
    pipeline, network = _collector(job, begun)
    for used, scene in enumerate(job.scenes("calibrating", seconds=1.0), start=1):
        shown = _degraded(scene, used, _REFITTING)
        deque(replay(shown, {"adaptive": pipeline}, lambda step: False), maxlen=0)
    network.blur = _REFIT_BLUR
    _train(network, math.ceil(_REFIT_STEPS_PER_SCENE * used), _REFIT_RATE)
    final.restore(_forgetting(begun | {"parameters": network.parameters}))
    return final, used


def _collector(job: SetJob, start: State) -> tuple[Pipeline, MixtureNetwork]:
    """A pipeline from `start` and its density, which remembers all samples and learns from none."""
    memory = min(_SAMPLES_PER_SCENE * len(job.source), _MOST_SAMPLES)
    roomy = AdaptiveSets(PipelineConfig(**job.options), memory=memory)
    roomy.network.rate = 0.0
    pipeline = job.pipeline(method=roomy, calibration="cold")
    pipeline.restore(_forgetting(start))
    return pipeline, roomy.network


def _degraded(scene: Scene, number: int, perceptions: tuple[str, ...]) -> Scene:
    """The scene, or for some numbers what poorer sensors and maps would make of it."""
    tracks, random = scene.tracks, np.random.default_rng(number)
    perception = perceptions[number % len(perceptions)]
    if perception == "occluded":
        tracks = perceived(tracks, scene.ego, "occluded", random)
    elif perception == "noisy":
        tracks = with_noise(
            tracks, scene.ego, random, math.exp(random.uniform(*np.log(_NOISE_SCALES)))
        )
    if number % _MAPLESS == 0:
        return Scene(scene.name, tracks, scene.ego)
    return Scene(scene.name, tracks, scene.ego, scene.roads, lights=scene.lights)


def _rehearse(pipeline: Pipeline, steps: int) -> None:
    assert isinstance(pipeline.calibrator, AdaptiveSets)
    pipeline.calibrator.network.rate = _SETTLING_RATE
    _train(pipeline.calibrator.network, steps, _RATE)
    pipeline.calibrator.budget.control.theta[:] = 0.0  # it answered to the density before the fit


def _train(network: MixtureNetwork, steps: int, rate: float) -> None:
    with progress("fitting the density", steps) as advance:
        for step in range(steps):
            network.train(rate * (1 - step / steps), _BATCH)
            advance()


def _forgetting(state: State) -> State:
    """`state` without what would crowd out the user's own traffic: its samples and their count."""
    return state | {name: state[name][:0] for name in _FORGOTTEN}
