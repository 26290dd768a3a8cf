"""The vector env's infos, as Gymnasium lays them out: an array per key, and its mask `_key`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .batch import Outcome
from .scoring.metrics import FLAGS, METRICS
from .scoring.reward import TERMS
from .simulator.pool import Staged

Info = dict[str, Any]


def reset_info(staged: Sequence[Staged], started: Bools) -> Info:
    """The scene, file and start step of the worlds that have just started."""
    count = len(started)
    scene, start, file = np.zeros(count, int), np.zeros(count, int), np.full(count, None, object)
    for index in np.flatnonzero(started).tolist():
        stage = staged[index].stage
        scene[index], start[index] = stage.scene, stage.start
        file[index] = staged[index].scene.name
    return _masked({"scene": scene, "file": file, "start_step": start}, started)


def step_info(outcome: Outcome, stepped: Bools) -> Info:
    """What the worlds in `stepped` did, with metrics for those that ended: NaN if undefined."""
    terms = np.multiply(outcome.terms.T, stepped, order="C")  # JAX takes no strided rows
    values = {
        "cost": ((outcome.terminated | outcome.offroad) & stepped).astype(np.float64),
        "collision": outcome.terminated & stepped,
        "offroad": outcome.offroad & stepped,
        "reward_terms": _masked(dict(zip(TERMS, terms, strict=True)), stepped),
    }
    metrics = {
        name: column > 0 if name in FLAGS else column
        for name, column in zip(METRICS, outcome.metrics.T.copy(), strict=True)
    }
    ended = (outcome.terminated | outcome.truncated) & stepped
    return _masked(values, stepped) | _masked({"metrics": _masked(metrics, ended)}, ended)


def final_info(outcome: Outcome, obs: Floats, ended: Bools) -> Info:
    """The last observation and info of worlds that restart within the step that ended them."""
    if not ended.any():
        return {}
    final = np.full(len(ended), None, object)
    for index in np.flatnonzero(ended):
        final[index] = obs[index].copy()
    return _masked({"final_obs": final, "final_info": step_info(outcome, ended)}, ended)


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
    return values | {f"_{key}": mask.copy() for key in values} if mask.any() else {}
