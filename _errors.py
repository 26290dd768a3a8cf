"""The errors that a user's input can cause."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class ReachgymError(ValueError):
    """Bad input. The message is one line that names the input and the cause."""


class SceneError(ReachgymError):
    """A scene that cannot be read or used. Runs over many scenes skip and count it."""


def require_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Raise an error that lists `choices` unless `value` is one of them."""
    accepted = list(choices)
    if value not in accepted:
        raise ReachgymError(f"unknown {what} {value!r}; use one of {', '.join(map(str, accepted))}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ReachgymError(
            f'{module} is not installed; in the reachgym checkout run: pip install ".[{extra}]"'
        ) from error
