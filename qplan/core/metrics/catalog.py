"""A model's one declaration of its metrics. Tables, targets, help and the reference all read it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fnmatch import fnmatchcase

from qplan.core.errors import InputError, quote, suggest
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import Label, Unit

USUAL_STATISTICS = ("std", "p50", "p95", "p99")
LOADS = ("utilization", "occupancy", "token_occupancy")  # shares of a capacity, and not of the requests

_STATISTIC = re.compile(r"(.+)_(mean|std|p\d{1,3}(?:\.\d{1,15})?)", re.ASCII)
_USUALLY_ABSENT = {
    "cost": "add a formula, such as `cost: 40 * servers`",
    "server_hours": "it takes a forecast, or a `horizon`",
    "work_left": "it takes a forecast, or a `horizon`, that is not periodic",
    "staff_hours": "it takes a `queue` with a forecast, or a `horizon`",
    **dict.fromkeys(("recovery_time", "recovery_probability"), "it takes `incidents`"),
    "drain_time": "it takes a `backlog`",
}


@dataclass(frozen=True)
class Metric:
    """A scalar metric, a law, or one statistic of a law."""

    name: str
    unit: Unit
    label: str
    meaning: str
    needs_stability: bool = False  # it has no value in an overloaded system
    by_interval: bool = True  # it has a value in each interval, where there are intervals
    default: bool = True  # reported without being asked for
    is_law: bool = False
    percentiles: tuple[str, ...] = ()  # those of a law that are reported along with its mean
    has_peak: bool = False  # a law with a time series, whose statistics also come with `_max`
    # For a metric that no solution computes: a function that derives it, given a reader of the other metrics.
    derive: Callable[[Callable[[Metric], Estimate]], Estimate] | None = field(default=None, compare=False)
    # For a metric that the model works out apart from any solution, perhaps at some cost: what gives it.
    from_model: Callable[[], Estimate] | None = field(default=None, compare=False)
    # Set on the statistics that a law gives rise to:
    law: str = ""
    statistic: str = ""  # mean, std or percentile
    share: float = 0.0
    # Set on the least or the greatest value of another metric over time:
    extreme: str = ""  # min or max
    base: Metric | None = None

    @property
    def kind(self) -> str:
        """Its name without its owner or its extreme: `loss`, for `db.loss_max`."""
        return (self.base or self).name.rpartition(".")[2]

    def labelled(self) -> Label:
        return Label(self.label, self.unit)

    def at_its(self, extreme: str) -> Metric:
        label = f"{self.label} at its {'peak' if extreme == 'max' else 'lowest'}"
        return replace(self, name=f"{self.name}_{extreme}", label=label, extreme=extreme, base=self)


class Catalog:
    """The metrics of one scenario. `main` names the law whose percentiles are reported by default.

    `leading` has patterns for the few usual metrics that decide a plan; with none, all of them do.
    `absent` has a hint for each metric or law that the model has, but this scenario does not.
    """

    def __init__(
        self,
        metrics: Iterable[Metric],
        main: str = "",
        absent: Mapping[str, str] | None = None,
        has_intervals: bool = False,
        leading: Iterable[str] = (),
    ) -> None:
        self.leading = tuple(leading)
        self._has_intervals = has_intervals
        self._absent = {**_USUALLY_ABSENT, **(absent or {})}
        self.declared = {metric.name: metric for metric in metrics}
        self.main = main
        self._folded = {name.lower(): metric for name, metric in self.declared.items()}

    def adding(self, metric: Metric) -> Catalog:
        """With this metric first."""
        return self._with([metric], [])

    def extended(self, metrics: Iterable[Metric]) -> Catalog:
        return self._with([], list(metrics))

    def _with(self, before: list[Metric], after: list[Metric]) -> Catalog:
        """A scenario gains a metric by using some option. It then wants to see that metric, so it leads."""
        leading = [*self.leading, *(f"{each.name}*" for each in before + after if self.leading)]
        metrics = [*before, *self.declared.values(), *after]
        return Catalog(metrics, self.main, self._absent, self._has_intervals, leading)

    def over_time(self) -> Catalog:
        """A copy in which each metric that has a value by interval also comes with `_min` and `_max`."""
        return Catalog(
            self.declared.values(), self.main, self._absent, has_intervals=True, leading=self.leading
        )

    def leads(self, metric: Metric) -> bool:
        name = (metric.base or metric).name
        return not self.leading or matches(name, self.leading)

    @property
    def laws(self) -> list[Metric]:
        return [metric for metric in self.declared.values() if metric.is_law]

    def defaults(self) -> list[Metric]:
        names = []
        for metric in self.declared.values():
            if metric.default and metric.is_law:
                statistics = (
                    ("mean", *USUAL_STATISTICS) if metric.name == self.main else ("mean", *metric.percentiles)
                )
                names += [f"{metric.name}_{statistic}" for statistic in statistics]
                names += [f"{metric.name}_mean_max", f"{metric.name}_p99_max"] if metric.has_peak else []
            elif metric.default:
                names.append(metric.name)
        return [self.find(name) for name in names]

    def find(self, name: str) -> Metric:
        """The metric with this name, in any letter case."""
        name = name.strip()
        folded = name.lower()
        metric = self.declared.get(name) or self._folded.get(folded)
        if metric and not metric.is_law:
            return metric
        if metric:
            hint = f"name a statistic of it: {metric.name}_mean, {metric.name}_std or {metric.name}_p99"
            raise InputError(f"'{metric.name}' is a whole law, not one number", hint)
        parts = _STATISTIC.fullmatch(folded)
        law = self._folded.get(parts[1]) if parts else None
        if parts and law and law.is_law:
            return _statistic_of(law, parts[2])
        if folded.endswith(("_min", "_max")):
            return self._extreme_of(self.find(name[:-4]), folded[-3:])
        if remedy := self._absent.get(folded) or (parts and self._absent.get(parts[1])):
            raise InputError(f"this scenario has no metric {quote(name)}", remedy)
        raise InputError(f"unknown metric {quote(name)}", suggest(name, self._examples()))

    def _extreme_of(self, base: Metric, extreme: str) -> Metric:
        has_intervals = self._has_intervals and base.by_interval and not (base.extreme or base.derive)
        if has_intervals or (base.has_peak and extreme == "max" and not base.extreme):
            return base.at_its(extreme)
        hint = "" if self._has_intervals else "it takes a load that varies, or a `horizon`"
        raise InputError(f"unknown metric '{base.name}_{extreme}': {base.name} has one value only", hint)

    def find_law(self, name: str) -> Metric:
        metric = self._folded.get(name.strip().lower())
        if metric is None or not metric.is_law:
            raise InputError(f"unknown law {quote(name)}", suggest(name, [law.name for law in self.laws]))
        return metric

    def _examples(self) -> list[str]:
        names = []
        for metric in self.declared.values():
            statistics = ("mean", *USUAL_STATISTICS)
            names += [f"{metric.name}_{each}" for each in statistics] if metric.is_law else [metric.name]
        return names


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """Whether a metric's name fits any of these patterns, such as `wait_*`."""
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _statistic_of(law: Metric, statistic: str) -> Metric:
    share = 0.0
    if statistic.startswith("p"):
        share = float(Decimal(statistic[1:]) / 100)
        if not 0 < share < 1:
            raise InputError(
                f"'{law.name}_{statistic}' is not a percentile",
                "use one above 0 and below 100, such as p99.9",
            )
    wording = "deviation" if statistic == "std" else statistic
    return replace(
        law,
        name=f"{law.name}_{statistic}",
        label=f"{law.label}, {wording}",
        is_law=False,
        law=law.name,
        statistic="percentile" if share else statistic,
        share=share,
    )
