"""Tubes in the observation at the speed of the vector env, for training.

Forecasting at every step would take a hundred times as long as the step. Replayed traffic does
the same in every episode, so a scene's tubes are issued once, along its log.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space

from ..._arrays import STRIDE, Floats, Ints
from ..._compiled import allocating
from ...agents.live_tubes import space_with_tubes, write_tube_features
from ...calibration.pipeline import Pipeline
from ...envs import batch
from ...envs.observations import features
from ...envs.simulator.perception import perceived
from ...envs.simulator.pool import TRAINING_POOL
from ...envs.simulator.staging import Rules, stage_scene
from ...envs.simulator.world import SPEED
from ...envs.vector import DriveVectorEnv
from ...reachability.clearance import Pieces, pieces_of
from ...scenes.roads import Lights
from ...scenes.source import SceneSource


class LoggedTubes:
    """The tubes that a pipeline with `options` issues around each scene's logged ego.

    They come from what that ego perceives, with one draw of the noise for each scene. From
    `version` 1 of the env on, that includes the lights.
    """

    def __init__(
        self,
        scenes: SceneSource,
        options: dict[str, Any],
        perception: str = "exact",
        version: int = 0,
    ) -> None:
        self.scenes, self._perception, self._version = scenes, perception, version
        # With no carry, a scene's tubes do not depend on which scenes were drawn before it.
        self.pipeline = Pipeline(**{**options, "carry": False})
        self.of = lru_cache(2 * TRAINING_POOL)(self._issue)  # the pool's, and those still driven

    def _issue(self, index: int) -> list[Pieces]:
        """Occupancy tubes for each half second of an episode, each from the log up to then."""
        scene = self.scenes.load(index)
        stage, random = stage_scene(scene, Rules()), np.random.default_rng(index)
        tracks = perceived(scene.tracks, stage.ego, self._perception, random)
        ego = int(tracks.ids[stage.ego])

        def lights(step: int) -> Lights | None:
            return scene.lights.until(step) if self._version > 0 else None

        pipeline = self.pipeline
        pipeline.reset(scene.roads)
        pipeline.warm_up(tracks.history(stage.start, stage.start + 1), ego, lights(stage.start))
        predictions = (
            pipeline.observe(
                tracks.history(step), step, ego if stage.logged[step] else None, lights=lights(step)
            )
            for step in range(stage.start, stage.end + 1, STRIDE)
        )
        return [pieces_of(prediction.occupancy) for prediction in predictions]


class TubeVectorEnv(DriveVectorEnv):
    """DriveFlat's vector env, observing what `TubeObservation` would along the log."""

    def __init__(self, num_envs: int, tubes: LoggedTubes, **options: Any) -> None:
        super().__init__(num_envs, tubes.scenes, **options)
        space = space_with_tubes(self.single_observation_space, tubes.pipeline.config.steps)
        self.single_observation_space = space
        self.observation_space = batch_space(space, num_envs)
        self._shape = (num_envs, *(space.shape or ()))
        self._tubes, self._shares = tubes, 1  # one pipeline cannot serve two threads

    def _write(self, worlds: batch.Worlds, chosen: Ints, out: Floats) -> None:
        size = features.SIZES[self.version]
        plain = np.empty((self.num_envs, size), np.float32)
        batch.observe_features(worlds, chosen, plain)
        out[chosen, :size] = plain[chosen]
        egos, driven = _egos(worlds)
        for index in chosen.tolist():
            issue, age = divmod(int(driven[index]), STRIDE)
            pieces = self._tubes.of(self._staged[index].stage.scene)[issue]
            write_tube_features(*pieces, age, egos[index], out[index, size:])


@allocating
def _egos(worlds: batch.Worlds) -> tuple[Floats, Ints]:
    """Each ego's state and size (n, 6), and the steps (n,) that it has driven."""
    egos, driven = np.empty((len(worlds), 6)), np.empty(len(worlds), np.int64)
    for index in range(len(worlds)):
        stage, step = worlds[index].stage, worlds[index].clock[0]
        for column in range(SPEED + 1):
            egos[index, column] = worlds[index].trail[step, column]
        egos[index, 4], egos[index, 5] = stage.sizes[stage.ego, 0], stage.sizes[stage.ego, 1]
        driven[index] = step - stage.start
    return egos, driven
