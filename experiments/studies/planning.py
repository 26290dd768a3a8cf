"""The paper's planning table beside ours, on both protocols, and the effect of the miss rate.

Each run keeps its own folder, with its episodes and report.
"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..driving.config import RunConfig
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.drive import add_drive_arguments, run_config
from ..options.out import add_output_arguments
from ..options.scenes import add_scene_arguments, selected_scenes
from ..output.console import print_table, say
from ..output.files import provenance, save_figure, write_csv
from ..pictures.palette import agent_colour
from ..scoring.results import SUMMARY, SUMMARY_CSV, write_versioned
from ..scoring.statistics import with_error
from ..scoring.summary import HEADINGS, SCALARS, figure_cells
from ..scoring.tables import print_agents
from .published import PLANNING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AGENTS = ("mpc", "paper", "nakamura", "luo", "nominal", "blind", "idm", "replay")
PROTOCOLS = ("paper", "full")
MISS_RATES = (0.01, 0.05, 0.15, 0.3)
_COMFORT = {
    "jerk": "jerk\n(m/s³)",
    "log_jerk": "logged\ndriver's",
    "lateral_acceleration": "lateral acceleration\n(m/s²)",
    "log_lateral_acceleration": "logged\ndriver's",
}
_MARKERS = "osD^vPX*"
_TRADE = ("progress", "collision_rate", "at_fault_rate", "certified")

Figures = dict[str, Any]  # one agent's entry in a run's summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add_output_arguments(parser)
    add_drive_arguments(parser, fixed=["protocol", "shield", "tubes"])
    parser.set_defaults(tubes="hard")  # the paper compares set methods as limits
    add_compute_arguments(parser)


def main(args: argparse.Namespace) -> None:
    from ..running.runner import run_agents

    source, paths = selected_scenes(args), args.scenes or ["generated"]
    base = run_config(args, AGENTS, shard_size=args.shard_size)
    folder = cache(lambda: results_folder(args))

    def run(name: str, config: RunConfig) -> dict[str, Figures]:
        results = run_agents(
            source,
            config,
            lambda: folder() / name,
            compute=compute(args),
            resume=args.resume,
            scene_paths=paths,
        )
        return results.summary["agents"]

    protocols = {}
    for protocol in PROTOCOLS:
        protocols[protocol] = run(f"protocol-{protocol}", replace(base, protocol=protocol))
        _print_protocol(protocol, protocols[protocol])
    trade = {args.miss_rate: protocols["full"]["mpc"]}
    for rate in (rate for rate in MISS_RATES if rate not in trade):
        config = replace(base, agents=("mpc",), pipeline={**base.pipeline, "miss_rate": rate})
        trade[rate] = run(f"miss-rate-{rate}", config)["mpc"]
    trade = dict(sorted(trade.items()))
    _print_published(protocols["paper"])
    _print_trade(trade)
    _write_tables(folder(), {"scenes": paths, **base.as_json()}, protocols, trade)
    _draw(folder() / "planning", protocols, trade)
    say(f"Tables, figure and each run's report: {folder()}")


def _print_protocol(protocol: str, agents: dict[str, Figures]) -> None:
    print_agents(f"Protocol {protocol}, {agents['mpc']['episodes']} scenes", agents)
    print_table(
        f"Comfort on protocol {protocol}, beside the logged driver's over the same steps (RMS)",
        ["agent", *_COMFORT.values()],
        ([name, *figure_cells(a, _COMFORT)] for name, a in agents.items()),
    )


def _print_published(agents: dict[str, Figures]) -> None:
    rows = []
    for name, published in PLANNING.items():
        rows.append([name, "here", *figure_cells(agents[name], published)])
        rows.append(["", "published", *(with_error(*figure) for figure in published.values())])
    title = "Protocol paper beside the published table (other scenes, and the paper's planner)"
    print_table(title, ["method", "", *(HEADINGS[figure] for figure in PLANNING["paper"])], rows)


def _print_trade(trade: dict[float, Figures]) -> None:
    columns = ["miss rate", "failed", *(HEADINGS[figure] for figure in _TRADE), "last tube (m²)"]
    rows = []
    for rate, figures in trade.items():
        area = (
            with_error(figures["area"][-1], figures["area_se"][-1], 0) if figures["area"] else None
        )
        rows.append([f"{rate:g}", figures["failed"], *figure_cells(figures, _TRADE), area])
    print_table("mpc on protocol full, as the miss rate varies", columns, rows)


def _write_tables(
    folder: Path,
    config: dict[str, Any],
    protocols: dict[str, dict[str, Figures]],
    trade: dict[float, Figures],
) -> None:
    del config["protocol"]
    published = {
        name: {
            figure + end: value
            for figure, pair in row.items()
            for end, value in zip(("", "_se"), pair, strict=True)
        }
        for name, row in PLANNING.items()
    }
    summary = {"config": config, "versions": provenance(), "protocols": protocols}
    write_versioned(folder / SUMMARY, summary | {"miss_rates": trade, "published": published})
    own_rate = config["pipeline"]["miss_rate"]
    entries = [(p, name, own_rate, a) for p in protocols for name, a in protocols[p].items()]
    entries += [
        ("full", "mpc", rate, figures) for rate, figures in trade.items() if rate != own_rate
    ]
    rows = ([*labels, *(figures[name] for name in SCALARS)] for *labels, figures in entries)
    write_csv(folder / SUMMARY_CSV, ["protocol", "agent", "miss_rate", *SCALARS], rows)


def _draw(
    path: Path, protocols: dict[str, dict[str, Figures]], trade: dict[float, Figures]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10.0, 3.5), layout="constrained")
    on_paper, on_full, by_rate = figure.subplots(1, 3)
    for ax, protocol, letter in ((on_paper, "paper", "a"), (on_full, "full", "b")):
        for index, (name, figures) in enumerate(protocols[protocol].items()):
            _point(ax, figures, color=agent_colour(index), marker=_MARKERS[index], label=name)
        ax.set_title(f"({letter}) Protocol {protocol}", loc="left", fontsize=10)
    for name, published in PLANNING.items():
        index = AGENTS.index(name)
        place = published["collision_rate"][0], published["progress"][0]
        on_paper.plot(*place, _MARKERS[index], color=agent_colour(index), fillstyle="none")
    on_paper.plot([], [], "o", color="grey", fillstyle="none", label="published")
    for shade, (rate, figures) in enumerate(trade.items(), 1):
        colour = agent_colour(0), 0.1 + 0.9 * shade / len(trade)
        _point(by_rate, figures, color=colour, marker=_MARKERS[shade - 1], label=f"γ = {rate:g}")
    by_rate.set_title("(c) mpc by miss rate, protocol full", loc="left", fontsize=10)
    by_rate.legend(fontsize=8, frameon=False)
    for ax in figure.axes:
        ax.set(xlabel="collision rate", ylabel="progress")
        right = max(ax.get_xlim()[1], 0.01)
        ax.set_xlim(-0.05 * right, right)
        ax.locator_params(nbins=4, steps=[1, 2, 5, 10])
        ax.spines[["top", "right"]].set_visible(False)
    entries = on_paper.get_legend_handles_labels()
    figure.legend(
        *entries, loc="outside lower center", ncols=len(AGENTS) + 1, fontsize=9, frameon=False
    )
    save_figure(figure, path)


def _point(ax: "Axes", figures: Figures, **style: Any) -> None:
    """One agent's progress against its collisions, each ± 1 standard error."""
    if figures["progress"] is not None:
        errors = figures["progress_se"], figures["collision_rate_se"]
        place = figures["collision_rate"], figures["progress"]
        ax.errorbar(*place, *errors, linestyle="none", elinewidth=0.8, **style)
