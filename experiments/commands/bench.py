"""Time the envs and each stage of a decision, and print each figure with its method.

Run it on an otherwise idle machine. Where real Nocturne's module can be imported, it is timed
on the same scenes.
"""

import argparse
import importlib
import os
import platform
import sys
from dataclasses import asdict

import gymnasium as gym

from ..._errors import ReachgymError
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from ..benchmarks.timing import Result, can_pin
from ..options.scenes import add_scene_arguments, selected_scenes
from ..output.console import print_table, progress, say, warn
from ..output.files import provenance, to_json
from ..output.reading import readable_scenes

_PARTS = {
    "decision": ("decisions", "measure_mpc"),
    "forecaster": ("stages", "measure_forecaster"),
    "envs": ("envs", "measure_envs"),
    "training": ("training", "measure_training"),
    "engines": ("stages", "measure_engines"),
    "paper": ("decisions", "measure_paper"),
}
_SCENES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add_scene_arguments(parser)
    parser.set_defaults(limit=_SCENES)
    parser.add_argument(
        "--part",
        action="append",
        choices=_PARTS,
        help=f"repeat for several (default: all, on the first {_SCENES} scenes)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def main(args: argparse.Namespace) -> None:
    """Run the chosen parts in turn."""
    scenes, parts = _drivable(selected_scenes(args)), list(dict.fromkeys(args.part or _PARTS))
    results: dict[str, Result] = {}
    with progress("timing", len(parts)) as advance:
        for part in parts:
            module, function = _PARTS[part]
            measure = getattr(
                importlib.import_module(f"...benchmarks.{module}", __name__), function
            )
            results[part] = measure(scenes)
            advance()
    machine = {"platform": platform.platform(), "cores": os.cpu_count(), "pinned": can_pin()}
    machine |= _peak_memory()
    if args.json:
        document = {"format_version": 1, "machine": machine, "versions": provenance()}
        document["parts"] = {part: asdict(result) for part, result in results.items()}
        print(to_json(document, indent=True).decode())
        return
    for part, result in results.items():
        rows = [[figure.name, _rounded(figure.value), figure.unit] for figure in result.figures]
        say(result.method)
        print_table(part, ["figure", "value", "unit"], rows)
    say(", ".join(f"{key}: {value}" for key, value in machine.items()))


def _drivable(source: SceneSource) -> list[Scene]:
    def start(scene: Scene) -> None:
        gym.make("reachgym/Drive-v0", scenes=scene, protocol="paper").reset(options={"scene": 0})

    found = readable_scenes(source, "reading", lambda _, cause: warn(f"skipped {cause}"), start)
    scenes = [scene for _, scene in found]
    if not scenes:
        raise ReachgymError("no scene can be driven, so there is nothing to time")
    return scenes


def _peak_memory() -> dict[str, int]:
    if sys.platform == "win32":
        return {}
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else kB
    return {"peak_memory_mb": peak // (2**20 if sys.platform == "darwin" else 2**10)}


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.3g}"
