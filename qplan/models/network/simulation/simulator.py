"""The long-run simulator of a network."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.models.network.demand import OfferedWork, plain_time
from qplan.models.network.simulation import plan
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.settling import Settling, settle
from qplan.models.network.simulation.solution import SimulatedNetwork
from qplan.models.network.simulation.watch import Watch, WatchedPath
from qplan.simulation.by_interval import in_a_cycle
from qplan.simulation.simulator import LongRunSimulator, Replication, SamplePath, SimulatedSolution
from qplan.simulation.statistics import Sample, Tallies

_CONTROLLED_STATIONS = 3  # the busiest ones, whose surplus of work serves as a control variate
_LEAST_SPACING = 1 << 13  # events between two looks at the backlog


class _BrokenDown:
    """A path of a network that is known to have no long run."""

    def __init__(self, growing: Floats, deadlocked: Floats) -> None:
        self._tallies = {"growing": growing, "deadlocked": deadlocked}

    def measure_until(self, end: float) -> Tallies:
        return self._tallies


class NetworkSimulator(LongRunSimulator):
    def __init__(self, demand: OfferedWork) -> None:
        self._demand = demand
        self._watch = watch = Watch(Chart(demand), plan.sources_of(demand), plan.event_rate(demand))
        if demand.overloads:
            unmarked = np.zeros(len(watch.can_grow))
            self._settling = Settling(0.0, watch.event_rate, breakdown=(unmarked, unmarked))
        elif demand.is_plain:
            self._settling = Settling(plan.warm_up(demand), watch.event_rate)
        else:
            self._settling = settle(watch, plan.warm_up(demand))
        self.warm_up, self.event_rate = self._settling.warm_up, self._settling.event_rate
        self.requests_to_settle = self._settling.requests
        self.events_to_plan = self.requests_to_settle * watch.event_rate / sum(demand.rates.values())
        self._clump = plan.clump(demand)
        busiest = [load.node for load in demand.loads() if load.resource == "servers"]
        self._controlled = [watch.chart.servers[node] for node in busiest[:_CONTROLLED_STATIONS]]

    @property
    def period(self) -> float | None:
        return None if self._settling.breakdown else self._watch.sources.together.arrivals.period

    @property
    def shortest_time(self) -> float:
        return min(
            filter(None, (plain_time(flow.request) for flow in self._demand.system.flows)), default=np.inf
        )

    @property
    def clump(self) -> float:
        return self._clump

    def start(self, replication: Replication) -> SamplePath:
        if self._settling.breakdown:
            return _BrokenDown(*self._settling.breakdown)
        spacing = max(self.warm_up / 4, _LEAST_SPACING / self.event_rate)
        return WatchedPath(self._watch, replication, 1e300 if self._demand.is_plain else spacing)

    def controls(self, batch: Tallies) -> list[float]:
        """The surplus of work at the busiest stations, and that of arrivals."""
        if self._settling.breakdown:
            return []
        surplus, work = (
            batch[name][:, self._controlled].sum(axis=0) for name in ("work_surplus", "work_sum")
        )
        time, begun = batch["time"][:, 0].sum(), batch["begun"].sum(axis=0)
        known = {flow: rate for flow, own in self._watch.sources.by_flow.items() if (rate := own.known_rate)}
        flows = self._demand.system.flows
        arrivals = sum(
            (begun[flow] - rate * time) * plain_time(flows[flow].request) for flow, rate in known.items()
        )
        return [*np.where(np.abs(surplus) > 1e-9 * work, surplus, 0.0), arrivals]

    def requests_in(self, tallies: Tallies) -> float:
        return float(np.sum(tallies.get("begun", 0.0)))

    def run_details(self, details: dict[str, Any], solution: SimulatedSolution) -> dict[str, Any]:
        details = details | {"requests": round(details.get("requests", 0) + self.requests_to_settle)}
        if solution.stable:
            return details
        per_request = self._watch.event_rate / sum(self._demand.rates.values())
        paths = int(self.requests_to_settle > 0) if self._settling.breakdown else details["replications"]
        return details | {
            "events": round(details["requests"] * per_request),
            "replications": paths,
            "stopped_by": "breakdown",
        }

    def solution(self, sample: Sample) -> SimulatedSolution:
        reader = partial(SimulatedNetwork, self._watch.chart)
        return reader(sample) if self._settling.breakdown else in_a_cycle(sample, reader, self._watch.sources)
