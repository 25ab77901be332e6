"""Which metrics have moved from their baseline.

With the same random numbers, an unchanged scenario gives the same digits. So a simulated metric that has
moved past the tolerance has drifted, however wide its interval, unless a longer run brings it back.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from qplan.core.errors import InputError
from qplan.core.fields.quantities import SECONDS
from qplan.core.result import Result, Unit
from qplan.planning.checks.baseline import DIGITS, Entry
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import variants_of

NEGLIGIBLE = 1e-12  # two values below this count as equal, unless a target's limit is as small

_A_BOUND = 0.94  # a recorded value whose error is this share of it or more was only an upper bound


@dataclass(frozen=True)
class Drift:
    metric: str
    baseline: float | None
    value: float | None
    change: float | None  # relative; None if either is missing, or the baseline is 0

    def is_towards(self, target: Target) -> bool:
        """Whether the target's own metric moved towards its limit. Losing its value counts too."""
        if target.metric.name != self.metric or self.baseline is None:
            return False
        return self.value is None or (self.value > self.baseline) == target.is_ceiling


@dataclass(frozen=True)
class Comparison:
    """One scenario against its entry in a baseline."""

    scenario: Scenario
    entry: Entry
    tolerance: float
    worse_only: bool

    def run(self, question: Question) -> tuple[Result, list[Drift]]:
        question = replace(question, if_cheap=self._recorded_metrics(), sharp_targets=bool(self.entry.run))
        result = evaluate(self.scenario, question)
        drift = self._drift(result, list(self.entry.metrics))
        as_recorded = replace(question.sampling, **self.entry.run)  # type: ignore[arg-type]
        longer = replace(as_recorded, precision=min(as_recorded.precision, question.sampling.precision) / 2)
        for sampling in (as_recorded, longer):
            may_be_noise = result.is_simulated and all(self._is_within_errors(each, result) for each in drift)
            if drift and may_be_noise and sampling != question.sampling:
                again = evaluate(self.scenario, replace(question, sampling=sampling))
                drift = self._drift(again, [each.metric for each in drift])
        return result, drift

    def _recorded_metrics(self) -> tuple[str, ...]:
        names = []
        for name in self.entry.metrics:
            with suppress(InputError):  # a metric that no longer exists counts as drift
                names.append(self.scenario.checked.catalog.find(name).name)
        return tuple(names)

    def _drift(self, result: Result, names: Sequence[str]) -> list[Drift]:
        drift = [moved for name in names if (moved := self._moved(name, result))]
        if not self.worse_only:
            return drift
        targets = [target for each in variants_of(self.scenario) for target in each.scenario.checked.targets]
        return [moved for moved in drift if any(map(moved.is_towards, targets))]

    def _factor(self, name: str, result: Result) -> float:
        """From the baseline's unit of time to the result's."""
        ratio = SECONDS.get(self.entry.time_unit, 1.0) / SECONDS.get(result.time_unit, 1.0)
        return {Unit.TIME: ratio, Unit.RATE: 1 / ratio}.get(result.labels[name].unit, 1.0)

    def _moved(self, name: str, result: Result) -> Drift | None:
        old, new = self.entry.metrics[name], result.metrics.get(name)
        if old is None or new is None:
            return None if old is new else Drift(name, old, new, None)
        was_a_bound = 0 < _A_BOUND * old <= self.entry.errors.get(name, 0.0) <= old / _A_BOUND
        old *= self._factor(name, result)
        sign = result.bound_signs.get(name)
        # A bound says how long a run was, and only contradicts a value on its far side.
        if (was_a_bound and new <= old) or (sign == "< " and (was_a_bound or old <= new)):
            return None
        rounding = 10.0 ** (1 - DIGITS) * abs(old)
        if name not in (result.intervals or {}):
            rounding += result.errors[name]
        limits = [abs(check.limit) / 1000 for check in result.targets if check.metric == name and check.limit]
        is_negligible = max(abs(old), abs(new)) < min([NEGLIGIBLE, *limits])
        if is_negligible or abs(new - old) <= self.tolerance * abs(old) + rounding:
            return None
        return Drift(name, old, new, (new - old) / abs(old) if old else None)

    def _is_within_errors(self, drift: Drift, result: Result) -> bool:
        if drift.baseline is None or drift.value is None:
            return False
        before = self.entry.errors.get(drift.metric, 0.0) * self._factor(drift.metric, result)
        allowed = self.tolerance * abs(drift.baseline) + before + result.errors[drift.metric]
        return abs(drift.value - drift.baseline) <= allowed
