"""What the vector env's shield prevents, and how often the live shield agrees with it.

Both shields are asked about the same actions in the same states, which the vector env's leads to.
"""

import argparse
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ReachgymError
from ...agents.envs import make_vector
from ...agents.shield import ShieldCore
from ...envs.simulator.staging import Rules, stage_scene
from ...envs.vector import DriveVectorEnv
from ...scenes.scene import Scene
from ..options.out import add_output_arguments, prepare_output
from ..options.pipeline import add_pipeline_arguments, pipeline_options
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import print_table, say, warn
from ..output.files import provenance, write_csv
from ..output.reading import readable_scenes
from ..scoring.results import SUMMARY, SUMMARY_CSV, write_versioned

Driver = Callable[[DriveVectorEnv, np.random.Generator], Floats]
_DRIVERS: dict[str, Driver] = {
    "random": lambda envs, random: random.uniform(-1.0, 1.0, (envs.num_envs, 2)),
    "constant": lambda envs, _: np.zeros((envs.num_envs, 2)),
    "logged": lambda envs, _: envs._towards_logs(),
}
_OUTCOMES = ("at_fault", "collision", "offroad")
# Counts of actions: all, those replaced, and by which of the shields among those that both checked.
_ACTIONS = ("actions", "replaced", "neither", "live only", "vector only", "both")
_COLUMNS = ("driver", "episodes", *_OUTCOMES, *(f"shielded {n}" for n in _OUTCOMES), *_ACTIONS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The study's flags."""
    add_scene_arguments(parser)
    add = parser.add_argument
    meaning = "of each driver in each scene; only `random` varies (default: %(default)s)"
    add("--episodes", type=at_least(1), default=10, metavar="N", help=meaning)
    meaning = "ask the live shield, which is slow, in the first N scenes (default: %(default)s)"
    add("--live", type=at_least(0), default=30, metavar="N", help=meaning)
    add_output_arguments(parser)
    add_pipeline_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Drive each scene with and without the shield."""
    options, source = pipeline_options(args), selected_scenes(args)
    live, out = ShieldCore(1, dict(options)), prepare_output(args)
    totals, random = np.zeros((len(_DRIVERS), len(_COLUMNS) - 1), int), np.random.default_rng(0)
    scenes = readable_scenes(source, "shielding", lambda _, cause: warn(f"skipped {cause}"), _stage)
    for number, (_, scene) in enumerate(scenes):
        bare = make_vector(args.episodes, scene, version=1)
        shielded = make_vector(args.episodes, scene, version=1, shield=True, pipeline=options)
        with closing(bare), closing(shielded):
            for total, (name, driver) in zip(totals, _DRIVERS.items(), strict=True):
                counted = args.episodes if name == "random" else 1
                free = _drive(bare, driver, random, counted, None)[0]
                asked = live if number < args.live else None
                total += np.r_[counted, free, *_drive(shielded, driver, random, counted, asked)]
    if not totals.any():
        raise ReachgymError("no scene can be driven")
    rows = [[name, *total.tolist()] for name, total in zip(_DRIVERS, totals, strict=True)]
    write_csv(out / SUMMARY_CSV, _COLUMNS, rows)
    counts = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
    config = {name: getattr(args, name) for name in ("scenes", "limit", "episodes", "live")}
    config["pipeline"] = options
    write_versioned(out / SUMMARY, {"config": config, "versions": provenance(), "counts": counts})
    _print_tables(counts)
    say(f"Counts: {out}")


def _stage(scene: Scene) -> None:
    stage_scene(scene, Rules())


def _drive(
    envs: DriveVectorEnv,
    driver: Driver,
    random: np.random.Generator,
    counted: int,
    live: ShieldCore | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The _OUTCOMES and _ACTIONS of the first `counted` worlds. `live` is asked in world 0."""
    outcomes, counts = np.zeros(len(_OUTCOMES), int), np.zeros(len(_ACTIONS), int)
    envs.reset(seed=0)
    if live is not None:
        live.reset(envs.past(0), envs.dict_observation(0))
    going = np.arange(envs.num_envs) < counted
    while going.any():
        actions, objects = driver(envs, random), None
        if live is not None and going[0]:
            objects = live.substitute(envs.dict_observation(0), actions[0]) is not None
        _, _, terminated, truncated, info = envs.step(actions)
        replaced = info.get("intervened", np.zeros_like(going))
        counts[:2] += going.sum(), (replaced & going).sum()
        if objects is not None:
            counts[2 + objects + 2 * replaced[0]] += 1
        if (ended := going & (terminated | truncated)).any():
            outcomes += [info["metrics"][name][ended].sum() for name in _OUTCOMES]
        going &= ~ended
    return outcomes, counts


def _print_tables(counts: list[dict[str, Any]]) -> None:
    def share(part: int, whole: int) -> float | None:
        return part / whole if whole else None

    def changed(count: dict[str, Any]) -> list[str]:
        return [f"{count[name]} → {count[f'shielded {name}']}" for name in _OUTCOMES]

    changes = [
        [c["driver"], c["episodes"], *changed(c), share(c["replaced"], c["actions"])]
        for c in counts
    ]
    headings = ["driver", "episodes", "at fault", "collisions", "off road", "actions replaced"]
    print_table("Without and with the vector env's shield", headings, changes)
    rows = []
    for count in counts:
        asked = sum(count[name] for name in _ACTIONS[2:])
        parts = [count["neither"] + count["both"], *(count[name] for name in _ACTIONS[3:])]
        rows.append([count["driver"], asked, *(share(part, asked) for part in parts)])
    print_table("Which shield steps in", ["driver", "actions", "they agree", *_ACTIONS[3:]], rows)
