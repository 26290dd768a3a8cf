"""Train Trajectron++ on scenes, and validate it against constant velocity."""

import argparse
import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import ReachgymError
from ...forecasting.forecast import Forecaster
from ...forecasting.loading import load_forecaster
from ...forecasting.training.examples import Examples, cut_examples, digest_examples
from ...forecasting.training.loop import Schedule, Trainer, read_checkpoint_of
from ...forecasting.training.validation import GROUPS, Validation
from ...forecasting.trajectron.batch import Family, concatenate
from ...forecasting.trajectron.forecaster import TrajectronForecaster
from ...forecasting.trajectron.shipped import RELEASES
from ...forecasting.trajectron.weights import (
    Weights,
    load_weights,
    random_weights,
    save_weights,
)
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from ..options.out import add_output_arguments, prepare_output
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import print_table, progress, say, warn
from ..output.files import provenance
from ..output.reading import readable_scenes
from ..scoring.results import SUMMARY, write_versioned
from ..scoring.statistics import with_error

_WEIGHTS = "weights.safetensors"
_CHECKPOINT = "checkpoint.safetensors"
_CHECKPOINT_EVERY = 250  # iterations, a few seconds
_MAX_EXAMPLES = 300_000  # up to 1 GB
_MAX_HOLDOUT = 200  # scenes, by default


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `reachgym train`."""
    add_scene_arguments(parser)
    add = parser.add_argument
    add(
        "--weights",
        metavar="FILE",
        help="start from this file, or `trajectron` for the shipped weights (default: scratch)",
    )
    add(
        "--holdout",
        type=at_least(0),
        metavar="N",
        help=f"validate on the last N scenes (default: a quarter, at most {_MAX_HOLDOUT})",
    )
    add("--iterations", type=at_least(1), default=2000, metavar="N", help="batches (default: 2000)")
    add(
        "--learning-rate",
        type=_rate,
        metavar="RATE",
        help="its peak (default: 0.003, or 0.001 with --weights)",
    )
    add(
        "--keep",
        type=_rate,
        metavar="SHARE",
        help="with --weights: end this share of the way back to them, which often does better "
        "on other traffic (default: none)",
    )
    add(
        "--upgrade",
        action="store_true",
        help="with --weights that read the map: make them the newest kind of network first",
    )
    add(
        "--examples",
        type=at_least(1),
        default=_MAX_EXAMPLES,
        metavar="N",
        help=f"the most to keep, at 2 kB each (default: {_MAX_EXAMPLES})",
    )
    add("--seed", type=at_least(0), default=0, help="of the start and the batches (default: 0)")
    add(
        "--compare",
        action="append",
        default=[],
        metavar="FORECASTER",
        help="validate this forecaster too; may be repeated",
    )
    add(
        "--validate-only",
        action="store_true",
        help="train nothing; validate --weights and --compare (default: the shipped weights) "
        "on all scenes, or on --holdout",
    )
    add("--no-map", action="store_true", help="validate without the scenes' maps and lights")
    add("--resume", action="store_true", help="go on from the checkpoint in --out")
    add_output_arguments(parser)


def _rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not 0 < rate <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0, up to 1")
    return rate


def main(args: argparse.Namespace) -> None:
    """Train unless told not to, validate, and write weights.safetensors and summary.json."""
    if args.resume and (args.out is None or args.overwrite or args.validate_only):
        raise ReachgymError("--resume needs --out, and neither --overwrite nor --validate-only")
    if args.keep and (args.weights is None or args.validate_only):
        raise ReachgymError("--keep needs --weights to keep a share of, and no --validate-only")
    if args.upgrade and (args.weights is None or args.validate_only):
        raise ReachgymError("--upgrade needs --weights to start from, and no --validate-only")
    source = selected_scenes(args)
    training, held_out = _split(len(source), args)
    specs = [args.weights, *args.compare] if args.weights else args.compare
    if args.validate_only and not specs:
        specs = ["trajectron"]
    forecasters = {spec: load_forecaster(spec) for spec in specs}
    summary: dict[str, Any] = {"config": vars(args), "versions": provenance(), "skipped": []}

    if args.validate_only:
        folder = prepare_output(args)
    else:
        folder, weights = _train(source, training, args, summary["skipped"])
        forecasters[str(folder / _WEIGHTS)] = TrajectronForecaster(weights)
    summary["forecasters"] = {spec: forecaster.name for spec, forecaster in forecasters.items()}
    if held_out:
        scenes = _readable(source, held_out, "validating", summary["skipped"])
        if args.no_map:
            scenes = (Scene(scene.name, scene.tracks, scene.ego) for scene in scenes)
        summary["validation"] = _validate(scenes, forecasters)
    write_versioned(folder / SUMMARY, summary)
    skipped = f"; skipped {len(summary['skipped'])} of {len(source)} scenes"
    say(f"wrote {folder / SUMMARY}{skipped if summary['skipped'] else ''}")


def _split(count: int, args: argparse.Namespace) -> tuple[range, range]:
    """The indices of the scenes to train on and to validate on."""
    default = count if args.validate_only else min(count // 4, _MAX_HOLDOUT)
    holdout = default if args.holdout is None else args.holdout
    least, most = (1, count) if args.validate_only else (0, count - 1)
    if not least <= holdout <= most:
        raise ReachgymError(f"with {count} scenes, --holdout must be from {least} to {most}")
    return range(count - holdout), range(count - holdout, count)


def _readable(
    source: SceneSource, indices: range, task: str, skipped: list[str]
) -> Iterator[Scene]:
    def skip(file: str, cause: str) -> None:
        warn(f"skipped {cause}")
        skipped.append(cause)

    return (scene for _, scene in readable_scenes(source.subset(indices), task, skip))


def _train(
    source: SceneSource, indices: range, args: argparse.Namespace, skipped: list[str]
) -> tuple[Path, Weights]:
    resuming = args.resume and (args.out / _CHECKPOINT).exists()
    start = _start(args, resuming)
    start = start.upgraded() if args.upgrade else start
    rate = args.learning_rate or (0.003 if args.weights is None else 0.001)
    names = "\n".join(source.name(index) for index in indices).encode(errors="replace")
    run = {"seed": args.seed, "weights": start.digest(), "iterations": args.iterations}
    run |= {"learning rate": rate, "scenes": hashlib.sha256(names).hexdigest()[:12]}
    folder = args.out if resuming else prepare_output(args)
    if resuming:
        read_checkpoint_of(folder / _CHECKPOINT, run)  # refuse before the scenes are read

    scenes = _readable(source, indices, "reading scenes", skipped)
    examples = _examples(scenes, math.ceil(args.examples / len(indices)), start.family, args.seed)
    trainer = Trainer(start, examples, Schedule(args.iterations, rate, args.seed))
    run["examples"] = digest_examples(examples)
    if resuming:
        trainer.restore(folder / _CHECKPOINT, run)
    vehicles, pedestrians = (len(part.seen) for part in examples)
    say(f"training on {vehicles} vehicle and {pedestrians} pedestrian examples")
    with progress("training", args.iterations) as advance:
        advance(trainer.iteration)
        while trainer.iteration < args.iterations:
            trainer.step()
            advance()
            if trainer.iteration % _CHECKPOINT_EVERY == 0 or trainer.iteration == args.iterations:
                trainer.save(folder / _CHECKPOINT, run)
    weights = trainer.weights.towards(start, args.keep) if args.keep else trainer.weights
    save_weights(weights, folder / _WEIGHTS)
    say(f"wrote {folder / _WEIGHTS}")
    return folder, weights


def _start(args: argparse.Namespace, resuming: bool) -> Weights:
    """The weights to start from. A run that an earlier release began goes on with that one's."""
    start = random_weights(args.seed) if args.weights is None else load_weights(args.weights)
    if resuming and args.weights in (None, "trajectron"):
        for earlier in map(load_weights, RELEASES):
            begun = earlier if args.weights else random_weights(args.seed, earlier.family)
            with suppress(ReachgymError):
                read_checkpoint_of(args.out / _CHECKPOINT, {"weights": begun.digest()})
                return begun
    return start


def _examples(scenes: Iterator[Scene], quota: int, family: Family, seed: int) -> list[Examples]:
    """Examples of each node type, up to `quota` from every scene."""
    rng = np.random.default_rng(seed)
    found = [parts for scene in scenes if (parts := cut_examples(scene, family, quota, rng))]
    return [concatenate(list(parts)) for parts in zip(*found, strict=True)]


def _validate(scenes: Iterator[Scene], forecasters: Mapping[str, Forecaster]) -> dict[str, Any]:
    validation = Validation(forecasters)
    for scene in scenes:
        validation.add(scene)
    figures, counts = validation.figures(), validation.samples()
    if not any(counts.values()):
        raise ReachgymError(
            "nothing to validate on: no readable scene has 3 s of a track after 1 s"
        )
    rows = [
        [name, *(with_error(groups[group]["mean"], groups[group]["error"]) for group in GROUPS)]
        for name, groups in figures.items()
    ]
    title = f"Error of the most likely mode after 3 s, in m, on {validation.scenes} scenes"
    print_table(title, ["forecaster", *GROUPS], [*rows, ["samples", *counts.values()]])
    return {"scenes": validation.scenes, "samples": counts, "errors": figures}
