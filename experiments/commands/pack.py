"""Convert scenes of any format to one memory-mapped pack, which --scenes then takes."""

import argparse
import os
from pathlib import Path

from ..._errors import ReachgymError
from ...scenes.files.content import blaming
from ...scenes.pack import MAGIC, write_pack
from ..options.scenes import add_path_arguments, named_scenes
from ..output.console import print_table, warn
from ..output.reading import readable_scenes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_path_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the pack to write")
    parser.add_argument("--overwrite", action="store_true", help="replace the pack at --out")


def main(args: argparse.Namespace) -> None:
    """Write the pack, leaving out the scenes that cannot be read."""
    source = named_scenes(args)
    require_free_pack(args.out, args.overwrite)
    scenes = readable_scenes(source, "packing", lambda _, cause: warn(f"skipped {cause}"))
    packed = write_pack(args.out, (scene for _, scene in scenes))
    above = args.out.resolve().parents
    if any(Path(path).resolve() in above for path in [*args.paths, *(args.scenes or [])]):
        warn(f"{args.out} lies in a folder that it packs, which now holds each scene twice")
    row = str(args.out), packed, len(source) - packed, f"{args.out.stat().st_size / 1e6:.1f}"
    print_table("Pack", ("file", "scenes", "skipped", "MB"), [row])


def require_free_pack(out: Path, overwrite: bool) -> None:
    """Fail now, not after the work, unless `out` is new or a pack that may be replaced."""
    if not os.path.exists(out):
        return
    if not out.is_file():
        raise ReachgymError(f"{out}: is not a file; --out takes a name such as scenes.pack")
    with blaming(out), out.open("rb") as file:
        head = file.read(len(MAGIC))
    if head not in (MAGIC, b""):  # it may be one of the scenes
        raise ReachgymError(f"{out}: exists and is not a pack; choose another --out")
    if not overwrite:
        raise ReachgymError(f"{out}: exists; choose another --out, or add --overwrite")
