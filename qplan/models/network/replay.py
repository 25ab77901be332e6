"""A network in which a flow comes from a log. The other flows send for as long as the logs last."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import Notice
from qplan.engine.run import Run
from qplan.models.network.demand import OfferedWork
from qplan.models.network.simulation import plan
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.models.network.simulation.solution import SimulatedNetwork
from qplan.models.network.solution import Breakdown
from qplan.simulation.replay.on_engine import Replayer, session_starts
from qplan.simulation.replay.plain import METHOD
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Sources
from qplan.simulation.statistics import Tallies


def logged_sources(demand: OfferedWork) -> Sources:
    """The network's sources, where each flow from a log starts its tasks at the logged times."""
    system, sources = demand.system, plan.sources_of(demand)
    by_flow = dict(sources.by_flow)
    for number, flow in enumerate(system.flows):
        if flow.log:
            recording = flow.log.recording
            times = recording.times if recording.thinks is None else session_starts(recording)
            by_flow[number] = replace(by_flow[number], logged_times=times)
    return replace(sources, by_flow=by_flow)


def replayer(demand: OfferedWork) -> Replayer:
    system, chart = demand.system, Chart(demand)
    span = max(log.recording.span for log in system.logs)
    return _NetworkReplayer(
        chart.layout,
        replace(logged_sources(demand), end=span),
        partial(_Replayed, chart),
        plan.event_rate(demand) * span,
        span,
        any(log.recording.thinks is not None for log in system.logs),
        chart,
    )


@dataclass(frozen=True, eq=False)
class _NetworkReplayer(Replayer):
    chart: Chart

    def whole(self, run: Run, replication: Replication) -> Tallies:
        tallies, stuck = super().whole(run, replication), Deadlocks(self.chart).found(run.state)
        return {**tallies, "deadlocked": np.array([node in stuck for node in self.chart.demand.system.nodes])}


class _Replayed(SimulatedNetwork):
    """A log has an end, so no backlog grows for ever."""

    @property
    def method(self) -> str:
        return METHOD

    @cached_property
    def breakdown(self) -> Breakdown | None:
        return self.breakdown_of(self.sample["deadlocked"].sum(axis=0), np.zeros(1))

    def estimate(self, metric: Metric) -> Estimate:
        return self.measured(metric)

    def collapse_notices(self) -> list[Notice]:
        return []
