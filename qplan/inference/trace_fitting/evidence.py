"""What the traces show, once they are split by load and each service is read."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array
from qplan.inference.fitting.laws import rounded
from qplan.inference.trace_fitting.comparison import mean_of
from qplan.inference.trace_fitting.loads import Load, burst_factor, loads_of
from qplan.inference.trace_fitting.options import ServiceOptions
from qplan.inference.trace_fitting.stations import read_stations
from qplan.io.traces.reader import Traces

_STRAY = 0.01  # visits for each request
_SURE_WORK = 0.05  # the half-width of its 95% interval
_NO_SLOWER = 0.05  # by which a heavier load's times may be longer, and still give the laws


class Evidence:
    """`waits` are as for `read_stations`."""

    def __init__(
        self,
        traces: Traces,
        options: list[ServiceOptions],
        waits: Mapping[int, Sequence[float]] | None = None,
    ) -> None:
        self.traces, self.loads = traces, loads_of(traces)
        self.duration = sum(load.duration for load in self.loads)
        self.rate = float(traces.weights.sum()) / self.duration
        self.capacities, self.unloaded = read_stations(traces, options, self.loads, waits)

    @cached_property
    def typical(self) -> list[Load]:
        """Those that give the laws: the lightest, and the next ones until the unloaded times grow."""
        traces, unloaded = self.traces, self.unloaded
        times = traces.own_time.by_call - unloaded.taken_off + unloaded.transit
        by_request = np.bincount(traces.calls.request, times, len(times)).astype(float)[traces.requests.rows]
        lightest, *others = (
            mean_of(by_request[each.requests], traces.weights[each.requests]) for each in self.loads
        )
        is_slower = [
            each.value > (1 + _NO_SLOWER) * lightest.value + math.hypot(each.margin, lightest.margin)
            for each in others
        ]
        return self.loads[: 1 + [*is_slower, True].index(True)]

    @cached_property
    def is_typical(self) -> Array:
        """For each request."""
        return np.isin(
            np.arange(len(self.traces.weights)), np.concatenate([each.requests for each in self.typical])
        )

    def drop_stray_stations(self, visited: Collection[str]) -> None:
        """Those that the scenario does not visit, and that hardly any request did."""
        self.capacities = {
            station: each
            for station, each in self.capacities.items()
            if each.service.name in visited
            or len(self.traces.visits[station]) > _STRAY * len(self.traces.weights)
        }

    @cached_property
    def unsure_work(self) -> dict[str, float]:
        """The share by which each limited station's mean work may be longer; unless all are sure."""
        traces, margins = self.traces, {}
        work, is_typical = (
            traces.own_time.by_call - self.unloaded.taken_off,
            self.is_typical[traces.request_of_call],
        )
        for station, each in self.capacities.items():
            rows = traces.visits[station][is_typical[traces.visits[station]]]
            if (
                each.is_limited
                and len(rows)
                and (mean := mean_of(work[rows], traces.call_weights[rows])).value > 0
            ):
                margins[each.service.name] = round(mean.margin / mean.value, 2)
        is_unsure = max(margins.values(), default=0.0) > _SURE_WORK
        return {name: margin for name, margin in margins.items() if margin} if is_unsure else {}

    @property
    def has_holes(self) -> bool:
        """Whether the rates leave out a notable part of the time."""
        return self.duration < 0.99 * self.traces.requests.span

    @cached_property
    def peak(self) -> float:
        return self.peak_of(self.loads)

    def scale_of(self, load: Load) -> float:
        return rounded(load.rate / self.rate, 3)

    def peak_of(self, loads: Sequence[Load]) -> float:
        """The highest `scale` among them, with its bursts."""
        peaks = (self.scale_of(each) * burst_factor(each, self.mean_response(each)) for each in loads)
        return rounded(max(peaks), 3)

    def mean_response(self, load: Load) -> float:
        return float(self.traces.responses[load.requests].mean())
