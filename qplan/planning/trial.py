"""One point that a search has tried, and what it says about each target."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qplan.core.errors import NoAnswerError
from qplan.core.findings.answers import Measured
from qplan.core.findings.plans import Miss, Overload
from qplan.core.metrics.catalog import Metric
from qplan.core.result import Result, Status, TargetCheck, Verdict
from qplan.scenario.targets import Target

STABILITY = "stability"
LOAD = "utilization"  # the metric whose order stability follows

Point = tuple[float, ...]  # a value for each setting


@dataclass(frozen=True)
class Demand:
    """One target, as written or under one condition."""

    target: Target
    variant: int = 0
    condition: str = ""

    @property
    def metric(self) -> Metric:
        return self.target.metric

    @property
    def text(self) -> str:
        return under(self.condition, self.target.text)


def under(condition: str, text: str) -> str:
    return f"{condition}: {text}" if condition else text


@dataclass(frozen=True)
class Trial:
    """`results` has the scenario as written, then each condition. One that was not answered is None."""

    point: Point
    demands: tuple[Demand, ...]
    results: tuple[Result | None, ...]
    failure: NoAnswerError | None = None

    @property
    def value(self) -> float:
        """The value of the setting, in a search on one setting."""
        return self.point[0]

    @property
    def result(self) -> Result | None:
        return self.results[0]

    @property
    def overloaded(self) -> list[int]:
        """The variants that are unstable."""
        return [index for index, each in enumerate(self.results) if each and each.status is Status.UNSTABLE]

    @property
    def stable(self) -> bool:
        """Whether it has an answer and no overload. A solver that gives up is usually near overload."""
        return self.result is not None and not self.overloaded

    def check(self, demand: Demand) -> TargetCheck | None:
        """The demand's check. None if it was not judged here, or overload leaves its metric no value."""
        result = self.results[demand.variant]
        checks = result.targets if result else []
        check = next((each for each in checks if each.target == demand.target.text), None)
        return None if check is None or (check.value is None and demand.variant in self.overloaded) else check

    def verdict(self, demands: Iterable[Demand] | None = None, stability: bool = True) -> Verdict:
        """The verdict on these demands, by default all. Overload is a miss, unless `stability` is false."""
        checks = map(self.check, self.demands if demands is None else demands)
        verdicts = {check.verdict for check in checks if check}
        if Verdict.MISSED in verdicts or (stability and self.overloaded):
            return Verdict.MISSED
        return Verdict.UNDECIDED if Verdict.UNDECIDED in verdicts or None in self.results else Verdict.MET

    @property
    def feasible(self) -> bool:
        return self.verdict() is Verdict.MET

    @property
    def looks_feasible(self) -> bool:
        """Whether the values that were measured, without their intervals, meet every target."""
        return not self.overloaded and all(self._looks_met(demand) for demand in self.demands)

    def _looks_met(self, demand: Demand) -> bool:
        result = self.results[demand.variant]
        return result is None or demand.metric.name in result.upper_bounds or not self.distance(demand)

    @property
    def status(self) -> Status:
        if self.overloaded:
            return Status.UNSTABLE
        by_verdict = {Verdict.MET: Status.OK, Verdict.MISSED: Status.MISSED}
        return by_verdict.get(self.verdict(), Status.FAILED if self.failure else Status.UNDECIDED)

    def metric(self, name: str, variant: int = 0) -> float | None:
        result = self.results[variant]
        return result.metrics.get(name) if result else None

    def measured(self, name: str, variant: int = 0) -> Measured:
        result = self.results[variant]
        assert result
        return Measured.of(result, name)

    def error(self, name: str, variant: int = 0) -> float:
        result = self.results[variant]
        return result.errors.get(name, 0.0) if result else 0.0

    @property
    def unmet(self) -> list[Demand]:
        """The demands that are missed; or, if none is, those that are undecided."""
        checks = [(demand, check.verdict) for demand in self.demands if (check := self.check(demand))]
        missed = [demand for demand, verdict in checks if verdict is Verdict.MISSED]
        return missed or [demand for demand, verdict in checks if verdict is Verdict.UNDECIDED]

    @property
    def obstacles(self) -> list[str]:
        names = ["" if not index or each is None else each.name for index, each in enumerate(self.results)]
        return [
            *(under(names[index], STABILITY) for index in self.overloaded),
            *(each.text for each in self.unmet),
        ]

    @property
    def first_obstacle(self) -> Overload | Miss:
        for index in self.overloaded:
            result = self.results[index]
            assert result
            load = self.measured(LOAD, index) if (self.metric(LOAD, index) or 0) >= 1 else None
            return Overload(result.name if index else "", load, result.instability)
        demand = self.unmet[0]
        check = self.check(demand)
        assert check
        return Miss(demand.condition, check, self.measured(check.metric, demand.variant))

    def distance(self, demand: Demand) -> float:
        """How far the value is on the wrong side of its limit, as a factor on a log scale."""
        check, target = self.check(demand), demand.target
        if check is None or check.verdict is Verdict.MET:
            return 0.0
        if check.value is None:
            return math.inf
        are_positive = check.value > 0 and target.limit > 0
        apart = math.log(check.value / target.limit) if are_positive else check.value - target.limit
        return max(apart if target.is_ceiling else -apart, 0.0)

    @property
    def shortfall(self) -> float:
        """The distance of the target that is missed by most: -1 if feasible, and infinite unless stable."""
        if not self.stable:
            return math.inf
        return -1.0 if self.feasible else max(map(self.distance, self.demands), default=0.0)

    @property
    def clearance(self) -> float:
        """How far the closest of the unmet targets is from its limit, in units of its error."""

        def of(demand: Demand) -> float:
            name, variant = demand.metric.name, demand.variant
            return abs((self.metric(name, variant) or 0.0) - demand.target.limit) / (
                self.error(name, variant) or 1.0
            )

        return min(map(of, self.unmet), default=0.0)

    def is_like(
        self, other: Trial, name: str, variant: int = 0, relative: float = 1e-7, absolute: float = 0.0
    ) -> bool:
        """Whether a metric differs between the two by no more than this, and their errors."""
        own, theirs = self.metric(name, variant), other.metric(name, variant)
        if own is None or theirs is None:
            return own is theirs and None not in (self.results[variant], other.results[variant])
        errors = self.error(name, variant) + other.error(name, variant)
        return abs(own - theirs) <= errors + relative * abs(own) + absolute
