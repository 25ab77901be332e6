"""The metrics of a simulated stretch of time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qplan.core.findings import Finding
from qplan.core.findings.days import NeverServed, NoSteadyState, RecoveryLevelInDoubt, Shortened
from qplan.core.findings.values import AlwaysInGoodTime
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.core.metrics.over_time import (
    DRAIN_TIME,
    SolutionOverTime,
    TimeFacts,
    drain_time_above,
    recovery_caveats,
    recovery_findings,
)
from qplan.core.metrics.solution import statistic
from qplan.core.result import Unit
from qplan.engine import histogram
from qplan.engine.timetable import Timetable
from qplan.simulation.by_interval import SimulatedOverTime
from qplan.simulation.days.pilot import is_level_in_doubt
from qplan.simulation.program import Reader
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.statistics import Sample

_ROUGH_CHANCE = 3.0  # a chance that is neither 0 nor 1 needs only this many times the precision
_REGULAR = 0.1  # the deviation of a time that hardly varies, over its mean
_RUNS_FOR_A_DEVIATION = 16
_DEVIATION = Metric("recovery_time_std", Unit.TIME, "", "", law="recovery_time", statistic="std")


class SimulatedDays(SimulatedOverTime):
    """`usual` is the mean number in the system before the first incident, if there is one."""

    has_end = True

    def __init__(
        self,
        sample: Sample,
        reader: Reader,
        timetable: Timetable,
        facts: TimeFacts,
        usual: Estimate | None,
        shortened: int,
    ) -> None:
        super().__init__(sample, reader, timetable, facts)
        self._usual, self._shortened = usual, shortened

    @property
    def method(self) -> str:
        if self.sample["time_by_pace"][:, 1:].any():
            return "simulation, with quiet stretches sampled"
        return "simulation, with long intervals shortened" if self._shortened else "simulation"

    @cached_property
    def recovery_probability(self) -> Estimate:
        recovered = self.sample["recovery"][:, histogram.SUMS :].sum(axis=1)
        chance, days = self.sample.share(recovered, self.sample["days"]), self.sample["days"].sum()
        if recovered.sum() == days and (late := self._chance_of_running_late()) < 1 - chance.value:
            chance = Estimate(1 - late, late, interval=(1 - late, 1.0), caveat=AlwaysInGoodTime(days))
        # The precision is absolute, since no run could find a chance near 0 to a small relative error.
        return replace(chance, floor=1.0 if chance.caveat else _ROUGH_CHANCE)

    def _chance_of_running_late(self) -> float:
        """An upper bound, by the one-sided Chebyshev inequality. Counting alone would take hundreds of runs.

        A few runs tell the deviation only where the time hardly varies, as when a large backlog drains.
        """
        if not self.facts.calm_time or self.sample["days"].sum() < _RUNS_FOR_A_DEVIATION:
            return 1.0
        mean = self.recovery_time.mean()
        deviation = self.whole.with_unseen(self.recovery_time.std(), _DEVIATION).bounds[1]
        spare = self.facts.calm_time - mean.bounds[1]
        is_regular = 0 < deviation <= _REGULAR * mean.value
        return deviation**2 / (deviation**2 + spare**2) if is_regular and spare > 0 else 1.0

    @cached_property
    def recovery_time(self) -> Law:
        if not self.sample["recovery"].any():
            return AbsentLaw("the system never recovered within the horizon")
        return self.sample.timer_law(["recovery"], self.facts.edges[-1])

    @cached_property
    def drain_time(self) -> Law:
        """A backlog that outlasts the horizon counts as that long."""
        return self.sample.timer_law(["drain"], 0.0)

    def _of_drain_time(self, metric: Metric) -> Estimate:
        estimate, undrained = statistic(self.drain_time, metric), self.sample["undrained"].sum()
        if not undrained or (metric.share and estimate.bounds[1] < self.facts.edges[-1]):
            return estimate
        least = 0.0 if metric.statistic == "std" else min(estimate.bounds[0], self.facts.edges[-1])
        return drain_time_above(least, undrained / self.sample["days"].sum())

    def measure(self, metric: Metric, interval: int | None) -> Estimate:
        if metric.law == "recovery_time":
            return statistic(self.recovery_time, metric)
        if metric.law == DRAIN_TIME.name:
            return self._of_drain_time(metric)
        if metric.name == "work_left":
            return self._work_left
        return (
            self.recovery_probability
            if metric.name == "recovery_probability"
            else super().measure(metric, interval)
        )

    @property
    def _work_left(self) -> Estimate:
        """At the station where the share is highest. In a line for tokens, each visit counts alike."""
        (waiting, work), day = self.sample["left"].transpose(1, 0, 2), self.whole.sample
        visits, served, done = (day[name].sum(axis=1) for name in ("admitted", "served", "work_sum"))
        usual_work = done.sum(axis=0) / np.maximum(served.sum(axis=0), 1)
        left = np.where(usual_work > 0, work / np.maximum(usual_work, 1e-300), waiting)
        at = int(np.argmax(left.sum(axis=0) / np.maximum(visits.sum(axis=0), 1) - ~visits.any(axis=0)))
        return self.sample.share(np.minimum(left, visits)[:, at], visits[:, at])

    def law(self, name: str) -> Law:
        if name == DRAIN_TIME.name:
            return self.drain_time
        return self.recovery_time if name == "recovery_time" else super().law(name)

    @property
    def main(self) -> list[str]:
        main = super().main if self._usual is None else [*super().main, "recovery_probability"]
        if not self.drain_time.mean().value:
            return main
        has_arrivals = self.sample["arrived"].sum() >= self.sample["days"].sum()
        return [*main, "drain_time_mean"] if has_arrivals else ["drain_time_mean"]

    @property
    def minor(self) -> list[str]:
        mostly_recovers = self._usual is not None and self.recovery_probability.value > 0.5
        return [*super().minor, "recovery_time_mean"] if mostly_recovers else super().minor

    def caveats(self) -> list[Finding]:
        caveats = super().caveats()
        if self._usual is not None:
            caveats += recovery_caveats(self.recovery_probability)
            if is_level_in_doubt(self._usual):
                caveats.append(RecoveryLevelInDoubt(self._usual.value))
        return [*caveats, NeverServed()] if self.sample["stranded"].any() else caveats

    def findings(self) -> list[Finding]:
        findings = []
        if self._usual is not None:
            findings = recovery_findings(
                self.recovery_probability, self.recovery_time.mean(), self._usual.value
            )
        return [*findings, Shortened(self._shortened)] if self._shortened else findings

    def details(self) -> dict[str, Any]:
        return {} if self._usual is None else {"recovery_level": int(self._usual.value)}


class BrokenDays(SolutionOverTime, SimulatedSolution):
    """A stretch of time that could not be run, because its backlog has no bound."""

    stable = False

    def __init__(self, sample: Sample, facts: TimeFacts, start: str) -> None:
        super().__init__(sample)
        self.facts, self._start = facts, start

    @property
    def main(self) -> list[str]:
        return []

    @property
    def instability(self) -> Finding:
        return NoSteadyState(self._start)

    def measure(self, metric: Metric, interval: int | None) -> Estimate:
        return Estimate.undefined("the system is overloaded")

    def is_cheap(self, metric: Metric) -> bool:
        return not metric.by_interval and super().is_cheap(metric)
