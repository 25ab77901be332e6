"""A simulated network: its metrics, what its run may have missed, and whether it broke down."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.findings import Finding
from qplan.core.findings.networks import CanDeadlock, Deadlock, GrowingBacklog
from qplan.core.findings.values import RarePart
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.models.network.overload import certain_breakdown
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.models.network.simulation.heavy_tails import HeavyTails
from qplan.models.network.simulation.readings import (
    StepReadings,
    flow_facts,
    scaling_of,
    station_facts,
    time_spent,
)
from qplan.models.network.simulation.unseen import Unseen
from qplan.models.network.solution import Breakdown, NetworkSolution, Scaling, TimeSpent
from qplan.models.network.system import Flow, Node, Part, Step
from qplan.simulation.blind_spots import BlindSpot
from qplan.simulation.readings import FlowReadings, StationReadings
from qplan.simulation.solution import ProgramSolution
from qplan.simulation.statistics import Sample

_RARE_FLOW = 0.01  # of all requests. A long run is not worth making for the sake of a rarer one.
_COMMON_FAILURE = 0.02  # a failure share above this is worth running on for, to make it precise
_TOO_RARE = Estimate(math.nan, math.inf, interval=(0.0, math.inf), caveat=RarePart())


class SimulatedNetwork(NetworkSolution, ProgramSolution):
    def __init__(self, chart: Chart, sample: Sample) -> None:
        super().__init__(sample)
        self.demand, self._chart = chart.demand, chart
        self._stations: dict[Node, StationReadings] = {}

    @property
    def has_log(self) -> bool:
        return bool(self.demand.system.logs)

    def of(self, part: Part) -> object:
        if isinstance(part, Step):
            return StepReadings(self.sample, part)
        if isinstance(part, Node):
            return self._station(part)
        return FlowReadings(self.sample, [flow_facts(self._chart, flow) for flow in part])

    def _station(self, node: Node) -> StationReadings:
        if node not in self._stations:
            self._stations[node] = StationReadings(self.sample, station_facts(self._chart, node))
        return self._stations[node]

    def time_spent(self, flow: Flow) -> list[TimeSpent]:
        return time_spent(self._chart, self.sample, flow)

    def scaling(self, node: Node) -> Scaling:
        return scaling_of(self._chart, self.sample, node)

    @cached_property
    def breakdown(self) -> Breakdown | None:
        """A day or a log has an end, so no backlog grows for ever. In a day, a deadlock only strands some."""
        if self.sample.has_end:
            return None
        if not self.has_log and (certain := certain_breakdown(self.demand)):
            return certain
        if "deadlocked" in self.sample and self.sample["deadlocked"].any():
            marked = map(self._chart.node_at, np.flatnonzero(self.sample["deadlocked"].any(axis=0)).tolist())
            stuck = tuple(node for node in marked if node in Deadlocks(self._chart).cycles)
            return Breakdown(stuck, Deadlock([node.name for node in stuck]))
        if "growing" not in self.sample or not self.sample["growing"].any():
            return None
        *by_station, by_retries = self.sample["growing"].sum(axis=0)
        node = self._chart.node_at(int(np.argmax(by_station)))
        return Breakdown((node,), GrowingBacklog(node.name, of_retries=bool(by_retries)))

    @property
    def main(self) -> list[str]:
        if not self.stable:
            return []
        replicas = [f"{node.name}.replicas_mean" for node in self.demand.system.autoscaled]
        times = [f"{flow.name}.sojourn_mean" for flow in self._common_flows]
        return ["utilization", "throughput", *replicas, *times]

    @property
    def minor(self) -> list[str]:
        if not self.stable:
            return []
        failures = [f"{flow.name}.failure" for flow in self._common_flows]
        nodes = [node for node in self.demand.system.nodes if self._station(node).is_waiting_common]
        common = [name for name in failures if self.scalar(name).value > _COMMON_FAILURE]
        return [*common, *(f"{node.name}.wait_mean" for node in nodes)]

    @cached_property
    def _common_flows(self) -> list[Flow]:
        answered = self.sample["answered"].sum(axis=(0, 1))
        begun = self.sample["begun"].sum()
        return [
            flow
            for flow, own in zip(self.demand.system.flows, answered, strict=True)
            if own >= _RARE_FLOW * begun
        ]

    def estimate(self, metric: Metric) -> Estimate:
        if not self.stable:
            return self.measured(metric)
        estimate = super().estimate(metric)
        is_unseen = math.isnan(estimate.value) and not self.sample.is_exact
        return _TOO_RARE if is_unseen and self._unseen.is_rare(self._part_of(metric)) else estimate

    def _part_of(self, metric: Metric) -> Part:
        return self.part_of(metric.law or metric.name)

    def tail_index(self, metric: Metric) -> float:
        return HeavyTails(self.demand, self._station).tail_index(
            self._part_of(metric), metric.law.rpartition(".")[2]
        )

    def blind_spots_of(self, metric: Metric) -> list[BlindSpot]:
        is_length = metric.law.rpartition(".")[2] in ("sojourn", "elapsed", "requests")
        return self._unseen.blind_spots(self._part_of(metric), is_length)

    @cached_property
    def _unseen(self) -> Unseen:
        return Unseen(self.demand, self.sample, self._station)

    @property
    def display_columns(self) -> tuple[str, ...]:
        columns: tuple[str, ...] = "utilization", "throughput", "sojourn_mean"
        if autoscaled := self.demand.system.autoscaled:
            kinds = "replicas_mean", "replicas_ready"
            columns = (
                "utilization",
                *(f"{node.name}.{kind}" for node in autoscaled for kind in kinds),
                "sojourn_mean",
            )
        return (*columns, "failure") if self.demand.system.can_fail else columns

    def caveats(self) -> list[Finding]:
        nodes = Deadlocks(self._chart).possible if self.stable else []
        return [CanDeadlock([node.name for node in nodes])] if nodes else []
