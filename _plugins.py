"""Users' own classes, named as `module:Class`."""

import importlib
import sys
from pathlib import Path

from ._errors import ReachgymError


def load_class(spec: str) -> type:
    """Import `module:Class`, from the working folder too, as `python -m` would."""
    module_name, _, class_name = spec.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # the user's module may raise anything
        cause = f"{type(error).__name__}: {error}"
        raise ReachgymError(f"{spec}: cannot import {module_name!r} ({cause})") from error
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        raise ReachgymError(f"{spec}: {module_name} has no class {class_name!r}; use module:Class")
    return found
