"""The output folder, and the files that commands write into it."""

import argparse
import csv
import itertools
import os
import platform
import tempfile
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from ... import __version__
from ..._errors import ReachgymError
from ..._files import StrPath, replacing, write_atomically
from .text import spreadsheet_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = (
    *("gymnasium", "numpy", "numba", "scipy", "shapely", "jax", "jaxlib", "hj_reachability"),
    *("ray", "stable-baselines3", "torch"),
)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --out and --overwrite."""
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="folder for the results (default: out, out-2, ...)"
    )
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace earlier results in --out; other files there are left alone",
    )


def prepare_output(args: argparse.Namespace) -> Path:
    """Make the output folder. It deletes nothing; call it once the other arguments proved good."""
    if args.out is None and args.overwrite:
        raise ReachgymError("--overwrite needs --out, the folder whose results it may replace")
    folder = Path("out" if args.out is None else args.out)
    try:
        if args.out is None:
            return _fresh_folder()
        if folder.exists() and not folder.is_dir():
            raise ReachgymError(f"{folder}: is a file; --out takes a folder")
        if folder.exists() and any(folder.iterdir()) and not args.overwrite:
            raise ReachgymError(f"{folder}: is not empty; choose another --out, or add --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # fail now, not after the work
    except OSError as error:
        raise ReachgymError(f"{folder}: cannot write: {error.strerror or error}") from error
    return folder


def require_free_file(target: Path, flag: str, overwrite: bool) -> None:
    """Fail now, not after the work, if the file that `flag` names may not be written."""
    holder = next((p for p in target.absolute().parents if os.path.exists(p)), target)
    if os.path.isdir(target):
        raise ReachgymError(f"{target}: is a folder; {flag} takes a file")
    if not (holder.is_dir() and os.access(holder, os.W_OK)):
        raise ReachgymError(f"{target}: cannot write into {holder}")
    if os.path.exists(target) and not overwrite:
        raise ReachgymError(f"{target}: exists; choose another {flag}, or add --overwrite")


def _fresh_folder() -> Path:
    numbers = itertools.count(2)
    folder = Path("out")
    while True:
        try:
            folder.mkdir()  # atomic, so two commands started together get a folder each
            return folder
        except FileExistsError:
            folder = Path(f"out-{next(numbers)}")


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
