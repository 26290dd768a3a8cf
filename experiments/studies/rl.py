"""Does PPO get safer from tubes or the shield? Against the MPC, on scenes kept out of training.

Each policy and each run keeps its own folder. --resume trains and drives only what is missing.
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from ..._errors import ReachgymError
from ...scenes.source import SceneSource, open_scenes
from ..driving.config import RunConfig
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.out import add_output_arguments
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import at_least
from ..options.training import add_training_arguments, training_of, training_scenes
from ..output.console import print_table, say, warn
from ..output.files import provenance, write_csv
from ..rl.checkpoint import Curve
from ..rl.comparison import (
    COMPARED,
    Episodes,
    Methods,
    Table,
    compare_drives,
    compare_trainings,
    drives_as_trained,
)
from ..rl.figure import draw_curves
from ..rl.statistics import Estimate
from ..rl.training import CURVE_COLUMNS, NETWORK, POLICY, trained
from ..scoring.logs import grouped
from ..scoring.results import SUMMARY, SUMMARY_CSV, write_versioned
from ..scoring.statistics import with_interval
from ..scoring.summary import HEADINGS

PLAIN, TUBES, GUARDED = "ppo", "ppo+tubes", "guarded"
SHIELDED, BOTH, LOGGED = "ppo+shield", "guarded+shield", "ppo+logged-tubes"
BASELINES = ("mpc", "idm", "constant")
TRAININGS = {PLAIN: {}, TUBES: {"tubes": True}, GUARDED: {"shield": True}}
PAIRS = (
    *((GUARDED, PLAIN), (BOTH, SHIELDED), (SHIELDED, PLAIN), (TUBES, PLAIN), (TUBES, LOGGED)),
    *((method, "mpc") for method in (PLAIN, TUBES, SHIELDED, BOTH, "idm")),
    *((PLAIN, "idm"), (PLAIN, "constant")),
)
_SEEDS = 3
_MAX_HOLDOUT = 200  # scenes, by default
_COLUMNS = ("method", "minus", "figure", *Estimate._fields)
# Each table's file, its key in the summary, and its title.
_TABLES = {
    "training": ("training.csv", "training", "Over all training episodes"),
    "logs": (SUMMARY_CSV, "estimates", "On the logs kept out"),
    "stress": ("stress.csv", "stress", "On the surprises made of them"),
}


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
    logs, held_out = _split(training_scenes(args), args.holdout)
    chosen = {name: getattr(args, name) for name in ("shard_size", "env", "perception")}
    config = RunConfig(BASELINES, pipeline=pipeline_options(args), **chosen)
    compute(args)  # a mistake in those options must show before the training
    folder = cache(lambda: results_folder(args))

    def train(method: str, seed: int) -> Curve:
        training = training_of(args, seed=seed, pipeline=config.pipeline, **TRAININGS[method])
        name, source = f"{method}-{seed}", {"scenes": args.scenes, "limit": len(logs)}
        stored = args.out / name if args.resume else None
        return trained(logs, training, lambda: folder() / name, source, stored)

    curves = {method: [train(method, seed) for seed in range(args.seeds)] for method in TRAININGS}
    _write_curves(folder(), curves)
    drives = {"logs": _evaluate(held_out, config, args, folder(), "")}
    if (stressed := _stress_scenes(held_out, folder() / "stress.pack")) is not None:
        drives["stress"] = _evaluate(stressed, config, args, folder(), "stress-")
    tables = {"training": compare_trainings(curves, PAIRS)}
    tables |= {part: compare_drives(methods, PAIRS) for part, methods in drives.items()}
    failed = {
        method: sum(e["failed"] for part in drives.values() for run in part[method] for e in run)
        for method in drives["logs"]
    }
    names = ("scenes", "steps", "seeds", "recipe", "env", "perception")
    settings = {name: getattr(args, name) for name in names} | {"pipeline": config.pipeline}
    settings |= {"trained_on": len(logs), "kept_out": len(held_out)}
    summary = {"config": settings, "versions": provenance(), "failed": failed}
    for part, table in tables.items():
        file, key, title = _TABLES[part]
        _print_table(title, table)
        rows = [(*pair, name, *e) for pair, figures in table.items() for name, e in figures.items()]
        write_csv(folder() / file, _COLUMNS, rows)
        summary[key] = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    write_versioned(folder() / SUMMARY, summary)
    if any(failed.values()):
        warn("a scene in which a method failed is left out of its figures; see each run's report")
    say(f"Trained on {len(logs)} scenes, with {len(held_out)} kept out.")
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


def _stress_scenes(logs: SceneSource, pack: Path) -> SceneSource | None:
    """What `reachgym stress` makes of the logs, if anything."""
    from ..commands.stress import NoScenes, write_stress

    try:
        write_stress(logs, None, 0, pack)
    except NoScenes as error:
        warn(str(error))
        return None
    return open_scenes(pack)


def _evaluate(
    scenes: SceneSource, config: RunConfig, args: argparse.Namespace, folder: Path, prefix: str
) -> Methods:
    """Drive every method through `scenes`, as `reachgym run` would."""
    from ..running.runner import run_agents

    def run(name: str, agents: Sequence[str], shield: bool) -> Mapping[str, Episodes]:
        chosen = replace(config, agents=tuple(agents), shield=shield)
        options = {"compute": compute(args), "resume": args.resume, "scene_paths": args.scenes}
        return grouped(run_agents(scenes, chosen, folder / name, **options).episodes(), "agent")

    homes = {m: [folder / f"{m}-{seed}" for seed in range(args.seeds)] for m in TRAININGS}
    agents = {m: [f"sb3:{home / POLICY}" for home in own] for m, own in homes.items()}
    # A run for each kind of policy, so that a study from before `guarded` can be resumed.
    free = {**run(f"{prefix}unshielded", [*agents[PLAIN], *agents[TUBES], *BASELINES], False)}
    free |= run(f"{prefix}guarded-unshielded", agents[GUARDED], False)
    methods = {method: [free[agent] for agent in own] for method, own in agents.items()}
    methods[SHIELDED] = list(run(f"{prefix}shielded", agents[PLAIN], True).values())
    methods[BOTH] = list(run(f"{prefix}guarded-shielded", agents[GUARDED], True).values())
    if all((home / NETWORK).exists() for home in homes[TUBES]):
        training = training_of(args, pipeline=config.pipeline, tubes=True)
        methods[LOGGED] = drives_as_trained(homes[TUBES], training, scenes, free["mpc"])
    return methods | {agent: [free[agent]] for agent in BASELINES}


def _print_table(title: str, table: Table) -> None:
    means = {method: figures for (method, minus), figures in table.items() if minus is None}
    print_table(
        f"{title}: means over seeds",
        ["method", *(HEADINGS[figure] for figure in means[PLAIN])],
        ([method, *(e.mean for e in figures.values())] for method, figures in means.items()),
    )
    print_table(
        f"{title}: paired differences, with 95% intervals",
        ["method", "minus", *(HEADINGS[figure] for figure in COMPARED)],
        ([*pair, *map(_cell, figures.values())] for pair, figures in table.items() if pair[1]),
    )


def _cell(figure: Estimate) -> str:
    return with_interval(figure.mean, figure.low, figure.high)


def _write_curves(folder: Path, curves: Mapping[str, Sequence[Curve]]) -> None:
    rows = (
        [method, seed, *map(row.get, CURVE_COLUMNS)]
        for method, seeds in curves.items()
        for seed, curve in enumerate(seeds)
        for row in curve
    )
    write_csv(folder / "curves.csv", ("method", "seed", *CURVE_COLUMNS), rows)
    draw_curves(folder / "curves", curves)
