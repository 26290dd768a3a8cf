"""Independent scenes: one from each log."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..._errors import ReachgymError, SceneError
from ...envs.simulator.staging import Rules, stage_scene
from ...envs.simulator.world import COLLISION
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from ..output.console import warn
from ..output.reading import readable_scenes


@dataclass(frozen=True)
class Sample:
    """The scenes that were drawn, and what became of the others."""

    scenes: SceneSource
    offered: int
    clean_logs: bool
    left_out: int  # as their own log collides
    skipped: list[dict[str, str]]  # the file and cause of each that cannot be driven


def draw_sample(source: SceneSource, config: RunConfig, clean_logs: bool = False) -> Sample:
    """Draw by the seed, evenly among each log's usable scenes. No agent has a part in it.

    `clean_logs` leaves out scenes in which the logged driver collides, except stress scenes.
    """
    rules = Rules(config.protocol, version=config.env_options["version"])
    random, seen = np.random.default_rng(config.seed), Counter[str]()
    drawn: dict[str, int] = {}
    skipped, left_out = [], 0

    def skip(file: str, cause: str) -> None:
        warn(f"skipped {cause}")
        skipped.append({"file": file, "cause": cause})

    for index, scene in readable_scenes(source, "drawing a scene from each log", skip):
        try:
            stage = stage_scene(scene, rules)
        except SceneError as error:
            skip(source.name(index), str(error))
            continue
        collides = stage.log[stage.start + 1 : stage.end + 1, COLLISION].any()
        if clean_logs and collides and not scene.surprise:
            left_out += 1
            continue
        seen[scene.log] += 1
        if random.integers(seen[scene.log]) == 0:
            drawn[scene.log] = index
    if not drawn:
        cause = "their logs collide" if left_out else f"the first: {skipped[0]['cause']}"
        raise ReachgymError(f"none of the {len(source)} scenes can be used; {cause}")
    chosen = source.subset(sorted(drawn.values()))
    return Sample(chosen, len(source), clean_logs, left_out, skipped)
