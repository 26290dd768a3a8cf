"""The `reachgym` command. Only the module of the chosen command is imported."""

import argparse
import importlib
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import NoReturn

from .. import __version__
from .._errors import ReachgymError
from .first_run import starting
from .output.text import one_line

COMMANDS = {
    "run": "drive agents through scenes, score them and write a report",
    "stress": "make dangerous but avoidable scenes from logged ones",
    "certify": "bound how often an agent collides, with a stated confidence",
    "sets": "measure the coverage and size of the sets on logged traffic",
    "calibrate": "fit a calibrator state on scenes and save it",
    "render": "draw an episode as a PNG or GIF",
    "train": "train the Trajectron++ forecaster",
    "ppo": "train a PPO policy that `run` can drive",
    "study": "run the safety study, one of the paper's, or the RL comparison",
    "inspect": "say what a file or folder of scenes holds",
    "pack": "convert scenes to a pack that loads fast",
    "bench": "time the env and each stage of a decision",
}


class _Parser(argparse.ArgumentParser):
    """Treats a mistake in the arguments like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise ReachgymError(f"{message}; see {self.prog} --help")


def dispatch(
    prog: str, about: str, modules: Mapping[str, str], argv: Sequence[str], *, alone: bool = False
) -> int:
    """Run the module that `argv[0]` names, out of `modules` (name: summary).

    The module has a docstring, `add_arguments(parser)` and `main(args)`, which may return an
    exit code. A command that is `alone` in its process tells of its start and of compiling.
    """
    top = prog == "reachgym"
    kind, package = ("command", "commands") if top else ("study", "studies")
    menu = _Parser(
        prog=prog,
        usage=f"{prog} {kind.upper()} [options]",
        description=about,
        epilog="\n".join([f"{package}:", *(f"  {n:<14}{text}" for n, text in modules.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if top:
        menu.add_argument("--version", action="version", version=f"reachgym {__version__}")
    menu.add_argument(kind, choices=list(modules), help=argparse.SUPPRESS)
    name = getattr(menu.parse_args(argv[:1] or ["--help"]), kind)
    path = f"{__package__}.{package}.{name}"
    if top and name == "study":
        module = importlib.import_module(path)
        return dispatch(
            f"{prog} {name}", module.__doc__ or "", module.STUDIES, argv[1:], alone=alone
        )
    working = alone and not {"-h", "--help"} & set(argv)
    with starting(name) if working else nullcontext():  # the imports alone can take seconds
        module = importlib.import_module(path)
        parser = _Parser(prog=f"{prog} {name}", description=module.__doc__, allow_abbrev=False)
        module.add_arguments(parser)
        return module.main(parser.parse_args(argv[1:])) or 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code: 2 for bad input, 130 if interrupted."""
    about = "Safe driving on logged traffic. Each command has its own --help."
    try:
        words = sys.argv[1:] if argv is None else argv
        code = dispatch("reachgym", about, COMMANDS, words, alone=argv is None)
        sys.stdout.flush()
    except ReachgymError as error:
        print(f"reachgym: {one_line(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("reachgym: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `reachgym ... | head`; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return code
