"""Draw an agent's episode, with the map, boxes, forecasts, tubes and plan, as a PNG or GIF."""

import argparse
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

from ..._arrays import DT
from ..._errors import ReachgymError
from ...scenes.source import SceneSource, open_scenes
from ..options.drive import add_drive_arguments, run_config
from ..options.out import require_free_file
from ..options.scenes import add_source_argument
from ..output.console import progress, say, warn
from ..scoring.results import last_line

if TYPE_CHECKING:
    from ..driving.episode import Episode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_argument(parser)
    add = parser.add_argument
    add("--scene", default="0", metavar="NAME", help="its name, or its number from 0 (default: 0)")
    add("--agent", default="mpc", help="a name, module:Class or sb3:POLICY.zip (default: mpc)")
    add("--time", type=float, metavar="S", help="a PNG's time in the log (default: mid-episode)")
    add("--out", type=Path, metavar="FILE", help="a .png or .gif (default: render.gif, ...)")
    add("--overwrite", action="store_true", help="replace --out if it exists")
    add_drive_arguments(parser)


def main(args: argparse.Namespace) -> None:
    from ..driving.entrant import Entrant
    from ..pictures.picture import save_gif, save_png

    target = _target(args)
    source = open_scenes(args.scenes, window=args.window)
    index = _scene_index(source, args.scene)
    scene = source.load(index)
    entrant = Entrant(args.agent, run_config(args, [args.agent]))
    episode = entrant.drive(entrant.start(scene, index))
    if episode.error:
        warn(f"{args.agent} failed, and the picture ends there: {last_line(episode.error)}")
    if target.suffix.lower() == ".png":
        save_png(target, scene, episode, args.agent, _step(episode, args.time))
    else:
        with progress("drawing", len(episode.frames)) as advance:
            save_gif(target, scene, episode, args.agent, advance)
    say(f"Drew {scene.name}: {target}")


def _target(args: argparse.Namespace) -> Path:
    if args.out is None:
        suffix = ".gif" if args.time is None else ".png"
        stems = itertools.chain(["render"], (f"render-{n}" for n in itertools.count(2)))
        return next(path for stem in stems if not (path := Path(stem + suffix)).exists())
    if args.out.suffix.lower() not in (".png", ".gif") or args.out.is_dir():
        raise ReachgymError(f"{args.out}: --out takes a file that ends in .png or .gif")
    if args.out.suffix.lower() == ".gif" and args.time is not None:
        raise ReachgymError(f"{args.out}: a GIF shows the whole episode; --time is for a .png")
    require_free_file(args.out, "--out", args.overwrite)
    return args.out


def _scene_index(source: SceneSource, wanted: str) -> int:
    if wanted.isdecimal() and len(wanted) < 19 and int(wanted) < len(source):
        return int(wanted)
    for index in range(len(source)):
        if source.name(index) == wanted:
            return index
    raise ReachgymError(
        f"there is no scene {wanted!r}; use a number from 0 to {len(source) - 1},"
        f" or a name such as {source.name(0)}"
    )


def _step(episode: "Episode", time: float | None) -> int:
    first, last = episode.start_step, episode.start_step + len(episode.frames) - 1
    if time is None:
        return (first + last) // 2
    if not (math.isfinite(time / DT) and first <= round(time / DT) <= last):
        raise ReachgymError(
            f"--time {time:g} is outside the episode; use {first * DT:.1f} to {last * DT:.1f}"
        )
    return round(time / DT)
