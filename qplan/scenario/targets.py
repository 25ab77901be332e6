"""Targets: `METRIC <= VALUE`, and whether an estimate meets one."""

from __future__ import annotations

import math
import operator
import re
from dataclasses import dataclass

from qplan.errors import InputError, quote
from qplan.fields.quantities import parse_quantity
from qplan.metrics.catalog import Catalog, Metric
from qplan.metrics.estimate import Estimate
from qplan.result import TargetCheck, Unit, Verdict

_COMPARISONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_TIE = 1e-12  # a value known to equal its limit this closely is equal to it, as 10 / 20 is 50%
_TARGET = re.compile(r"([^<>=]+)(<=|>=|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Target:
    text: str
    metric: Metric
    comparison: str
    limit: float

    @property
    def is_ceiling(self) -> bool:
        return self.comparison.startswith("<")

    @property
    def demands_perfection(self) -> bool:
        """Whether the limit is the very end of the metric's range, as in `service_level >= 100%`."""
        if self.metric.share:
            return False  # a percentile of the wait can well be zero
        return self.limit <= 0 if self.is_ceiling else self.metric.unit is Unit.SHARE and self.limit >= 1

    def check(self, estimate: Estimate) -> TargetCheck:
        value = estimate.value if estimate.exists else None
        return TargetCheck(self.text, value, self._verdict(estimate), self.metric.name, self.limit)

    def _verdict(self, estimate: Estimate) -> Verdict:
        if math.isnan(estimate.value):
            return Verdict.MISSED
        low, high = estimate.bounds
        if max(high - self.limit, self.limit - low) <= _TIE * abs(self.limit) and not self.demands_perfection:
            return Verdict.MET if self.comparison.endswith("=") else Verdict.MISSED
        if estimate.error and estimate.value - estimate.error == estimate.value:
            low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
        meets = [_COMPARISONS[self.comparison](end, self.limit) for end in (low, high)]
        return Verdict.MET if all(meets) else Verdict.UNDECIDED if any(meets) else Verdict.MISSED


def parse_target(text: object, catalog: Catalog, time_unit: str) -> Target:
    parts = _TARGET.fullmatch(text.replace("≤", "<=").replace("≥", ">=")) if isinstance(text, str) else None
    if parts is None:
        raise InputError(f"{quote(text)} is not a target", "write METRIC <= VALUE, or use >=, < or >")
    metric = catalog.find(parts[1])
    limit = parse_quantity(parts[3], metric.unit, time_unit)
    if metric.unit is Unit.SHARE and limit > 1 and not parts[3].strip().endswith("%"):
        hint = f"write {parts[3].strip()}% if that is meant"
        raise InputError(f"{metric.name} is a share, and {quote(parts[3].strip())} is above 1", hint)
    return Target(" ".join(str(text).split()), metric, parts[2], limit)
