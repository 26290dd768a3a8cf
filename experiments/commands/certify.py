"""Bound how often an agent collides. The exit code is 0 if the bound is within --risk, else 1."""

import argparse
import copy
from typing import TYPE_CHECKING

from ..._errors import ReachgymError, require_choice
from ..certifying.tables import print_certificate
from ..driving.config import RunConfig
from ..options.claim import add_claim_arguments, claim_of
from ..options.compute import add_compute_arguments, compute, results_folder
from ..options.drive import add_drive_arguments, run_config
from ..options.egos import add_ego_argument, with_egos
from ..options.out import add_output_arguments
from ..options.scenes import add_scene_arguments, at_least, selected_scenes
from ..output.console import say
from ..output.notes import warn_of_notes
from ..scoring.results import REPORT
from ..scoring.tables import warn_of_failures

if TYPE_CHECKING:
    from ..certifying.certificate import Choice

_SHARD_SIZE = 10  # nothing carries, so it only spreads the work
_NOT_CHOSEN = ("carry", "risk_shares")  # they take no single value
_SYNONYMS = {"margin": "caution", "tubes_as": "tubes"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scene_arguments(parser)
    add_ego_argument(parser)
    add = parser.add_argument
    add("--clean-logs", action="store_true", help="leave out scenes whose own log collides")
    add(
        "--agent",
        action="append",
        metavar="AGENT",
        help="a name, module:Class or sb3:POLICY.zip; repeat it for a bound each (default: mpc)",
    )
    add(
        "--choose",
        metavar="SETTING=V1,V2,...",
        help="test these values of a setting, the safest first, and take the last before one fails",
    )
    add(
        "--seed",
        type=at_least(0),
        default=0,
        metavar="S",
        help="draws each log's scene, and seeds agents and sensor noise (default: 0)",
    )
    add_output_arguments(parser)
    add_claim_arguments(parser)
    add_drive_arguments(parser)
    add_compute_arguments(parser)
    parser.set_defaults(env="v1", shard_size=_SHARD_SIZE)


def main(args: argparse.Namespace) -> int:
    from ..certifying.certificate import certify

    claim, where = claim_of(args), compute(args)
    runs = _config(args) if args.choose is None else _choice(args)
    results = certify(
        with_egos(selected_scenes(args), args.ego),
        runs,
        claim,
        lambda: results_folder(args),
        clean_logs=args.clean_logs,
        compute=where,
        resume=args.resume,
        scene_paths=args.scenes or ["generated"],
    )
    warn_of_notes(results.summary["notes"])
    warn_of_failures(results)
    print_certificate(results.summary)
    say(f"Report: {results.folder / REPORT}")
    return int(not all(agent["holds"] for agent in results.summary["agents"].values()))


def _config(args: argparse.Namespace) -> RunConfig:
    settings = {name: getattr(args, name) for name in ("seed", "shard_size", "ego")}
    return run_config(args, args.agent or ["mpc"], **settings)


def _choice(args: argparse.Namespace) -> "Choice":
    from ..certifying.certificate import Choice

    named, _, listed = args.choose.partition("=")
    texts, config = [text.strip() for text in listed.split(",")], _config(args)
    if not all(texts):
        raise ReachgymError(f"--choose {args.choose}: use SETTING=V1,V2,... as in caution=2,1,0.5")
    if len(config.agents) > 1:
        raise ReachgymError("--choose picks a setting for one agent; give one --agent")
    setting: str = named.strip().replace("-", "_")
    setting = _SYNONYMS.get(setting, setting)
    choices = [name for name in config.agent_options if name not in _NOT_CHOSEN]
    require_choice("setting for --choose", setting, choices)
    varied = [_with_value(args, setting, text) for text in texts]
    return Choice(setting, [(getattr(one, setting), _config(one)) for one in varied])


def _with_value(args: argparse.Namespace, setting: str, text: str) -> argparse.Namespace:
    """The arguments as they would be with the setting's own flag at the end."""
    parser = argparse.ArgumentParser(exit_on_error=False)
    add_drive_arguments(parser)
    flag = "tubes-as" if setting == "tubes" else setting.replace("_", "-")
    try:
        return parser.parse_args([f"--{flag}={text}"], copy.copy(args))
    except argparse.ArgumentError as error:
        raise ReachgymError(f"--choose {args.choose}: {error.message}") from error
