"""The options that say how an episode is driven."""

import argparse
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from ...agents.settings import TUBE_USES, DriveSettings
from ..driving.config import ENVS, RunConfig
from .pipeline import add_pipeline_arguments, pipeline_options

_CHOICES = {
    "env": (ENVS, "Nocturne's car, or one that turns tighter, brakes to a stop and sees lights"),
    "perception": (("exact", "noisy", "occluded"), "others as logged, with noise, or also hidden"),
    "protocol": (("full", "paper"), "drive from 1 s to the log's end, or its last 3 s"),
    "planner": (("mpc", "reach-avoid"), "for agents that plan: ours, the paper's, or module:Class"),
    "backend": (("embedded", "nocturne"), "the simulator"),
    "traffic": (
        ("replay", "reactive", "ppo", "sb3:PATH"),
        "other vehicles replay their logs, also brake, or are driven by a policy",
    ),
}


def add_choices(parser: argparse._ActionsContainer, *names: str) -> None:
    """Add the flags of some settings, such as `env` and `perception`."""
    for name in names:
        choices, meaning = _CHOICES[name]
        # The env and `make_agent` check the values, and know of more planners.
        parser.add_argument(
            f"--{name}",
            default=getattr(RunConfig, name),
            metavar="{" + ",".join(choices) + "}",
            help=f"{meaning} (default: %(default)s)",
        )


def add_drive_arguments(parser: argparse.ArgumentParser, *, fixed: Iterable[str] = ()) -> None:
    """Add the flags of the env, the planner and the pipeline, but for the `fixed` settings."""
    group = parser.add_argument_group("driving")
    add_choices(group, *(name for name in _CHOICES if name not in fixed))
    parser.set_defaults(shield=False, **{name: getattr(RunConfig, name) for name in _CHOICES})
    if "shield" not in fixed:
        meaning = "replace each action that has no certified continuation, for any agent"
        group.add_argument("--shield", action="store_true", help=meaning)
    parser.set_defaults(**asdict(DriveSettings()))
    group.add_argument(
        "--plan-risk",
        type=float,
        metavar="P",
        help="the share of assured plans that may be breaches (default: %(default)s)",
    )
    group.add_argument(
        "--caution",
        type=float,
        metavar="C",
        help="scales what mpc, margin, pdm and idm give up for room (default: %(default)s)",
    )
    if "tubes" not in fixed:
        meaning = "the MPC weighs tubes against comfort, or takes them as limits"
        group.add_argument(
            "--tubes-as", dest="tubes", choices=TUBE_USES, help=f"{meaning} (default: %(default)s)"
        )
    add_pipeline_arguments(parser)


def run_config(args: argparse.Namespace, agents: Iterable[str], **settings: Any) -> RunConfig:
    """The configuration that the flags describe, with further `settings`."""
    chosen = {name: getattr(args, name) for name in (*_CHOICES, "shield")}
    chosen["drive"] = DriveSettings.split(vars(args))[0]
    return RunConfig(tuple(agents), pipeline=pipeline_options(args), **(chosen | settings))
