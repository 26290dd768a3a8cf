"""The RL study's estimates: of each method, and of the differences between methods."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ...agents.learned.shipped import Network
from ...envs.batched.infos import split_info
from ...envs.scoring.metrics import as_named
from ...scenes.source import SceneSource
from ..scoring.logs import grouped, log_is_to_blame
from ..scoring.summary import FIGURES
from .checkpoint import Curve
from .statistics import Estimate, estimate
from .training import NETWORK, Training

COMPARED = ("progress", "collision_rate", "at_fault_rate", "offroad_rate")
_COLLISIONS = ("collision_rate", "at_fault_rate")
_WORLDS = 128

Episodes = Sequence[Mapping[str, Any]]  # one agent's, by scene
Methods = dict[str, list[Episodes]]  # for each seed of a method
Table = dict[tuple[str, str | None], dict[str, Estimate]]  # by method, and what is taken from it


def compare_drives(methods: Methods, pairs: Sequence[tuple[str, str]]) -> Table:
    """Means, and differences in the same log and seed."""
    shown = (*COMPARED, "intervention_rate")
    values = {m: {name: _by_log(runs, name) for name in shown} for m, runs in methods.items()}
    return _table(values, pairs)


def compare_trainings(
    curves: Mapping[str, Sequence[Curve]], pairs: Sequence[tuple[str, str]]
) -> Table:
    """The same over all episodes of each training. Here the seeds are the only samples."""

    def mean(curve: Curve, figure: str) -> float:
        key = "intervened" if figure == "intervention_rate" else FIGURES[figure]
        rows = np.array([(row.get(key), row["episodes"]) for row in curve], float)
        rows = rows[~np.isnan(rows[:, 0])]
        return float(np.average(rows[:, 0], weights=rows[:, 1])) if len(rows) else np.nan

    shown = (*COMPARED, "intervention_rate")
    values = {
        method: {name: np.array([[mean(curve, name) for curve in seeds]]) for name in shown}
        for method, seeds in curves.items()
    }
    return _table(values, pairs)


def _table(values: Mapping[str, Mapping[str, Floats]], pairs: Sequence[tuple[str, str]]) -> Table:
    table: Table = {
        (method, None): {name: estimate(array) for name, array in figures.items()}
        for method, figures in values.items()
    }
    for one, other in (pair for pair in pairs if set(pair) <= set(values)):
        table[one, other] = {n: estimate(values[one][n] - values[other][n]) for n in COMPARED}
    return table


def _by_log(runs: list[Episodes], figure: str) -> Floats:
    """Means (seeds, logs) of a figure, NaN where a log has none."""

    def mean(episodes: Episodes) -> float:
        counted = (e for e in episodes if figure not in _COLLISIONS or not log_is_to_blame(e))
        values = [value for e in counted if (value := e.get(FIGURES[figure])) is not None]
        return float(np.mean(values)) if values else np.nan

    return np.array([[mean(log) for log in grouped(run, "log").values()] for run in runs], float)


def drives_as_trained(
    folders: Sequence[Path], training: Training, scenes: SceneSource, like: Episodes
) -> list[Episodes]:
    """Each policy's episodes in the vector env that it learned in, in the scenes of `like`."""
    runs: list[list[Mapping[str, Any]]] = [[] for _ in folders]
    for first in range(0, len(like), _WORLDS):
        some = like[first : first + _WORLDS]
        with closing(training.envs(scenes, len(some), autoreset_mode="NextStep")) as envs:
            for folder, run in zip(folders, runs, strict=True):
                network, found = Network(folder / NETWORK), {}
                obs, _ = envs.reset(seed=0, options={"scene": [e["scene"] for e in some]})
                while len(found) < len(some):
                    obs, *_, info = envs.step(network.predict(obs)[0])
                    for world, metrics in enumerate(split_info(info.get("metrics", {}), len(some))):
                        if metrics:
                            found.setdefault(world, as_named(metrics.values()))
                for world, episode in enumerate(some):
                    known = {key: episode[key] for key in ("log", "surprise")}
                    run.append(known | found[world] | {"failed": False})
    return list(runs)
