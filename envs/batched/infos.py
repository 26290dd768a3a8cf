"""The vector env's infos, as Gymnasium lays them out: an array per key, and its mask `_key`."""

from collections.abc import Callable, Mapping
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compiled import allocating
from ..scoring.metrics import FLAGS, METRICS
from ..scoring.reward import TERMS
from ..simulator.pool import Staged
from .crowd import Crowd
from .kernels import INTERVENED, OFFROAD, TERMINATED, TRUNCATED, Outcome

Info = dict[str, Any]
_FLAGS = np.array([METRICS.index(name) for name in FLAGS])
_MARKS = 5  # rows before those flags


class InfoWriter:
    """For `shape`, (worlds,) or (worlds, agents). Outcomes and `acted` are flat, by slot."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._count = shape, shape[0]

    def of_reset(self, staged: Mapping[int, Staged], started: Ints) -> Info:
        """The scene, file and start step of the worlds that have just started."""
        scene, start = np.zeros(self._count, int), np.zeros(self._count, int)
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
        numbers, marks, seen, ends = _columns(*outcome, acted, worlds)
        if not seen:
            return {}
        if len(self._shape) > 1:
            numbers, marks = (rows.reshape(-1, *self._shape) for rows in (numbers, marks))
        # Rows are taken by index, since going through an array ends in a costly exception.
        cost, *values = _rows(len(numbers))(numbers)
        mask, ended, collision, offroad, intervened, *flags = _rows(len(marks))(marks)
        terms = _masked(dict(zip(TERMS, values, strict=False)), mask)
        info = {"cost": cost, "collision": collision, "offroad": offroad, "reward_terms": terms}
        if action is not None:
            info |= {"intervened": intervened, "action": action.copy()}
        info = _masked(info, mask)
        if ends:
            metrics = dict(zip(METRICS, values[len(TERMS) :], strict=True))
            metrics.update(zip(FLAGS, flags, strict=True))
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
        return _masked({"final_obs": final, "final_info": last}, ended.copy())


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


@allocating
def _columns(
    terms: Floats, flags: Bools, metrics: Floats, acted: Bools, worlds: Bools
) -> tuple[Floats, Bools, bool, bool]:
    """The rows that `of_step` names, 0 for other slots; whether any acted, and any ended."""
    slots, seats, seen, ends = len(acted), len(acted) // len(worlds), False, False
    count = terms.shape[1]
    for slot in range(slots):
        ends |= worlds[slot // seats] & (flags[TERMINATED, slot] | flags[TRUNCATED, slot])
    numbers = np.zeros((1 + count + ends * metrics.shape[1], slots))
    marks = np.zeros((_MARKS + ends * len(_FLAGS), slots), np.bool_)
    for slot in range(slots):
        if not (acted[slot] and worlds[slot // seats]):
            continue
        collision, offroad = flags[TERMINATED, slot], flags[OFFROAD, slot]
        seen, numbers[0, slot], ended = (
            True,
            collision | offroad,
            collision | flags[TRUNCATED, slot],
        )
        marks[0, slot], marks[1, slot], marks[2, slot] = True, ended, collision
        marks[3, slot], marks[4, slot] = offroad, flags[INTERVENED, slot]
        for term in range(count):
            numbers[1 + term, slot] = terms[slot, term]
        if ended:
            for metric in range(metrics.shape[1]):
                numbers[1 + count + metric, slot] = metrics[slot, metric]
            for flag in range(len(_FLAGS)):
                marks[_MARKS + flag, slot] = metrics[slot, _FLAGS[flag]] > 0
    return numbers, marks, seen, ends


def _masked(values: Info, mask: Bools) -> Info:
    values.update(dict.fromkeys(_mask_keys(tuple(values)), mask))
    return values


@cache
def _rows(count: int) -> Callable[[Any], tuple[Any, ...]]:
    return itemgetter(*range(count))


@cache
def _mask_keys(keys: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"_{key}" for key in keys)
