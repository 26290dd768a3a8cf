"""Write report.html: one file, with its styles, scripts and replays inside."""

import base64
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from ..._arrays import DT, TUBE_DT
from ..._files import replacing
from ..output.files import to_json
from ..pictures.palette import step_colours
from ..scoring.pairs import SCORE_GAP, SHOWN
from ..scoring.results import RunResults
from ..scoring.summary import HEADINGS, digits, telling_figures
from .content import describe_agents, describe_pairs, listed_episodes, shortened

DATA_BYTES = 19_000_000  # of replays and listed episodes, which keeps the page under 20 MB
_LISTED_SKIPS, _NAMED_FAILURES = 100, 12
_PLAYED_EPISODES = 1000  # bounds the list where replays are tiny
_HERE = Path(__file__).parent
_SCRIPTS = ("dom.js", "charts.js", "replay.js", "view.js", "player.js", "episodes.js", "main.js")


def write_report(path: Path, results: RunResults, replays: Iterable[tuple[int, bytes]]) -> None:
    """Write the report of a run. `replays` (scene index, packed replay) come worst first."""
    summary = results.summary
    agents = describe_agents(results)
    encoded = ((scene, base64.b64encode(packed).decode()) for scene, packed in replays)
    embedded = _fitting(islice(encoded, max(200, _PLAYED_EPISODES // len(agents))), DATA_BYTES)
    pipeline = summary["config"]["pipeline"]
    data = {
        "agents": agents,
        "episodes": listed_episodes(results, set(embedded)),
        "event": summary.get("certificate", {}).get("event"),
        "stepSeconds": DT,
        "tubeSeconds": TUBE_DT,
        "tubeColours": step_colours(round(pipeline["horizon"] / TUBE_DT)),
        "target": 1 - pipeline["miss_rate"],
    }
    data_json = _inert_json(data)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["short"] = lambda value: shortened(str(value), 400)
    page = templates.get_template("page.html").stream(
        summary=summary,
        data=data,
        data_json=data_json,
        headings=HEADINGS,
        digits=digits,
        tables=telling_figures(summary["agents"]),
        pairs=describe_pairs(results),
        paired_figures=SHOWN,
        score_gap=SCORE_GAP,
        failures=[_failures(data, agent) for agent in range(len(agents))],
        skipped=summary["skipped"][:_LISTED_SKIPS],
        replays=_fitting(embedded.items(), DATA_BYTES - len(data_json.encode())),
        style=_own_text("page.css"),
        script=Markup("\n").join(map(_own_text, _SCRIPTS)),
    )
    with replacing(path) as scratch:
        page.dump(str(scratch), encoding="utf-8")


def _failures(data: dict[str, Any], agent: int) -> list[dict[str, Any]]:
    """The worst of an agent's episodes that count against its certificate."""
    own = (row for row in data["episodes"] if row["agent"] == agent)
    return [row for row in own if row["failed"] or row.get(data["event"])][:_NAMED_FAILURES]


def _fitting(replays: Iterable[tuple[int, str]], room: int) -> dict[int, str]:
    """The replays that fit into `room` bytes, earlier ones first."""
    kept = {}
    for scene, text in replays:
        if len(text) <= room:
            kept[scene] = text
            room -= len(text)
    return kept


def _inert_json(data: Any) -> Markup:
    """JSON that no name in it can end the script element of."""
    return Markup(to_json(data).decode().replace("<", "\\u003c"))


def _own_text(name: str) -> Markup:
    return Markup((_HERE / name).read_text(encoding="utf-8"))
