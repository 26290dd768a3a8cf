"""The options that say where results go."""

import argparse
import itertools
import os
import tempfile
from pathlib import Path

from ..._errors import ReachgymError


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
