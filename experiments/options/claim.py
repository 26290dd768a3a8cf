"""The options that say what a certificate is to show."""

import argparse

from ..certifying.claim import EVENTS, Claim


def add_claim_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --risk, --confidence and --event."""
    add = parser.add_argument_group("claim").add_argument
    add(
        "--risk",
        type=float,
        default=Claim.risk,
        metavar="P",
        help="the share of scenes that may fail (default: %(default)s)",
    )
    add(
        "--confidence",
        type=float,
        default=Claim.confidence,
        metavar="C",
        help="how often the bound is right (default: %(default)s)",
    )
    add(
        "--event",
        choices=list(EVENTS),
        default=Claim.event,
        help="what counts as a failure, besides an agent's error (default: %(default)s)",
    )


def claim_of(args: argparse.Namespace) -> Claim:
    """The claim that the flags describe."""
    return Claim(args.event, args.risk, args.confidence)
