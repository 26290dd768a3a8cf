"""Tubes at the speed of the vector env.

Forecasting at every step would take a thousand times as long as the step. Replayed traffic does
the same in every episode, so a scene's tubes are issued once, along its log, each from the past.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import STRIDE, Floats, Ints
from ..._compiled import allocating
from ...calibration.pipeline import Pipeline
from ...calibration.prediction import Prediction
from ...envs.batched.extensions import Slots
from ...envs.batched.kernels import Worlds
from ...envs.simulator.perception import PERCEPTIONS, perceived
from ...envs.simulator.pool import Staged
from ...envs.simulator.world import SPEED
from ...reachability.clearance import pieces_of
from ...scenes.roads import Lights
from ..live_tubes import TUBE_FEATURES, write_tube_features


class Issues(NamedTuple):
    """The occupancy tubes of I half seconds from an episode's start, as R pieces in all."""

    first: int  # the log step of the first
    starts: Ints  # (I, K + 1) as in Pieces
    frames: Floats  # (R, 5)
    support: Floats  # (R, D) in float32, which halves the cache
    owners: Ints  # (R,) rows of the scene's tracks, rising within each step of an issue


class LoggedTubes:
    """The tubes that a pipeline with `options` issues around each scene's logged ego.

    They come from what that ego perceives, with one draw of the noise for each scene. They stay
    in memory for as long as the scene does.
    """

    size = TUBE_FEATURES

    def __init__(self, options: Mapping[str, Any]) -> None:
        # With no carry, a scene's tubes do not depend on which scenes were drawn before it.
        self.pipeline = Pipeline(**{**options, "carry": False})
        self.issues = Slots[Issues]()

    def start(self, worlds: Worlds, slots: int, slot: int, staged: Staged, seat: int) -> None:
        """Give a slot its scene's tubes."""
        self.issues.put(slots, slot, staged.derived(Issues, lambda: self._packed(staged)))

    def write(self, worlds: Worlds, chosen: Ints, first: int, out: Floats) -> None:
        """Fill the chosen rows of `out` from column `first` on, as `TubeObservation` would."""
        if len(chosen):
            _write_all(worlds, self.issues.items, chosen, first, out)

    def predictions(self, staged: Staged) -> Iterator[Prediction]:
        """One for each half second of an episode, each from the log up to then."""
        scene, stage, pipeline = staged.scene, staged.stage, self.pipeline
        random = np.random.default_rng(stage.scene)
        tracks = perceived(scene.tracks, stage.ego, PERCEPTIONS[stage.perception], random)
        ego = int(tracks.ids[stage.ego])

        def lights(step: int) -> Lights | None:
            return scene.lights.until(step) if stage.version > 0 else None

        pipeline.reset(scene.roads)
        pipeline.warm_up(tracks.history(stage.start, stage.start + 1), ego, lights(stage.start))
        for step in range(stage.start, stage.end + 1, STRIDE):
            seen = ego if stage.logged[step] else None
            yield pipeline.observe(tracks.history(step), step, seen, lights=lights(step))

    def _packed(self, staged: Staged) -> Issues:
        ids, parts, count = staged.stage.ids, [], 0
        order = np.argsort(ids)
        for prediction in self.predictions(staged):
            rows = order[np.searchsorted(ids, prediction.ids, sorter=order)]
            chosen = np.argsort(rows)
            chosen = chosen[rows[chosen] != staged.stage.ego]
            # The weights are borrowed, to learn whose each piece is.
            tubes = prediction.occupancy.select(chosen)
            starts, frames, support = pieces_of(tubes, rows[chosen].astype(float))
            owners, frames[:, 4] = frames[:, 4].astype(np.int32), 1.0
            parts.append((starts[None] + count, frames, support.astype(np.float32), owners))
            count += len(frames)
        starts, frames, support, owners = map(np.concatenate, zip(*parts, strict=True))
        return Issues(staged.stage.start, starts, frames, support, owners)


@allocating
def _write_all(worlds: Worlds, issues: list[Issues], chosen: Ints, first: int, out: Floats) -> None:
    ego = np.empty(6)
    for slot in chosen:
        world, own = worlds[slot], issues[slot]
        for column in range(SPEED + 1):
            ego[column] = world.trail[world.clock[0], column]
        ego[4], ego[5] = world.stage.sizes[world.stage.ego]
        issue, age = divmod(world.clock[0] - own.first, STRIDE)
        write_tube_features(own.starts[issue], own.frames, own.support, age, ego, out[slot, first:])
