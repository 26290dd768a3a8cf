"""A training's state on disk: an SB3 zip, with how far it has come."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from ..._errors import ReachgymError
from ..._files import replacing
from ..running.identity import require_same_run

CHECKPOINT = "checkpoint.zip"
_RECORD, _VERSION = "training.json", 1

Curve = list[dict[str, float | None]]  # means over the episodes that ended in each rollout


def save_checkpoint(folder: Path, model: Any, identity: Mapping[str, Any], curve: Curve) -> None:
    """Keep the network, its optimiser and the curve so far, all or nothing."""
    record = {"format_version": _VERSION, "identity": identity, "curve": curve}
    with replacing(folder / CHECKPOINT) as scratch:
        with scratch.open("wb") as file:
            model.save(file)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(_RECORD, orjson.dumps(record))


def load_checkpoint(folder: Path, model: Any, identity: Mapping[str, Any]) -> Curve:
    """Put a stored training into `model` and return its curve, which is empty if there is none."""
    path = folder / CHECKPOINT
    if not path.exists():
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            record = orjson.loads(archive.read(_RECORD))
        if record["format_version"] > _VERSION:
            raise ReachgymError(f"{path}: is from a later reachgym; upgrade it")
        require_same_run(folder, record["identity"], identity)
        model.set_parameters(str(path), device="cpu")
        return record["curve"]
    except ReachgymError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        cause = " ".join(str(error).split())
        raise ReachgymError(
            f"{path}: is damaged ({cause:.100}); to start again, use --overwrite"
        ) from error
