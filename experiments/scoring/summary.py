"""From episodes to the figures of summary.json, and those as a table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .statistics import Tally, with_error

# Each figure is the mean of one key of the episodes.
FIGURES = {
    "progress": "progress",
    "collision_rate": "collision",
    "at_fault_rate": "at_fault",
    "offroad_rate": "offroad",
    "conservatism": "conservatism",
    "certified": "certified",
    "intervention_rate": "intervention_rate",
    "jerk": "jerk",
    "log_jerk": "log_jerk",
    "lateral_acceleration": "lateral_acceleration",
    "log_lateral_acceleration": "log_lateral_acceleration",
}
CLEAN_LOG_FIGURES = {"clean_collision_rate": "collision", "clean_at_fault_rate": "at_fault"}
COUNTS = ("episodes", "failed", "progress_left_out", "log_collisions")
SCALARS = (*COUNTS, *(f + end for f in (*FIGURES, *CLEAN_LOG_FIGURES) for end in ("", "_se")))
HEADINGS = {
    "progress": "progress",
    "collision_rate": "collisions",
    "clean_collision_rate": "collisions\n(clean logs)",
    "at_fault_rate": "at fault",
    "offroad_rate": "off road",
    "conservatism": "conservatism",
    "certified": "certified",
    "intervention_rate": "interventions",
}


def episode_values(episode: Mapping[str, Any]) -> dict[str, float | None]:
    """What one episode adds to each figure."""
    figures = FIGURES if episode["log_collision"] else FIGURES | CLEAN_LOG_FIGURES
    return {figure: episode[key] for figure, key in figures.items()}


class _AgentTally:
    """One agent's figures so far."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._means = {figure: Tally() for figure in (*FIGURES, *CLEAN_LOG_FIGURES)}
        self._by_step = {name: defaultdict(Tally) for name in ("coverage", "area")}

    def add(self, episode: Mapping[str, Any]) -> None:
        self._counts.update(
            episodes=1,
            failed=int(episode["failed"]),
            progress_left_out=int(episode["progress"] is None and not episode["failed"]),
            log_collisions=int(bool(episode["log_collision"])),
        )
        for figure, value in episode_values(episode).items():
            self._means[figure].add(value)
        for name, tallies in self._by_step.items():
            for step, value in enumerate(episode[name]):
                tallies[step].add(value)

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {name: self._counts[name] for name in COUNTS}
        for figure, tally in self._means.items():
            figures |= {figure: tally.mean, f"{figure}_se": tally.error}
        for name, tallies in self._by_step.items():
            figures[name] = [tally.mean for tally in tallies.values()]
            figures[f"{name}_se"] = [tally.error for tally in tallies.values()]
        return figures


def summarise(agents: Sequence[str], episodes: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Each agent's counts, and its means over episodes with their standard errors."""
    tallies = {agent: _AgentTally() for agent in agents}
    for episode in episodes:
        tallies[episode["agent"]].add(episode)
    return {agent: tally.figures() for agent, tally in tallies.items()}


def telling_figures(agents: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The figures of the comparison table, without those that say nothing in this run."""
    silent = set()
    if not any(figures["log_collisions"] for figures in agents.values()):
        silent.add("clean_collision_rate")
    if all(figures["intervention_rate"] is None for figures in agents.values()):
        silent.add("intervention_rate")
    return [figure for figure in HEADINGS if figure not in silent]


def figure_cells(figures: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    """`mean ± standard error` for some of one agent's figures."""
    return [with_error(figures[name], figures[f"{name}_se"]) for name in names]
