"""The metric `cost`: a formula over settings and metrics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from qplan.core.errors import InputError, quote, suggest
from qplan.core.fields.formulas import Term
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import Unit

COST = "cost"


@dataclass(frozen=True, eq=False)
class Cost:
    formula: Term
    settings: dict[str, float]  # by the name in the formula
    metrics: dict[str, Metric]
    time_unit: str

    @classmethod
    def read(
        cls,
        formula: Term,
        number_at: Callable[[str], float | str],
        paths: list[str],
        catalog: Catalog,
        time_unit: str,
    ) -> Cost:
        """`number_at` gives a setting, or the metric that it stands for. The scenario has these `paths`."""
        if not formula.names:
            raise InputError("the formula names no setting or metric", "write one such as `40 * servers`")
        settings, metrics = {}, {}
        for name in formula.names:
            try:
                if isinstance(priced := number_at(name), str):
                    metrics[name] = catalog.find(priced)
                else:
                    settings[name] = priced
            except InputError:
                try:
                    metrics[name] = catalog.find(name)
                except InputError:
                    choices = [*paths, *(metric.name for metric in catalog.defaults())]
                    raise InputError(
                        f"{quote(name)} is no numeric setting and no metric", suggest(name, choices)
                    ) from None
        formula.value(settings | dict.fromkeys(metrics, 1.0), time_unit)  # refuses text
        return cls(formula, settings, metrics, time_unit)

    @property
    def metric(self) -> Metric:
        needs_stability = any(metric.needs_stability for metric in self.metrics.values())
        return Metric(
            COST, Unit.NUMBER, "Cost", "The scenario's formula.", needs_stability, derive=self._estimate
        )

    def _estimate(self, read: Callable[[Metric], Estimate]) -> Estimate:
        """Its error is the sum of what the error of each metric does alone."""
        estimates = {name: read(metric) for name, metric in self.metrics.items()}
        values = self.settings | {name: estimate.value for name, estimate in estimates.items()}
        if not math.isfinite(value := float(self.formula.value(values, self.time_unit))):
            return Estimate.undefined("its formula has no finite value")
        error = 1e-15 * abs(value)
        for name, estimate in estimates.items():
            ends = (
                float(self.formula.value(values | {name: end}, self.time_unit)) for end in estimate.bounds
            )
            error += max(abs(end - value) if math.isfinite(end) else math.inf for end in ends)
        return Estimate(value, error, floor=1e6 * error)
