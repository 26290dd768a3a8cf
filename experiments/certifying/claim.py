"""What is asked of an agent, and what a count of failures proves."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

from ..._errors import ReachgymError, require_choice

EVENTS = {"collision": "collides", "at_fault": "collides at fault"}
_LEAST_RISK = 1e-9


class Count(NamedTuple):
    """Failures in independent scenes."""

    failures: int
    scenes: int


class Verdict(NamedTuple):
    """A bound on the failure rate, and whether it is within the risk."""

    bound: float
    holds: bool


@dataclass(frozen=True)
class Claim:
    """That `event` happens in at most the share `risk` of scenes."""

    event: str = "collision"
    risk: float = 0.01
    confidence: float = 0.95

    def __post_init__(self) -> None:
        require_choice("event", self.event, EVENTS)
        if not _LEAST_RISK <= self.risk < 1:
            raise ReachgymError(f"risk must lie between 1e-9 and 1, as 0.01 does, not {self.risk}")
        if not 0.5 <= self.confidence < 1:
            raise ReachgymError(
                f"confidence must be from 0.5 to under 1, as 0.95 is, not {self.confidence}"
            )

    def test(self, count: Count) -> Verdict:
        """Clopper and Pearson's exact bound: at a higher rate, so few failures are too unlikely."""
        from scipy.special import betaincinv

        failures, scenes = count
        passes = scenes - failures
        bound = float(betaincinv(failures + 1, passes, self.confidence)) if passes else 1.0
        return Verdict(bound, bound <= self.risk)

    def choose(self, counts: Iterable[Count]) -> tuple[int, Verdict]:
        """Learn-then-Test in a fixed sequence: the last setting before the first that fails.

        Returns its place and verdict, or the first one's. It asks for no count after that failure.
        A wrong choice needs the first setting that is truly too risky to pass, so the confidence
        holds for any number of settings. It holds for the risk only: a chosen setting's own
        bound is flattered by its having passed.
        """
        passed = 0
        for count in counts:
            verdict = self.test(count)
            if not verdict.holds:
                if not passed:
                    return 0, verdict
                break
            passed += 1
        return passed - 1, Verdict(self.risk, True)

    def scenes_needed(self, failures: int = 0) -> int:
        """The fewest scenes among which so many failures prove the claim."""

        def proves(scenes: int) -> bool:
            return self.test(Count(failures, scenes)).holds

        most = failures + 1
        while not proves(most):
            most *= 2
        return bisect_left(range(most), True, lo=failures + 1, key=proves)

    def statement(self, agent: str, bound: float) -> str:
        """The sentence to quote."""
        return (
            f"{agent} {EVENTS[self.event]} in at most {percent(bound, 3)} of such scenes,"
            f" with {percent(self.confidence)} confidence."
        )


def percent(share: float, digits: int = 20) -> str:
    """A share in percent, rounded up to `digits` significant ones."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(repr(share))
    return f"{(100 * rounded).normalize():f}%"
