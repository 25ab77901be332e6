"""What the solver and the simulator both report of a load test, and of the Universal Scalability Law."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qplan.core.fields.display import show_number
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import Extrapolated, PoorFit, ScalabilityFitted, UncheckedFit
from qplan.core.findings.values import Contradicted, Unconfirmed
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Solution
from qplan.core.result import Curve, Label, Unit
from qplan.models.state_dependent.load_test import FEWEST_TO_FIT, Contradiction, LoadTest
from qplan.models.state_dependent.speeds import Scalability
from qplan.models.state_dependent.system import System

_POOR_FIT = 0.1  # a law that misses some measured throughput by a larger share gets a warning
_SLIGHT_WAIT = 0.01  # of the response time
_USUALLY = 0.999  # of the time
_OF_THE_SPEED = ("loss", "time_congestion", "call_congestion", "utilization", "holding_mean")
_CURVE_POINTS = 121


class ScalabilitySolution(Solution):
    _system: System

    def estimate(self, metric: Metric) -> Estimate:
        """What the load test does not support gets an unbounded interval, so it decides no target."""
        test = self._system.test
        if test and test.contradiction and self._depends_on_service_law(metric):
            return self._contradicted(metric, test, test.contradiction)
        estimate = super().estimate(metric)
        if (metric.law or metric.name in _OF_THE_SPEED) and estimate.exists and self._is_beyond_the_test:
            return replace(estimate, error=math.inf, interval=(0.0, math.inf), caveat=Unconfirmed())
        return estimate

    @cached_property
    def _is_beyond_the_test(self) -> bool:
        """Whether the system often runs at an untested concurrency, or where the law is optimistic."""
        if (fit := self._system.fit) is None or not self.stable:
            return False
        tested = fit.test.measured
        is_optimistic = fit.throughput(tested.concurrency) > (1 + _POOR_FIT) * tested.throughput
        supported_up_to = np.append(0.0, tested.concurrency)[np.argmax(np.append(is_optimistic, True))]
        return bool(
            self._system.most_busy > supported_up_to
            and self.law("requests").percentile(_USUALLY).value > supported_up_to
        )

    def _contradicted(self, metric: Metric, test: LoadTest, found: Contradiction) -> Estimate:
        least = test.least_percentile(metric.share) if metric.law == "sojourn" else 0.0
        caveat = Contradicted(found.concurrency, found.column, found.ratio)
        return Estimate(least or math.nan, math.inf, interval=(least, math.inf), caveat=caveat)

    def _depends_on_service_law(self, metric: Metric) -> bool:
        """Whether more than the mean service time matters. For a mean, it does only if requests wait."""
        if metric.law == "sojourn" and metric.statistic != "mean":
            return True
        if not self._system.can_wait or not (
            metric.law in ("wait", "sojourn", "requests") or metric.name == "loss"
        ):
            return False
        waited, whole = (self.law(name).mean().value for name in ("wait", "sojourn"))
        return metric.law == "wait" or waited > _SLIGHT_WAIT * whole

    def _coefficient(self, name: str) -> Estimate:
        speed, fit = self._system.speed, self._system.fit
        if not isinstance(speed, Scalability):
            return Estimate.undefined("the scenario has no `usl`")
        error = getattr(fit, f"{name}_error") if fit else 0.0
        return Estimate(getattr(speed.law, name), error, floor=1e6 * error)

    @property
    def usl_contention(self) -> Estimate:
        return self._coefficient("contention")

    @property
    def usl_coherency(self) -> Estimate:
        return self._coefficient("coherency")

    @property
    def usl_peak(self) -> Estimate:
        if self.usl_coherency.value <= 0:
            return Estimate.infinite("with no coherency cost, throughput has no peak")
        return ((Estimate(1.0) - self.usl_contention) / self.usl_coherency).sqrt()

    def findings(self) -> list[Finding]:
        if (fit := self._system.fit) is None:
            return []
        return [ScalabilityFitted(fit.worst_residual, len(fit.test.measured.concurrency), fit.law.peak)]

    def caveats(self) -> list[Finding]:
        if (fit := self._system.fit) is None:
            return []
        caveats, tested = list[Finding](), fit.test.measured.concurrency
        if fit.worst_residual > _POOR_FIT:
            caveats.append(PoorFit(fit.worst_residual))
        elif len(tested) == FEWEST_TO_FIT:
            caveats.append(UncheckedFit())
        if self._system.most_busy > tested[-1]:
            caveats.append(Extrapolated(float(tested[-1])))
        return caveats

    def curves(self) -> list[Curve]:
        if (fit := self._system.fit) is None:
            return []
        test, law = fit.test, fit.law
        tested = test.concurrency.max()
        end = max(1.1 * tested, min(self._system.most_busy, 10 * tested))
        end = min(max(end, min(1.2 * law.peak, 2 * tested)), max(0.8 * law.turns_negative_at, tested))
        across = np.linspace(min(1.0, test.concurrency.min()), end, _CURVE_POINTS)
        return [
            Curve(
                Label("Concurrency", Unit.COUNT),
                Label("Throughput", Unit.RATE),
                name=f"fit: σ = {show_number(law.contention, 3)}, κ = {show_number(law.coherency, 3)}",
                line=(across.tolist(), fit.throughput(across).tolist()),
                measured=(test.concurrency.tolist(), test.throughput.tolist()),
                marks={
                    text: value
                    for text, value in (("peak", law.peak), ("servers", self._system.servers))
                    if value <= end
                },
            )
        ]
