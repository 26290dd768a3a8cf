"""Make dangerous scenes from logged ones: in each, one road user does the unexpected.

The logged ego would hit it, and an ego that brakes 0.3 s after it can first be seen does not.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from ..._arrays import DT
from ..._errors import ReachgymError, SceneError
from ...envs.stress.kinds import KINDS
from ...envs.stress.making import NoSurprise, surprises
from ...scenes.pack import write_pack
from ...scenes.scene import Scene
from ...scenes.source import SceneSource
from ..options.scenes import add_path_arguments, at_least, named_scenes
from ..output.console import print_table, warn
from ..output.reading import readable_scenes
from .pack import require_free_pack

_TIGHT = 2  # steps to spare, at most


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_path_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the pack to write")
    parser.add_argument("--overwrite", action="store_true", help="replace the pack at --out")
    parser.add_argument(
        "--kind",
        action="append",
        choices=list(KINDS),
        metavar="K",
        help=f"make only this kind; repeat it for several: {', '.join(KINDS)}",
    )
    parser.add_argument(
        "--seed", type=at_least(0), default=0, metavar="S", help="picks the surprises (default: 0)"
    )


class NoScenes(ReachgymError):
    """No log gave a stress scene."""


class _Tally:
    """What has been made, and what gave nothing."""

    def __init__(self) -> None:
        self.made = defaultdict[str, list[tuple[bool, int]]](list)  # by kind: added, slack
        self.reasons = Counter[str]()

    def skip(self, reason: str, message: str) -> None:
        self.reasons[reason] += 1
        warn(f"no scene from {message}")

    def scenes(
        self, source: SceneSource, kinds: list[str], seed: int, nothing: str
    ) -> Iterator[Scene]:
        logs = readable_scenes(
            source, "stressing", lambda _, cause: self.skip("it cannot be read", cause)
        )
        for _, log in logs:
            try:
                found = surprises(log, kinds, seed)
            except NoSurprise as error:
                self.skip(error.reason, str(error))
            except SceneError as error:
                self.skip("it cannot be driven", str(error))
            else:
                for surprise in found:
                    self.made[surprise.scene.surprise].append(
                        (surprise.added, surprise.timing.slack)
                    )
                    yield surprise.scene
        if not self.made:
            reasons = "; ".join(f"{reason} ({count})" for reason, count in self.reasons.items())
            raise NoScenes(f"{nothing}, because no log gave a scene: {reasons}")


def main(args: argparse.Namespace) -> None:
    """Write the pack, and count the logs that gave no scene."""
    source = named_scenes(args)
    require_free_pack(args.out, args.overwrite)
    paths = [Path(path).expanduser().resolve() for path in [*args.paths, *(args.scenes or [])]]
    if args.out.resolve() in paths:
        raise ReachgymError(
            f"{args.out}: holds the logs, which would be lost; choose another --out"
        )
    if any(path in args.out.resolve().parents for path in paths):
        warn(f"{args.out} lies in a folder of the logs, so its scenes will be read with them")
    write_stress(source, args.kind, args.seed, args.out)


def stress_scenes(source: SceneSource, seed: int) -> list[Scene]:
    """Surprises of all kinds, in memory."""
    return list(_Tally().scenes(source, list(KINDS), seed, "there are no surprises"))


def write_stress(source: SceneSource, wanted: list[str] | None, seed: int, out: Path) -> None:
    """Write a pack of the `wanted` kinds, or of all, and print what it holds."""
    kinds, tally = [kind for kind in KINDS if kind in (wanted or KINDS)], _Tally()
    count = write_pack(out, tally.scenes(source, kinds, seed, f"{out}: not written"))
    rows = [_row(kind, tally.made[kind]) for kind in kinds]
    print_table("Surprises", ("kind", "scenes", "added", "tight", "median s\nto spare"), rows)
    if tally.reasons:
        print_table("Logs that gave no scene", ("reason", "logs"), tally.reasons.most_common())
    row = str(out), count, len(source), tally.reasons.total()
    print_table("Pack", ("file", "scenes", "logs", "with no scene"), [row])


def _row(kind: str, made: list[tuple[bool, int]]) -> tuple[object, ...]:
    slacks = [slack for _, slack in made]
    spare = f"{median(slacks) * DT:.1f}" if made else None
    tight = sum(slack <= _TIGHT for slack in slacks)
    return kind, len(made), sum(added for added, _ in made), tight, spare
