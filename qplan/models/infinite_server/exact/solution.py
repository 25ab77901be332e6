"""The exact answer for an infinite-server system.

Each stream has a `History`, which gives a `CountedStream` for any time. A `Population` joins the streams, and
a `PopulationLaw` inverts their transform. `counted_stream.py` has the equation and its source.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, NoExactMethodError
from qplan.core.findings import Caveat, Finding
from qplan.core.findings.omissions import CostlyMetric
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import LISTED_TAIL, count_between
from qplan.core.metrics.over_time import extreme_of
from qplan.core.metrics.solution import Series, Solution, statistic
from qplan.models.infinite_server.ages import Ages
from qplan.models.infinite_server.exact.counted_stream import CountedStream
from qplan.models.infinite_server.exact.history import BUSY, SERVED, History
from qplan.models.infinite_server.exact.laws import PopulationLaw
from qplan.models.infinite_server.exact.limits import MAX_WORK, WorkMeter
from qplan.models.infinite_server.exact.phases import Phases
from qplan.models.infinite_server.exact.population import Cutoff, Population
from qplan.models.infinite_server.metrics import METRICS, column_name, joint_order
from qplan.models.infinite_server.system import System
from qplan.processes.arrivals import FiniteSource, MarkovStream, ScheduledStream, Stream

_UNASKED_WORK = MAX_WORK / 4  # the most to spend on percentiles over time that nobody asked for
_JOINT_MARGIN = 4  # spare rows and columns, so that less of the tail wraps round
_JOINT_AXES = ("busy", "served", "phase")


class TransientSolution(Solution):
    def __init__(self, system: System) -> None:
        self._times, self._periodic, self._meter = system.times, system.periodic, WorkMeter()
        self._horizon = float(self._times[-1])
        span = math.inf if system.periodic else self._horizon
        ages = Ages(system.service, span)
        self._peak_chance = float(system.service.survival(np.zeros(1))[0])
        self._histories = [
            History(Phases(_markov(stream), system.periodic), ages, system.periodic, span, self._meter)
            for stream in system.arrivals.streams
        ]
        self._columns: dict[str, list[Estimate]] = {}
        self._shares: dict[str, float] = {}
        self._notices: set[Caveat] = set()

    @property
    def method(self) -> str:
        return "generating function, integrated over arrival times"

    def _population(
        self, time: float, streams: list[CountedStream], truncated_mean: list[float], cutoffs: list[Cutoff]
    ) -> Population:
        absolute_error = sum(history.absolute_error(time) for history in self._histories) if streams else 0.0
        relative = max(history.relative_error for history in self._histories)
        return Population(streams, np.array(truncated_mean), absolute_error, relative, self._meter, cutoffs)

    def _truncated_mean(self, time: float) -> float:
        return sum(history.truncated_mean(time) for history in self._histories)

    def _busy_at(self, time: float) -> PopulationLaw:
        streams = [history.busy(time) for history in self._histories if time or self._periodic]
        cutoffs: list[Cutoff] = [history.poisson_beyond for history in self._histories]
        return PopulationLaw(
            self._population(time, streams, [self._truncated_mean(time)], cutoffs), BUSY, self._peak_chance
        )

    @cached_property
    def _both(self) -> Population:
        streams = [history.busy_and_served(self._horizon) for history in self._histories]
        staying = self._truncated_mean(self._horizon)
        return self._population(
            self._horizon, streams, [staying, max(self._truncated_mean(0.0) - staying, 0.0)], []
        )

    @cached_property
    def busy(self) -> PopulationLaw:
        return self._busy_at(self._horizon)

    @cached_property
    def served(self) -> PopulationLaw:
        return PopulationLaw(self._both, SERVED, 1.0)

    @property
    def served_busy_covariance(self) -> Estimate:
        return self._both.covariance()

    @property
    def peak_time(self) -> Estimate:
        """The first time at which the mean cannot be told from its highest."""
        means = self._column(METRICS.find("busy_mean"))
        top = max(mean.bounds[0] for mean in means)
        return Estimate(float(self._times[np.argmax([mean.bounds[1] >= top for mean in means])]))

    def _column(self, metric: Metric) -> list[Estimate]:
        """A statistic of `busy` at each time. No law is kept, so percentiles are all read in one pass."""
        name = column_name(metric)
        if name not in self._columns:
            if metric.statistic == "percentile":
                self._shares[name] = metric.share
                self._read_percentiles()
            else:
                self._columns[name] = [statistic(self._busy_at(time), metric) for time in self._times]
        return self._columns[name]

    def _read_percentiles(self) -> None:
        usual = {each.name: each.share for each in METRICS.defaults() if each.share and not each.extreme}
        wanted = {name: share for name, share in (usual | self._shares).items() if name not in self._columns}
        laws = map(self._busy_at, self._times)
        rows = [[law.mean(), *(_plotted(law, share) for share in wanted.values())] for law in laws]
        self._columns |= zip(("busy_mean", *wanted), map(list, zip(*rows, strict=True)), strict=True)

    def estimate(self, metric: Metric) -> Estimate:
        if not metric.extreme:
            if metric.law == "busy" and metric.share:
                self._shares[metric.name] = metric.share
            return super().estimate(metric)
        column = self._column(metric)
        if metric.statistic != "percentile":
            return extreme_of(column, "max")
        floor = max(each.bounds[0] for each in column)
        for index in sorted(range(len(column)), key=lambda index: -column[index].value):
            if column[index].error and column[index].bounds[1] > floor:
                column[index] = self._busy_at(self._times[index]).percentile(metric.share)
                floor = max(floor, column[index].bounds[0])
        low, value, high = np.max([(each.bounds[0], each.value, each.bounds[1]) for each in column], axis=0)
        return count_between(int(value), int(low), int(high))

    @cached_property
    def _series_laws_are_cheap(self) -> bool:
        before = self._meter.spent
        probes = self._times[[len(self._times) // 3, -1]]
        for time in probes:
            _plotted(self._busy_at(time), 0.99)
        return (self._meter.spent - before) / len(probes) * len(self._times) <= _UNASKED_WORK

    def is_cheap(self, metric: Metric) -> bool:
        if not (metric.extreme and metric.share) or column_name(metric) in self._columns:
            return True
        if not self._series_laws_are_cheap:
            self._notices.add(CostlyMetric(metric.name))
        return self._series_laws_are_cheap

    def series(self, metrics: list[Metric]) -> Series:
        means = np.array([each.value for each in self._column(METRICS.find("busy_mean"))])
        columns = {"time": self._times, "busy_mean": means}
        for metric in sorted((m for m in metrics if m.law == "busy"), key=lambda metric: metric.share):
            if (name := column_name(metric)) in self._columns:
                columns[name] = np.array([each.value for each in self._columns[name]])
        arrivals = [sum(each.arrivals(*span) for each in self._histories) for span in pairwise(self._times)]
        return Series(
            columns | {"served_mean": np.maximum(np.cumsum([0.0, *arrivals]) + means[0] - means, 0)}
        )

    def joint(self, first: str, second: str) -> Floats:
        busy_first = joint_order(first, second)
        table = self._joint_table(by_phase=False)[:, :, 0]
        return table if busy_first else table.T

    def _joint_table(self, by_phase: bool) -> Floats:
        rows, columns = (len(law.probabilities()) for law in (self.busy, self.served))
        return self._both.joint(rows + _JOINT_MARGIN, columns + _JOINT_MARGIN, by_phase)[:rows, :columns]

    def states(self, axes: tuple[str, ...]) -> Iterable[tuple[list[Any], float]] | None:
        """The joint law with the arrivals' phase at the horizon, likeliest first. Phases count from 0."""
        if "phase" not in axes:
            return None
        if len(set(axes) & set(_JOINT_AXES)) < len(axes):
            raise InputError(f"there is no joint law of {', '.join(axes)}", "write --joint served,busy,phase")
        table = np.moveaxis(
            self._joint_table(by_phase=True), [*map(_JOINT_AXES.index, axes)], range(len(axes))
        )
        table = table.sum(axis=tuple(range(len(axes), table.ndim)))
        order = np.argsort(-table, axis=None, kind="stable")[: np.count_nonzero(table > LISTED_TAIL)]
        states = np.transpose(np.unravel_index(order, table.shape))
        return zip(states.tolist(), table.ravel()[order].tolist(), strict=True)

    def caveats(self) -> list[Finding]:
        return list(self._notices)


def _plotted(law: PopulationLaw, share: float) -> Estimate:
    """A percentile for the series, which may be off by one for each thousand in the mean.

    `estimate` refines the highest one further.
    """
    return law.percentile(share, tolerance=int(law.mean().value / 1000))


def _markov(stream: Stream) -> MarkovStream | ScheduledStream:
    if isinstance(stream, MarkovStream | ScheduledStream):
        return stream
    if isinstance(stream, FiniteSource):
        hint = "use poisson arrivals if only a small share of the sources is ever busy"
        raise NoExactMethodError("a finite source has no exact method in this model", hint, ("arrivals",))
    hint = "use erlang, hyperexponential or phase-type gaps"
    raise NoExactMethodError("these arrivals have no Markov description", hint, ("arrivals",))
