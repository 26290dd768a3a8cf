"""PPO, PPO with tubes and shielded PPO against the MPC, on scenes kept out of training.

Each policy and each run keeps its own folder. --resume trains and drives only what is missing.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ReachgymError
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.out import add_output_arguments
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import at_least
from ..options.training import add_training_arguments, training_scenes
from ..output.console import print_table, say, warn
from ..output.files import provenance, write_csv
from ..rl.figure import draw_curves
from ..rl.statistics import Estimate, estimate
from ..rl.training import (
    CURVE_COLUMNS,
    POLICY,
    Curve,
    train_policy,
)
from ..rl.tubes import LoggedTubes
from ..running.identity import require_same_run, run_identity
from ..scoring.results import SUMMARY, SUMMARY_CSV, read_versioned, write_versioned
from ..scoring.statistics import with_interval
from ..scoring.summary import FIGURES, HEADINGS

PLAIN, TUBES, SHIELDED = "ppo", "ppo+tubes", "ppo+shield"
BASELINES = ("mpc", "idm", "constant")
PAIRS = (
    *((method, "mpc") for method in (PLAIN, TUBES, SHIELDED, "idm")),
    *((TUBES, PLAIN), (SHIELDED, PLAIN), (PLAIN, "idm"), (PLAIN, "constant")),
)
_COMPARED = ("progress", "collision_rate", "at_fault_rate", "offroad_rate")
_SEEDS = 3
_MAX_HOLDOUT = 200  # scenes, by default

Episodes = Sequence[Mapping[str, Any]]  # one agent's, by scene
Methods = dict[str, list[Episodes]]  # for each seed of a method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_training_arguments(parser)
    parser.add_argument(
        "--holdout",
        type=at_least(1),
        metavar="N",
        help=f"compare on the last N scenes (default: a quarter, at most {_MAX_HOLDOUT})",
    )
    parser.add_argument(
        "--seeds",
        type=at_least(1),
        default=_SEEDS,
        metavar="N",
        help="policies trained for each method (default: %(default)s)",
    )
    add_output_arguments(parser)
    add_pipeline_arguments(parser)
    add_compute_arguments(parser)


def main(args: argparse.Namespace) -> None:
    training, held_out = _split(training_scenes(args), args.holdout)
    chosen = {name: getattr(args, name) for name in ("shard_size", "env", "perception")}
    config = RunConfig(BASELINES, pipeline=pipeline_options(args), **chosen)
    compute(args)  # a mistake in those options must show before the training
    folder = cache(lambda: results_folder(args))
    version = config.env_options["version"]
    kinds = {
        PLAIN: training,
        TUBES: LoggedTubes(training, dict(config.pipeline), config.perception, version),
    }
    seeds = range(args.seeds)
    curves = {
        method: [_trained(scenes, seed, config, args, folder) for seed in seeds]
        for method, scenes in kinds.items()
    }
    _write_curves(folder(), curves)
    methods = _evaluate(held_out, config, args, folder())
    means = {method: _estimates(runs, None) for method, runs in methods.items()}
    differences = {pair: _estimates(methods[pair[0]], methods[pair[1]]) for pair in PAIRS}
    failed = {m: sum(e["failed"] for run in runs for e in run) for m, runs in methods.items()}
    _print_tables(means, differences, failed, len(training), len(methods["mpc"][0]))
    settings = {
        name: getattr(args, name) for name in ("scenes", "steps", "seeds", "env", "perception")
    }
    settings |= {"trained_on": len(training), "kept_out": len(held_out)}
    settings["pipeline"] = config.pipeline
    _write_tables(folder(), settings, means, differences, failed)
    say(f"Tables, learning curves, policies and each run's report: {folder()}")


def _split(source: SceneSource, holdout: int | None) -> tuple[SceneSource, SceneSource]:
    """The scenes to train on, and the last ones, which are kept out."""
    count = len(source)
    kept = max(min(count // 4, _MAX_HOLDOUT), 1) if holdout is None else holdout
    if kept >= count:
        raise ReachgymError(
            f"keeping out {kept} of {count} scene(s) leaves none to train on; "
            "give more scenes, or a lower --holdout"
        )
    return source.subset(range(count - kept)), source.subset(range(count - kept, count))


def _trained(
    scenes: SceneSource | LoggedTubes,
    seed: int,
    config: RunConfig,
    args: argparse.Namespace,
    folder: Callable[[], Path],
) -> Curve:
    """Train one policy into its own folder, unless this is a resumed study that has it."""
    with_tubes = isinstance(scenes, LoggedTubes)
    name = f"{TUBES if with_tubes else PLAIN}-{seed}"
    used = RunConfig(seed=seed, pipeline=config.pipeline if with_tubes else {})
    used = replace(used, env=config.env, perception=config.perception)
    identity = run_identity(used, scenes.scenes if with_tubes else scenes, args.scenes)
    identity["steps"] = args.steps
    if args.resume and (args.out / name / SUMMARY).exists():
        stored = read_versioned(args.out / name / SUMMARY, "identity", "curve")
        require_same_run(args.out / name, stored["identity"], identity)
        return stored["curve"]
    curve = train_policy(scenes, args.steps, seed, lambda: folder() / name, **used.env_options)
    write_versioned(folder() / name / SUMMARY, {"identity": identity, "curve": curve})
    return curve


def _evaluate(
    scenes: SceneSource, config: RunConfig, args: argparse.Namespace, folder: Path
) -> Methods:
    """Drive every method through `scenes`, as `reachgym run` would."""
    from ..running.runner import run_agents

    def run(name: str, agents: Sequence[str], shield: bool) -> dict[str, Episodes]:
        chosen = replace(config, agents=tuple(agents), shield=shield)
        options = {"compute": compute(args), "resume": args.resume, "scene_paths": args.scenes}
        episodes = defaultdict(list)
        for episode in run_agents(scenes, chosen, folder / name, **options).episodes():
            episodes[episode["agent"]].append(episode)
        return dict(episodes)

    plain, tubes = (
        [f"sb3:{folder / f'{method}-{seed}' / POLICY}" for seed in range(args.seeds)]
        for method in (PLAIN, TUBES)
    )
    free = run("unshielded", [*plain, *tubes, *BASELINES], shield=False)
    return {
        PLAIN: [free[agent] for agent in plain],
        TUBES: [free[agent] for agent in tubes],
        SHIELDED: list(run("shielded", plain, shield=True).values()),
        **{agent: [free[agent]] for agent in BASELINES},
    }


def _estimates(runs: list[Episodes], against: list[Episodes] | None) -> dict[str, Estimate]:
    """A method's figures, or their differences from another's in the same scene and seed."""

    def values(runs: list[Episodes], figure: str) -> Floats:
        return np.array([[episode[FIGURES[figure]] for episode in run] for run in runs], float)

    if against is None:
        return {name: estimate(values(runs, name)) for name in (*_COMPARED, "intervention_rate")}
    return {name: estimate(values(runs, name) - values(against, name)) for name in _COMPARED}


def _print_tables(
    means: Mapping[str, Mapping[str, Estimate]],
    differences: Mapping[tuple[str, str], Mapping[str, Estimate]],
    failed: Mapping[str, int],
    trained_on: int,
    driven: int,
) -> None:
    print_table(
        f"Means over seeds and {driven} scenes kept out of training on {trained_on}",
        ["method", "failed", *(HEADINGS[figure] for figure in means[PLAIN])],
        ([m, failed[m], *(e.mean for e in figures.values())] for m, figures in means.items()),
    )
    print_table(
        "Paired differences, with 95% intervals over scenes and seeds",
        ["method", "minus", *(HEADINGS[figure] for figure in _COMPARED)],
        ([*pair, *map(_cell, figures.values())] for pair, figures in differences.items()),
    )
    if any(failed.values()):
        warn("a scene in which a method failed is left out of its figures; see each run's report")


def _cell(figure: Estimate) -> str:
    return with_interval(figure.mean, figure.low, figure.high)


def _write_tables(
    folder: Path,
    settings: Mapping[str, Any],
    means: Mapping[str, Mapping[str, Estimate]],
    differences: Mapping[tuple[str, str], Mapping[str, Estimate]],
    failed: Mapping[str, int],
) -> None:
    columns = ("method", "minus", "figure", *Estimate._fields)
    entries = {(method, None): figures for method, figures in means.items()} | dict(differences)
    rows = [(*pair, name, *e) for pair, figures in entries.items() for name, e in figures.items()]
    write_csv(folder / SUMMARY_CSV, columns, rows)
    estimates = [dict(zip(columns, row, strict=True)) for row in rows]
    summary = {"config": settings, "versions": provenance(), "failed": failed}
    write_versioned(folder / SUMMARY, summary | {"estimates": estimates})


def _write_curves(folder: Path, curves: Mapping[str, Sequence[Curve]]) -> None:
    rows = (
        [method, seed, *row.values()]
        for method, seeds in curves.items()
        for seed, curve in enumerate(seeds)
        for row in curve
    )
    write_csv(folder / "curves.csv", ("method", "seed", *CURVE_COLUMNS), rows)
    draw_curves(folder / "curves", curves)
