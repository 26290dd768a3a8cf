"""Write report.html: one file, with its styles, scripts and replays inside."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from ..._arrays import DT, TUBE_DT
from ..._files import replacing
from ..output import to_json
from ..palette import step_colours
from ..run_files import RunResults
from ..summary import HEADINGS, telling_figures
from .content import describe_agents, listed_episodes, shortened

REPLAY_BYTES = 16_000_000  # in the page; its other parts are bounded too, and stay under 3 MB
_LISTED_SKIPS = 100
_PLAYED_EPISODES = 1000  # bounds the list where replays are tiny
_HERE = Path(__file__).parent
_SCRIPTS = ("dom.js", "charts.js", "replay.js", "view.js", "player.js", "episodes.js", "main.js")


def write_report(path: Path, results: RunResults, replays: Iterable[tuple[int, bytes]]) -> None:
    """Write the report of a run. `replays` (scene index, packed replay) come worst first."""
    summary = results.summary
    agents = describe_agents(results)
    embedded = _within_budget(replays, max(200, _PLAYED_EPISODES // len(agents)))
    pipeline = summary["config"]["pipeline"]
    data = {
        "agents": agents,
        "episodes": listed_episodes(results, set(embedded)),
        "stepSeconds": DT,
        "tubeSeconds": TUBE_DT,
        "tubeColours": step_colours(round(pipeline["horizon"] / TUBE_DT)),
        "target": 1 - pipeline["miss_rate"],
    }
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
        data_json=_inert_json(data),
        headings={figure: HEADINGS[figure] for figure in telling_figures(summary["agents"])},
        skipped=summary["skipped"][:_LISTED_SKIPS],
        replays=embedded,
        style=_own_text("page.css"),
        script=Markup("\n").join(map(_own_text, _SCRIPTS)),
    )
    with replacing(path) as scratch:
        page.dump(str(scratch), encoding="utf-8")


def _within_budget(replays: Iterable[tuple[int, bytes]], most: int) -> dict[int, str]:
    embedded, room = {}, REPLAY_BYTES
    for scene, packed in replays:
        text = base64.b64encode(packed).decode()
        if len(text) <= room and len(embedded) < most:
            embedded[scene] = text
            room -= len(text)
    return embedded


def _inert_json(data: Any) -> Markup:
    """JSON that no name in it can end the script element of."""
    return Markup(to_json(data).decode().replace("<", "\\u003c"))


def _own_text(name: str) -> Markup:
    return Markup((_HERE / name).read_text(encoding="utf-8"))
