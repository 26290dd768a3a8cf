"""What must be the same for a run to be resumed."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import orjson

from ... import __version__
from ..._errors import ReachgymError
from ...scenes.source import SceneSource
from ..driving.config import RunConfig
from ..output.files import to_json


def run_identity(config: RunConfig, source: SceneSource, paths: Sequence[str]) -> dict[str, Any]:
    """Settings by name, as JSON. `paths` are the scenes as the user named them."""
    names = hashlib.sha256()
    for index in range(len(source)):
        names.update(source.name(index).encode(errors="backslashreplace") + b"\0")
    identity = {
        "the reachgym version": __version__,
        **_settings(config),
        "scenes": [os.path.realpath(path) if os.path.exists(path) else path for path in paths],
        "window": source.window,
        "the number of scenes": len(source),
        "the digest of the scenes' names": names.hexdigest()[:16],
        **dict(_file_digests(config)),
    }
    return orjson.loads(to_json(identity))


def _settings(config: RunConfig) -> dict[str, Any]:
    settings = config.as_json()
    groups = settings.pop("pipeline") | settings.pop("drive")
    return settings | groups


def _file_digests(config: RunConfig) -> Iterator[tuple[str, str]]:
    """Weights, policies and calibrator states can change under the same name."""
    named = [agent.partition(":")[2] for agent in (*config.agents, config.traffic)]
    named += [value for value in config.pipeline.values() if isinstance(value, str)]
    for name in filter(os.path.isfile, named):
        with open(name, "rb") as file:
            yield f"the digest of {name}", hashlib.file_digest(file, "sha256").hexdigest()[:16]


def require_same_run(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse to mix the episodes of two configurations, naming the first difference."""
    # An earlier release knew fewer settings. Its runs had the defaults, and no choice of these.
    unchosen = {name: wanted.get(name) for name in ("tubes", "weights")}
    stored = {**_settings(RunConfig()), **unchosen, **stored}
    for key in {**wanted, **stored}:
        if stored.get(key) != wanted.get(key):
            raise ReachgymError(
                f"{folder}: cannot resume with another configuration: {key} was"
                f" {stored.get(key)!r} and is now {wanted.get(key)!r}; repeat the run's options"
            )
