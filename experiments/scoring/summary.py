"""From episodes to the figures of summary.json, and those as a table."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .logs import Line, grouped, log_is_to_blame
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
_LAWFUL_LOG_FIGURES = {"clean_progress": "progress"}
_UNDER_OWN_NAME = (
    *("score", "comfortable", "red_light", "wrong_way", "speeding", "least_ttc"),
    *("assured", "breach_rate"),
)
ALL_FIGURES = (*FIGURES, *CLEAN_LOG_FIGURES, *_LAWFUL_LOG_FIGURES, *_UNDER_OWN_NAME)
# These are shares of plans, so an episode weighs as many as it has.
WEIGHTS = {"assured": "decisions", "breach_rate": "assured_plans"}
COUNTS = ("episodes", "failed", "progress_left_out", "log_collisions")
_FURTHER_COUNTS = (
    *("logs", "collisions", "collisions_left_out", "log_red_lights"),
    *("assured_plans", "breaches"),
)
SCALARS = (*COUNTS, *(f + end for f in ALL_FIGURES for end in ("", "_se")), *_FURTHER_COUNTS)
HEADINGS = {
    "progress": "progress",
    "clean_progress": "progress\n(clean logs)",
    "collision_rate": "collisions",
    "clean_collision_rate": "collisions\n(clean logs)",
    "at_fault_rate": "at fault",
    "offroad_rate": "off road",
    "conservatism": "conservatism",
    "certified": "certified",
    "intervention_rate": "interventions",
    "score": "score",
    "comfortable": "comfortable",
    "red_light": "red light",
    "wrong_way": "wrong way\n(m)",
    "speeding": "speeding\n(m/s)",
    "least_ttc": "least TTC\n(s)",
    "assured": "assured",
    "breach_rate": "breaches",
}
# The comparison has two tables. This is the second.
CONDUCT = _UNDER_OWN_NAME
_SHOWN_IF_DEFINED = ("intervention_rate", *CONDUCT)


def episode_values(episode: Line) -> dict[str, float | None]:
    """What one episode adds to each figure."""
    figures = FIGURES | {name: name for name in _UNDER_OWN_NAME}
    if not log_is_to_blame(episode):
        figures |= CLEAN_LOG_FIGURES
    if not episode["log_red_light"]:
        figures |= _LAWFUL_LOG_FIGURES
    return {figure: episode[key] for figure, key in figures.items()}


class AgentTally:
    """One agent's figures so far."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self.means = {figure: Tally() for figure in ALL_FIGURES}
        self._by_step = {name: defaultdict(Tally) for name in ("coverage", "area")}

    def add(self, episodes: Sequence[Line]) -> None:
        """Count its episodes of one log."""
        self._counts["logs"] += 1
        own: defaultdict[Tally, Tally] = defaultdict(Tally)  # the log's part in each tally
        for episode in episodes:
            self._counts.update(_counts(episode))
            for figure, value in episode_values(episode).items():
                weight = episode[WEIGHTS[figure]] if figure in WEIGHTS else 1
                own[self.means[figure]].add(value, weight)
            for name, tallies in self._by_step.items():
                for step, value in enumerate(episode[name]):
                    own[tallies[step]].add(value)
        for tally, part in own.items():
            tally.add(part.mean, part.weight)

    def figures(self) -> dict[str, Any]:
        """Its entry in summary.json."""
        figures: dict[str, Any] = {name: self._counts[name] for name in (*COUNTS, *_FURTHER_COUNTS)}
        for figure, tally in self.means.items():
            figures |= {figure: tally.mean, f"{figure}_se": tally.error}
        for name, tallies in self._by_step.items():
            figures[name] = [tally.mean for tally in tallies.values()]
            figures[f"{name}_se"] = [tally.error for tally in tallies.values()]
        return figures


def _counts(episode: Line) -> dict[str, int]:
    return {
        "episodes": 1,
        "failed": int(episode["failed"]),
        "progress_left_out": int(episode["progress"] is None and not episode["failed"]),
        "log_collisions": int(bool(episode["log_collision"])),
        "collisions": int(bool(episode["collision"])),
        "collisions_left_out": int(log_is_to_blame(episode)),
        "log_red_lights": int(bool(episode["log_red_light"])),
        "assured_plans": episode["assured_plans"] or 0,
        "breaches": episode["breaches"] or 0,
    }


def tally_agents(agents: Sequence[str], logs: Iterable[Sequence[Line]]) -> dict[str, AgentTally]:
    """Each agent's tally over the episodes of some logs."""
    tallies = {agent: AgentTally() for agent in agents}
    for log in logs:
        for agent, episodes in grouped(log, "agent").items():
            tallies[agent].add(episodes)
    return tallies


def summarise(agents: Sequence[str], logs: Iterable[Sequence[Line]]) -> dict[str, Any]:
    """Each agent's counts, and its means over episodes with their standard errors by log."""
    return {agent: tally.figures() for agent, tally in tally_agents(agents, logs).items()}


def summarise_surprises(logs: Iterable[Sequence[Line]]) -> dict[str, dict[str, Any]]:
    """The same for each kind of stress scene alone."""
    tallies: defaultdict[str, defaultdict[str, AgentTally]]
    tallies = defaultdict(lambda: defaultdict(AgentTally))
    for log in logs:
        for kind, of_kind in grouped((e for e in log if e["surprise"]), "surprise").items():
            for agent, episodes in grouped(of_kind, "agent").items():
                tallies[kind][agent].add(episodes)
    return {
        kind: {agent: tally.figures() for agent, tally in tallies[kind].items()}
        for kind in sorted(tallies)
    }


def telling_figures(agents: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """The figures of each comparison table, without those that say nothing in this run."""
    silent = {f for f in _SHOWN_IF_DEFINED if all(a[f] is None for a in agents.values())}
    if not any(figures["collisions_left_out"] for figures in agents.values()):
        silent.add("clean_collision_rate")
    if not any(figures["log_red_lights"] for figures in agents.values()):
        silent.add("clean_progress")
    shown = [figure for figure in HEADINGS if figure not in silent]
    tables = [f for f in shown if f not in CONDUCT], [f for f in shown if f in CONDUCT]
    return [table for table in tables if table]


def digits(figure: str) -> int:
    """The decimals with which a figure is shown."""
    return 4 if figure == "breach_rate" else 3


def figure_cells(figures: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    """`mean ± standard error` for some of one agent's figures."""
    return [with_error(figures[name], figures[f"{name}_se"], digits(name)) for name in names]
