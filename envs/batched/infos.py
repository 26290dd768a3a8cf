"""The vector env's infos, as Gymnasium lays them out: an array per key, and its mask `_key`."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..scoring.metrics import FLAGS, METRICS
from ..scoring.reward import TERMS
from ..simulator.pool import Staged
from .crowd import Crowd
from .kernels import INTERVENED, OFFROAD, TERMINATED, TRUNCATED, Outcome

Info = dict[str, Any]
_FLAGS = [METRICS.index(name) for name in FLAGS]


class InfoWriter:
    """For `shape`, (worlds,) or (worlds, agents). Outcomes and `acted` are flat, by slot."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._count = shape, shape[0]

    def of_reset(self, staged: Mapping[int, Staged], started: Ints) -> Info:
        """The scene, file and start step of the worlds that have just started."""
        scene, start = np.zeros((2, self._count), int)
        file, mask = np.empty(self._count, object), np.zeros(self._count, bool)
        for index in started.tolist():
            stage = staged[index].stage
            scene[index], start[index] = stage.scene, stage.start
            file[index], mask[index] = staged[index].scene.name, True
        values = {"scene": scene, "file": file, "start_step": start}
        return _masked(values, mask) if len(started) else {}

    def of_agents(self, crowd: Crowd) -> Info:
        """Whose action is needed next, and their tracks."""
        active, ids = crowd.driving.reshape(self._shape), crowd.ids.reshape(self._shape)
        return _masked({"active": active.copy()}, np.ones_like(active)) | {
            "track_id": np.where(crowd.entered.reshape(self._shape), ids, -1),
            "_track_id": crowd.entered.reshape(self._shape).copy(),
        }

    def of_step(self, outcome: Outcome, acted: Bools, action: Any, worlds: Bools) -> Info:
        """What those who acted in some worlds did, and the metrics of those who ended.

        `action` is what a shield let them do, or None.
        """
        shape = self._shape
        mask = acted.reshape(shape) & (worlds if len(shape) == 1 else worlds[:, None])
        if not mask.any():
            return {}
        flags = outcome.flags.reshape(-1, *shape) & mask
        terms = np.multiply(outcome.terms.T, mask.ravel(), order="C")  # JAX takes no strided rows
        values = {
            "cost": (flags[TERMINATED] | flags[OFFROAD]).astype(np.float64),
            "collision": flags[TERMINATED],
            "offroad": flags[OFFROAD],
            "reward_terms": _masked(dict(zip(TERMS, terms.reshape(-1, *shape), strict=True)), mask),
        }
        if action is not None:
            values |= {"intervened": flags[INTERVENED], "action": action.copy()}
        info, ended = _masked(values, mask), flags[TERMINATED] | flags[TRUNCATED]
        if ended.any():
            columns = outcome.metrics.T.copy().reshape(-1, *shape)
            metrics = dict(zip(METRICS, columns, strict=True))
            metrics.update(zip(FLAGS, columns.take(_FLAGS, axis=0) > 0, strict=True))
            info["metrics"], info["_metrics"] = _masked(metrics, ended), ended
        return info

    def of_ends(
        self, outcome: Outcome, acted: Bools, action: Any, obs: Floats, ended: Bools
    ) -> Info:
        """The last observation and info of worlds that restart within the step that ended them."""
        if not len(indices := ended.nonzero()[0]):
            return {}
        final = np.empty(self._count, object)
        for index in indices.tolist():
            final[index] = obs[index].copy()
        last = self.of_step(outcome, acted, action, ended)
        return _masked({"final_obs": final, "final_info": last}, ended)


def split_info(info: Info, count: int) -> list[Info]:
    """The info of each of `count` worlds, with Python's own numbers."""
    rows: list[Info] = [{} for _ in range(count)]
    for key, column in info.items():
        if key.startswith("_"):
            continue
        if isinstance(column, dict):
            values = split_info(column, count)
        else:
            values = column.tolist() if column.ndim == 1 else column
        mask = info.get(f"_{key}")
        for index in range(count) if mask is None else np.flatnonzero(mask).tolist():
            rows[index][key] = values[index]
    return rows


def _masked(values: Info, mask: Bools) -> Info:
    """`values` with a copy of `mask` for each."""
    masks = mask[None].repeat(len(values), axis=0)
    values.update(zip(_mask_keys(tuple(values)), masks, strict=True))
    return values


@cache
def _mask_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"_{key}" for key in keys)
