"""What a model knows about how one setting moves its metrics. The optimizer reads nothing else."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal


@dataclass(frozen=True)
class Lever:
    """Metrics are named by patterns such as `wait_*`, and the first of flat, falls, rises to match holds.

    A metric that none matches has no known order, so a target on it is searched point by point.
    Stability goes the way of `utilization`.
    """

    noun: str  # "token", for "Use 5 tokens"; empty for a setting that counts nothing
    wants: Literal["least", "most"]
    rises: tuple[str, ...] = ()
    falls: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()
    proved: tuple[str, ...] = ()  # the metrics whose direction is a theorem; the others' is assumed
    start: float | None = None  # where an answer is likely to be near
    low: float | None = None  # a bound tighter than the field's own
    high: float | None = None  # past this, the setting changes nothing, or is not valid
    enough: str | None = None  # a target; once it is met, more is pointless
    when_enough: str = "No limit is needed"  # how the answer then begins to explain itself
    maximizes: str | None = None  # the aim, where it need not grow with the setting
    shown: tuple[str, ...] = ()  # the metrics that tell the trade-off

    def direction(self, metric: str) -> int | None:
        """+1, -1 or 0 as the metric rises, falls or stays when the setting grows; None if unknown."""
        for sign, patterns in ((0, self.flat), (-1, self.falls), (1, self.rises)):
            if matches(metric, patterns):
                return sign
        return None

    def reversed(self) -> Lever:
        """The lever of the setting's reciprocal: a rate for a mean."""
        wants: Literal["least", "most"] = "least" if self.wants == "most" else "most"
        return replace(self, wants=wants, rises=self.falls, falls=self.rises)

    def is_proved(self, metric: str) -> bool:
        return self.direction(metric) == 0 or matches(metric, self.proved)


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)
