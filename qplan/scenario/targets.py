"""Targets: `METRIC <= VALUE`, and whether an estimate meets one."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.quantities import parse_quantity
from qplan.core.metrics.catalog import LOADS, Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import TargetCheck, Unit, Verdict

_COMPARISONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
_TIE = 1e-12  # a value known to equal its limit this closely is equal to it, as 10 / 20 is 50%
_TARGET = re.compile(r"([^<>=]+)(<=|>=|<|>)([^<>=]+)")


@dataclass(frozen=True)
class Target:
    text: str
    metric: Metric
    comparison: str
    limit: float
    implied: bool = False
    # where the inputs are in doubt: a limit that must hold too, for it to be met
    safe_limit: float | None = None

    @property
    def wording(self) -> str:
        return f"the implied {self.text}" if self.implied else self.text

    @property
    def is_ceiling(self) -> bool:
        return self.comparison.startswith("<")

    @property
    def demands_perfection(self) -> bool:
        """Whether the limit is the very end of the metric's range, as in `service_level >= 100%`."""
        if self.metric.share:
            return False  # a percentile of the wait can well be zero
        return self.limit <= 0 if self.is_ceiling else self.metric.unit is Unit.SHARE and self.limit >= 1

    @property
    def worst_interval(self) -> Metric | None:
        """Its metric in the interval that does worst by it. None unless it is on the time as a whole."""
        metric = self.metric
        if metric.base or metric.derive or not metric.by_interval:
            return None
        return metric.at_its("max" if self.is_ceiling else "min")

    def in_every_interval(self) -> Target:
        if (worst := self.worst_interval) is None:
            return self
        return replace(self, text=re.sub(r"^[^<>≤≥]+", f"{worst.name} ", self.text), metric=worst)

    def check(self, estimate: Estimate) -> TargetCheck:
        value, verdict = estimate.value if estimate.exists else None, self._verdict(estimate)
        if verdict is Verdict.MET and self.safe_limit is not None:
            is_met_too = replace(self, limit=self.safe_limit)._verdict(estimate) is Verdict.MET
            verdict = Verdict.MET if is_met_too else Verdict.UNDECIDED
        return TargetCheck(self.text, value, verdict, self.metric.name, self.limit, self.implied)

    def _verdict(self, estimate: Estimate) -> Verdict:
        if math.isnan(estimate.value):
            return Verdict.UNDECIDED if estimate.interval else Verdict.MISSED
        low, high = estimate.bounds
        if max(high - self.limit, self.limit - low) <= _TIE * abs(self.limit) and not self.demands_perfection:
            return Verdict.MET if self.comparison.endswith("=") else Verdict.MISSED
        if estimate.error and estimate.value - estimate.error == estimate.value:
            low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
        meets = [_COMPARISONS[self.comparison](end, self.limit) for end in (low, high)]
        if all(meets):
            return Verdict.MET
        return Verdict.UNDECIDED if any(meets) else Verdict.MISSED


def parse_target(text: object, catalog: Catalog, time_unit: str) -> Target:
    parts = _TARGET.fullmatch(text.replace("≤", "<=").replace("≥", ">=")) if isinstance(text, str) else None
    if parts is None:
        raise InputError(f"{quote(text)} is not a target", "write METRIC <= VALUE, or use >=, < or >")
    metric = catalog.find(parts[1])
    limit = parse_quantity(parts[3], metric.unit, time_unit)
    if metric.unit is Unit.SHARE and not (written := parts[3].strip()).endswith("%"):
        if limit > 1:
            hint = f"write {written}% if that is meant"
            raise InputError(f"{metric.name} is a share, and {quote(written)} is above 1", hint)
        if limit == 1 and parts[2].startswith("<") and metric.kind not in LOADS:
            message = f"{metric.name} is a share, so a limit of {written} would allow all"
            raise InputError(message, "write 1% if that is meant, or else 100%")
    return Target(" ".join(str(text).split()), metric, parts[2], limit)


def check_target_options(texts: Iterable[str], catalog: Catalog) -> None:
    """For a command that copies each `--target` into a scenario in seconds."""
    for text in texts:
        with blaming(f"--target {quote(text)}"):
            parse_target(text, catalog, "s")
