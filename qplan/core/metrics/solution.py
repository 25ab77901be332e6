"""The contract between a solver or simulator and everything above it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.core.findings import Finding
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.result import Clock, Curve, Label


@dataclass(frozen=True)
class Series:
    """Columns of equal length, the first being `time`. A column not named after a metric needs a label."""

    columns: dict[str, Floats]
    labels: dict[str, Label] = field(default_factory=dict)
    clock: Clock | None = None


class Solution(ABC):
    """One solved scenario. Nothing is computed until a metric asks for it.

    A subclass has one attribute, usually a cached property, for each scalar metric (an `Estimate`) and
    for each law (a `Law`), under the declared name. One that cannot be had raises a `NoAnswerError`.
    """

    exact = True

    @property
    @abstractmethod
    def method(self) -> str:
        """The method's name. It is read after the metrics, so it can name the method that was really used."""

    @property
    def stable(self) -> bool:
        return True

    @property
    def whole(self) -> Solution:
        """The model's own solution. That is this one, unless this one wraps it to add a series."""
        return self

    @property
    def instability(self) -> Finding | None:
        """Why the system is not stable; None if plain overload is the reason."""
        return None

    def scalar(self, name: str) -> Estimate:
        estimate: Estimate = getattr(self, name)
        return estimate

    def law(self, name: str) -> Law:
        law: Law = getattr(self, name)
        return law

    def estimate(self, metric: Metric) -> Estimate:
        return statistic(self.law(metric.law), metric) if metric.law else self.scalar(metric.name)

    def is_cheap(self, metric: Metric) -> bool:
        """Whether a default metric, or a law's listing, is worth computing unasked."""
        return True

    def joint(self, first: str, second: str) -> Floats:
        """P(first = i, second = j) for two count laws. The table sums to less than 1 if its tail was cut."""
        raise InputError(f"this model has no joint law of {first} and {second}")

    def states(self, axes: tuple[str, ...]) -> Iterable[tuple[list[Any], float]] | None:
        """A joint law that `joint` cannot tabulate, as pairs of a state and its chance, likeliest first."""
        return None

    @property
    def display_columns(self) -> tuple[str, ...]:
        """The columns of the series that are worth showing to people. Empty means all of them."""
        return ()

    def series(self, metrics: list[Metric]) -> Series | None:
        """How things change over time, with a column for each of these metrics that has one."""
        return None

    def caveats(self) -> list[Finding]:
        """Warnings. These, the findings, the curves and the details are all read after the metrics."""
        return []

    def findings(self) -> list[Finding]:
        """For the top of a complete answer."""
        return []

    def curves(self) -> list[Curve]:
        """Fits that are worth a plot."""
        return []

    def details(self) -> dict[str, Any]:
        """Further top-level keys of the JSON result."""
        return {}


def statistic(law: Law, metric: Metric) -> Estimate:
    if metric.statistic == "percentile":
        return law.percentile(metric.share)
    return law.mean() if metric.statistic == "mean" else law.std()
