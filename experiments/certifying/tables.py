"""A certificate in the terminal."""

from collections.abc import Mapping
from typing import Any

from ..output.console import print_table, say
from .claim import percent


def print_certificate(summary: Mapping[str, Any]) -> None:
    """The values tried, the counts, the assumptions, and last each agent's statement."""
    certificate, agents = summary["certificate"], summary["agents"]
    if choice := certificate["choice"]:
        rows = [
            [str(t["value"]), t["scenes"], t["failures"], "passed" if t["passed"] else "failed"]
            for t in choice["tried"]
        ]
        rows += [[str(value), None, None, "not tried"] for value in choice["values"][len(rows) :]]
        title = "Tested in this order, up to the first that fails"
        print_table(title, [choice["setting"], "scenes", "failures", "test"], rows)
    risk = percent(certificate["risk"])
    print_table(
        f"{certificate['event']}: a risk of {risk} needs {certificate['scenes_needed']} scenes"
        " with no failure",
        ["agent", "scenes", "failures", "of them errors", "bound", "holds"],
        (
            [
                name,
                a["scenes"],
                a["failures"],
                a["failed"],
                percent(a["bound"], 3),
                _word(a["holds"]),
            ]
            for name, a in agents.items()
        ),
    )
    say("Assumptions:")
    for assumption in certificate["assumptions"]:
        say(f"- {assumption}")
    say("")
    for figures in agents.values():
        say(figures["statement"])
        if not figures["holds"]:
            count = figures["failures"]
            say(
                f"That does not show the {risk} asked for. With {count or 'no'}"
                f" failure{'s' * (count > 1)} it takes {figures['scenes_needed']} scenes."
            )


def _word(holds: bool) -> str:
    return "yes" if holds else "no"
