"""Say what files or folders of scenes hold, what was guessed, and what is skipped and why."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from ..._errors import SceneError
from ...envs.simulator.staging import Rules, stage_scene
from ...scenes.roads import Link, RoadType
from ...scenes.scene import Scene
from ...scenes.tracks import TrackType
from ..options.scenes import add_path_arguments, named_scenes
from ..output.console import print_table, say
from ..output.reading import readable_scenes

_COLUMNS = (
    *("scene", "format", "log (s)", "vehicles", "pedestrians", "cyclists", "other"),
    *("ego", "lanes", "edges", "lights", "notes"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_path_arguments(parser)


def main(args: argparse.Namespace) -> None:
    """Read each scene once, and print a row for it."""
    source = named_scenes(args)
    rows, skipped, undrivable = [], [], []
    notes, maps = Counter[str](), Counter[str]()
    for index, scene in readable_scenes(source, "reading", lambda _, why: skipped.append(why)):
        notes.update(scene.notes)
        order = list(notes)
        marks = " ".join(f"[{n}]" for n in sorted(order.index(note) + 1 for note in scene.notes))
        rows.append((scene.name, source.format(index), *_contents(scene), marks or None))
        maps.update(_map_contents(scene))
        try:
            stage_scene(scene, Rules())
        except SceneError as error:
            undrivable.append(str(error))
    if not rows and len(skipped) == 1:
        raise SceneError(skipped[0])
    if rows:
        print_table("Scenes", _COLUMNS, rows)
    _section("Maps", [f"{what} ({count} of {len(rows)})" for what, count in sorted(maps.items())])
    _section("Guessed or mended", [
        f"[{number}] {note} ({count} of {len(rows)})"
        for number, (note, count) in enumerate(notes.items(), 1)
    ])  # fmt: skip
    _section("Readable, but skipped when driving", undrivable)
    _section("Skipped", skipped)
    _section("Not scenes", _summarised(source.ignored))
    if not rows:
        raise SceneError(f"none of the {len(source)} scenes can be read")
    say(f"{len(rows)} read, {len(skipped)} skipped, {len(rows) - len(undrivable)} can be driven")


def _contents(scene: Scene) -> tuple[object, ...]:
    tracks = scene.tracks
    return (
        f"{scene.duration:.1f}",
        *(np.count_nonzero(tracks.types == kind) for kind in TrackType),
        tracks.ids[scene.ego],
        *(np.count_nonzero(scene.roads.types == t) for t in (RoadType.LANE, RoadType.ROAD_EDGE)),
        len(scene.lights.positions),
    )


def _map_contents(scene: Scene) -> list[str]:
    """What a scene's map states, and what is inferred from the shapes of its lanes instead."""
    roads, lanes = scene.roads, scene.lights.lanes
    if RoadType.LANE not in roads.types:
        return ["lanes: none"]
    kinds = roads.links[:, 2]
    stated = {"lane links": Link.SUCCESSOR in kinds}
    stated["neighbours"] = Link.LEFT in kinds or Link.RIGHT in kinds
    if RoadType.STOP_SIGN in roads.types:
        stated["stop signs' lanes"] = Link.STOPS in kinds
    lines = [f"{what}: {'stated' if given else 'inferred'}" for what, given in stated.items()]
    if len(lanes):
        source = (
            "stated" if lanes.min() >= 0 else "partly stated" if lanes.max() >= 0 else "inferred"
        )
        lines.append(f"lights' lanes: {source}")
    return [*lines, f"speed limits: {'stated' if roads.speed_limits.any() else 'none'}"]


def _summarised(ignored: list[tuple[Path, str]]) -> list[str]:
    """A line for each kind of file, because a dataset has a map for every scenario."""
    lines = []
    for kind, count in Counter(kind for _, kind in ignored).items():
        names = [path.name for path, its_kind in ignored if its_kind == kind][:10]
        more = f" and {count - len(names)} more" if count > len(names) else ""
        lines.append(f"{', '.join(names)}{more}: {kind}")
    return lines


def _section(title: str, lines: list[str]) -> None:
    if lines:
        for line in (title, *(f"  {line}" for line in lines), ""):
            say(line)
