"""Metrics over time: by interval, at their extremes, and of the time as a whole."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.findings import Finding
from qplan.core.findings.days import Recovery, RecoveryLevel, SometimesNoRecovery
from qplan.core.findings.values import NotDrained
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Series, Solution
from qplan.core.result import Clock, Label, Unit

_NEARLY_ALL = 0.99  # a chance of recovery above this, or below 1 less this, needs no warning

_HOURS = Metric(
    "server_hours", Unit.NUMBER, "Server hours", "With a horizon: the schedule, summed.", by_interval=False
)
_STAFF_HOURS = Metric("staff_hours", Unit.NUMBER, "Staff hours", "The same of `staff`.", by_interval=False)
WORK_LEFT = Metric(
    "work_left",
    Unit.SHARE,
    "Work left",
    "Of a horizon that is not periodic: the share of its work that is still waiting in line at the end.",
    needs_stability=True,
    by_interval=False,
    default=False,
)
_RECOVERY = (
    Metric(
        "recovery_probability",
        Unit.SHARE,
        "Chance of recovery",
        "With incidents: that the number in the system is back at its earlier mean within the horizon.",
        needs_stability=True,
        by_interval=False,
    ),
    Metric(
        "recovery_time",
        Unit.TIME,
        "Time to recover",
        "From the end of the last incident until then, where that happens.",
        needs_stability=True,
        by_interval=False,
        is_law=True,
    ),
)
DRAIN_TIME = Metric(
    "drain_time",
    Unit.TIME,
    "Time to drain",
    "With a `backlog`: from time 0 until nobody waits.",
    needs_stability=True,
    by_interval=False,
    is_law=True,
)
NEVER_SERVED = "some requests are never served, because no server is left for them"


def with_time(
    catalog: Catalog, *, has_staff: bool, has_incidents: bool, has_end: bool = True, has_backlog: bool = True
) -> Catalog:
    added = [_HOURS]
    if has_staff:
        added.append(_STAFF_HOURS)
    if has_end:
        added.append(WORK_LEFT)
    if has_incidents:
        added += _RECOVERY
    if has_backlog:
        added.append(DRAIN_TIME)
    return catalog.extended(added).over_time()


def staff_for(servers: float, paid_share: float) -> int:
    # In floating point, 21 / (1 - 0.3) is a hair above 30.
    return math.ceil(int(servers) / Fraction(paid_share).limit_denominator(10**9))


def extreme_of(column: Sequence[Estimate], extreme: str) -> Estimate:
    """The least or the greatest of these estimates, as `extreme` is `min` or `max`.

    The greatest of many noisy values tends to be too high, and the least too low. So the confidence interval
    is widened on the side that faces the other values, by Bonferroni's correction for the number of rivals.
    """
    sign = 1 if extreme == "max" else -1
    known = [each for each in column if not math.isnan(each.value)]
    if not known:
        return column[0] if column else Estimate.undefined("nobody arrives")
    top = max(known, key=lambda each: sign * each.value)
    if not top.exists:
        return top
    if all(each.interval is None for each in known):
        rivals = [each for each in known if sign * (top.value - each.value) <= each.error + top.error]
        return replace(
            top, error=max(each.error for each in rivals), floor=max(each.floor for each in rivals)
        )
    inner, outer = (np.array([sign * each.bounds[::sign][end] for each in known]) for end in (0, 1))
    values, quantile = np.array([sign * each.value for each in known]), NormalDist().inv_cdf
    widening = quantile(1 - 0.025 / np.count_nonzero(outer >= inner.max())) / quantile(0.975)
    inner = np.maximum(values - widening * (values - inner), inner.min())
    low, high = sorted([sign * float(inner.max()), sign * float(outer.max())])
    return replace(top, error=max(top.value - low, high - top.value), interval=(low, high))


@dataclass(frozen=True, eq=False)
class TimeFacts:
    """What is known of a stretch of time without solving. Each interval consists of whole segments."""

    edges: Floats
    arrival_rates: Floats | None = None  # by interval; None where users send too
    counts: dict[str, Floats] | None = None  # by interval, of each setting that varies
    servers: Floats | None = None  # by segment: those that are paid for; NaN under an autoscaler
    hours: Floats | None = None  # the length of each segment
    intervals: Integers | None = None  # the interval that each segment lies in
    paid_share: float | None = None
    clock: Clock | None = None
    calm_time: float = 0.0  # from the last incident to the horizon, if nothing can then upset a recovery


class SolutionOverTime(Solution):
    """A subclass gives each metric over the whole time, and in each interval."""

    facts: TimeFacts
    has_series_in_overload = False  # of the metrics that need no stability

    @abstractmethod
    def measure(self, metric: Metric, interval: int | None) -> Estimate:
        """The metric for those who arrive in this interval, or in the whole time if `interval` is None."""

    @cached_property
    def _columns(self) -> dict[str, list[Estimate]]:
        return {}

    @property
    def busy_intervals(self) -> list[int]:
        """The indices of the intervals that have arrivals."""
        rates = self.facts.arrival_rates
        return list(range(len(self.facts.edges) - 1)) if rates is None else np.flatnonzero(rates).tolist()

    def column(self, metric: Metric) -> list[Estimate]:
        if metric.name not in self._columns:
            intervals = range(len(self.facts.edges) - 1)
            self._columns[metric.name] = [
                self._known(metric, each) or self.measure(metric, each) for each in intervals
            ]
        return self._columns[metric.name]

    def share_work(self, store: dict[str, Any]) -> None:
        """Lets it reuse what like solutions have put in this store, for a slightly larger error."""

    def shares_above(self, percentile: Metric, limit: float) -> list[Estimate] | None:
        """For each interval, the share of a percentile's law above a limit, if that is quicker than it."""
        return None

    def estimate(self, metric: Metric) -> Estimate:
        if metric.base:
            column = self.column(metric.base)
            return extreme_of([column[each] for each in self.busy_intervals], metric.extreme)
        return self._known(metric, None) or self.measure(metric, None)

    def _known(self, metric: Metric, interval: int | None) -> Estimate | None:
        """A metric that only counts servers, or None for any other. `staff` is the most in any segment."""
        facts = self.facts
        if (
            facts.servers is None
            or facts.hours is None
            or metric.name not in ("server_hours", "staff_hours", "staff")
        ):
            return None
        if not facts.servers.any() and not facts.counts:
            return Estimate.infinite("the servers are unlimited")
        if np.isnan(facts.servers).any():
            return Estimate.undefined("an autoscaler sets the servers; ask for `STATION.replica_hours`")
        if metric.name == "server_hours":
            return Estimate.within(float(facts.servers @ facts.hours))
        servers = facts.servers if interval is None else facts.servers[facts.intervals == interval]
        staff = np.array([staff_for(each, facts.paid_share or 1.0) for each in servers], dtype=float)
        return (
            Estimate(float(staff.max()))
            if metric.name == "staff"
            else Estimate.within(float(staff @ facts.hours))
        )

    def is_cheap(self, metric: Metric) -> bool:
        if metric.name == "staff_hours":
            return self.facts.paid_share != 1
        is_planned, servers = self.facts.counts or self.facts.paid_share, self.facts.servers
        return metric.name != "server_hours" or bool(is_planned and servers is not None and servers.max() > 0)

    def is_in_series(self, metric: Metric) -> bool:
        """Whether a metric that is reported gets a column."""
        return metric.by_interval and not metric.derive and metric.statistic != "std"

    def series(self, metrics: list[Metric]) -> Series | None:
        facts = self.facts
        if not self.stable:
            metrics = [
                metric for metric in metrics if not metric.needs_stability and self.has_series_in_overload
            ]
        given: dict[str, Floats] = (
            {} if facts.arrival_rates is None else {"arrivals": facts.arrival_rates * np.diff(facts.edges)}
        )
        given |= facts.counts or {}
        columns = {"time": facts.edges[:-1], "end": facts.edges[1:], **given}
        labels = {name: Label(name if "." in name else name.capitalize(), Unit.COUNT) for name in given}
        for metric in {(each.base or each).name: each.base or each for each in metrics}.values():
            if self.is_in_series(metric):
                estimates, labels[metric.name] = self.column(metric), metric.labelled()
                columns[metric.name] = np.array([each.value for each in estimates])
                if not self.exact and any(each.error for each in estimates):
                    low, high = np.array([each.bounds for each in estimates]).T
                    columns |= {f"{metric.name}_low": low, f"{metric.name}_high": high}
        return Series(columns, labels, facts.clock)


def drain_time_above(least: float, undrained: float) -> Estimate:
    """Where this share of the cases have not drained by the horizon, only a lower bound is known."""
    return Estimate(least, math.inf, interval=(least, math.inf), caveat=NotDrained(undrained))


def _likeliest(chance: Estimate) -> float:
    """The chance, rounded to 0 or 1 if it carries a caveat.

    For an outcome that a simulation never saw it gives a bound, which would read oddly in a sentence.
    """
    return float(round(chance.value)) if chance.caveat else chance.value


def recovery_caveats(chance: Estimate) -> list[Finding]:
    return (
        [SometimesNoRecovery(1 - chance.value)] if 1 - _NEARLY_ALL < _likeliest(chance) < _NEARLY_ALL else []
    )


def recovery_findings(chance: Estimate, time: Estimate, usual: float) -> list[Finding]:
    """`usual` is the mean number in the system before the first incident."""
    return [Recovery(_likeliest(chance), time.value if time.exists else None), RecoveryLevel(usual)]
