"""A run's summary as tables in the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..output.console import print_table, say, warn
from .pairs import SHOWN
from .results import EPISODES, RunResults, last_line
from .statistics import with_interval
from .summary import HEADINGS, figure_cells, telling_figures

_NAMED = 3  # scenes in a line


def print_agents(title: str, agents: Mapping[str, Mapping[str, Any]]) -> None:
    """Each agent's figures, and then those of its conduct."""
    outcome, *conduct = telling_figures(agents)
    print_table(
        f"{title} (mean ± standard error)",
        ["agent", "episodes", "failed", *(HEADINGS[figure] for figure in outcome)],
        ([n, a["episodes"], a["failed"], *figure_cells(a, outcome)] for n, a in agents.items()),
    )
    for figures in conduct:
        print_table(
            "The field's score, its terms, and assured plans",
            ["figure", *agents],
            zip(
                (HEADINGS[figure].replace("\n", " ") for figure in figures),
                *(figure_cells(a, figures) for a in agents.values()),
                strict=True,
            ),
        )


def print_surprises(surprises: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> None:
    """Each agent's collisions in each kind of stress scene, if there are any."""
    if not surprises:
        return
    names = list(next(iter(surprises.values())))
    rows = (
        [kind, agents[names[0]]["episodes"], *(agents[name]["collisions"] for name in names)]
        for kind, agents in surprises.items()
    )
    print_table("Collisions by kind of surprise", ["surprise", "scenes", *names], rows)


def print_pairs(pairs: Sequence[Mapping[str, Any]]) -> None:
    """The paired differences, and where only one of two agents collides."""
    if not pairs:
        return
    rows, notes = [], []
    for number, pair in enumerate(pairs, 1):
        cells = (with_interval(**pair["differences"][figure]) for figure in SHOWN)
        rows.append([f"{number}. {pair['agent']} - {pair['minus']}", *cells])
        for side, key in (("agent", "only_agent_collides"), ("minus", "only_other_collides")):
            if files := pair[key]:
                more = f" and {len(files) - _NAMED} more" if len(files) > _NAMED else ""
                notes.append(
                    f"{number}. Only {pair[side]} collides in {', '.join(files[:_NAMED])}{more}"
                )
    title = "Differences on the same episodes, with 95% intervals by log"
    print_table(title, ["pair", *(HEADINGS[figure] for figure in SHOWN)], rows)
    for note in notes:
        say(note)


def warn_of_failures(results: RunResults) -> None:
    """Name each agent that raised an error, with its first."""
    agents = results.summary["agents"]
    for name in (name for name in agents if agents[name]["failed"]):
        first = next(e for e in results.episodes() if e["agent"] == name and e["failed"])
        warn(
            f"{name} failed in {agents[name]['failed']} episode(s), first in {first['file']}:"
            f" {last_line(first['error'])} (tracebacks in {results.folder / EPISODES})"
        )
