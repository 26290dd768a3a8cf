"""The files that commands write."""

import csv
import itertools
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from ... import __version__
from ..._files import StrPath, replacing, write_atomically
from .text import spreadsheet_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = (
    *("gymnasium", "numpy", "numba", "scipy", "shapely", "jax", "jaxlib", "hj_reachability"),
    *("ray", "stable-baselines3", "torch"),
)


def to_json(data: Any, *, indent: bool = False) -> bytes:
    """`data` as JSON. Arrays become lists, paths become text, and NaN becomes null."""
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
    options |= orjson.OPT_INDENT_2 if indent else 0
    try:
        return orjson.dumps(data, default=_as_json, option=options)
    except orjson.JSONEncodeError:  # a file's name need not be valid Unicode
        return orjson.dumps(_encodable(data), default=_as_json, option=options)


def _as_json(value: Any) -> Any:
    if isinstance(value, Path):
        return _encodable(str(value))
    return value.tolist()  # arrays that orjson declines, such as strided ones


def _encodable(data: Any) -> Any:
    if isinstance(data, dict):
        return {_encodable(key): _encodable(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_encodable(value) for value in data]
    return data.encode(errors="backslashreplace").decode() if isinstance(data, str) else data


def write_json(path: StrPath, data: Any) -> None:
    """Write indented JSON, all or nothing."""
    write_atomically(path, to_json(data, indent=True) + b"\n")


def write_csv(path: StrPath, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table, all or nothing. None is an empty cell, and text never runs as a formula."""
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        for row in itertools.chain([columns], rows):
            writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in row)


def save_figure(figure: "Figure", path: StrPath) -> None:
    """Write `path`.png and `path`.pdf. The PDF embeds TrueType fonts, as publishers ask."""
    import matplotlib

    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix, tags in ((".png", None), (".pdf", {"CreationDate": None})):
            with replacing(f"{path}{suffix}") as scratch:
                figure.savefig(scratch, dpi=200, bbox_inches="tight", metadata=tags)


def provenance() -> dict[str, str]:
    """The versions of Python, reachgym and the installed packages that results depend on."""
    versions = {"reachgym": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions
