"""A simulated network: its metrics, what its run may have missed, and whether it broke down."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.display import joined
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import Notice
from qplan.models.network.overload import certain_breakdown
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.models.network.simulation.heavy_tails import HeavyTails
from qplan.models.network.simulation.readings import FlowReadings, StationReadings, StepReadings
from qplan.models.network.simulation.unseen import Unseen
from qplan.models.network.simulation.watch import RETRYING
from qplan.models.network.solution import Breakdown, NetworkSolution, TimeSpent
from qplan.models.network.system import Flow, Node, Part, Step
from qplan.simulation.blind_spots import widened
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.statistics import Sample

_RARE_FLOW = 0.01  # of all requests. A long run is not worth making for the sake of a rarer one.
_COMMON_FAILURE = 0.02  # a failure share above this is worth running on for, to make it precise
_TOO_RARE = Estimate(
    math.nan,
    math.inf,
    interval=(0.0, math.inf),
    notice=Notice("rare-input", "not known, because the run was too short to see so rare a flow or step"),
)


class SimulatedNetwork(NetworkSolution, SimulatedSolution):
    def __init__(self, chart: Chart, sample: Sample) -> None:
        super().__init__(sample)
        self.demand, self._chart = chart.demand, chart

    def of(self, part: Part) -> object:
        if isinstance(part, Step):
            return StepReadings(self.sample, part)
        return self._station(part) if isinstance(part, Node) else self._flows(part)

    def _station(self, node: Node) -> StationReadings:
        return StationReadings(self._chart, self.sample, node)

    def _flows(self, flows: tuple[Flow, ...]) -> FlowReadings:
        return FlowReadings(self._chart, self.sample, flows)

    def time_spent(self, flow: Flow) -> list[TimeSpent]:
        return self._flows((flow,)).time_spent()

    @cached_property
    def breakdown(self) -> Breakdown | None:
        deadlocked, growing = (self.sample[name].sum(axis=0) for name in ("deadlocked", "growing"))
        return certain_breakdown(self.demand) or self.breakdown_of(deadlocked, growing)

    def breakdown_of(self, deadlocked: Floats, growing: Floats) -> Breakdown | None:
        nodes = self.demand.system.nodes
        if stuck := tuple(node for node, mark in zip(nodes, deadlocked, strict=False) if mark):
            names = joined([node.name for node in stuck])
            wanted = "another of its tokens" if len(stuck) == 1 else "a token of one of the others"
            reason = f"a deadlock at {names}, where every token is held by a visit that waits for {wanted}"
            return Breakdown(stuck, reason, is_deadlock=True)
        if not growing.any():
            return None
        node = nodes[int(np.argmax(growing[:RETRYING]))]
        if growing[RETRYING]:
            return Breakdown((node,), f"{node.name} cannot keep up, so ever more requests are retrying")
        return Breakdown((node,), f"the backlog at {node.name} grows without end")

    @property
    def main(self) -> list[str]:
        if not self.stable:
            return []
        return ["utilization", "throughput", *(f"{flow.name}.sojourn_mean" for flow in self._common_flows)]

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
        """The interval allows for what the run has not seen: rare values of the inputs, and rare steps."""
        estimate = self.measured(metric)
        if not self.stable:
            return estimate
        part, law = self.part_of(metric.law or metric.name), metric.law.rpartition(".")[2]
        if math.isnan(estimate.value) and self._unseen.is_rare(part):
            return _TOO_RARE
        order = {"mean": 1, "std": 2}.get(metric.statistic, 0)
        index = self._heavy_tails.tail_index(part, law) if order else math.inf
        if index <= order and not (self.sample.has_end or self.demand.system.logs):
            return Estimate.infinite("a heavy tail among the inputs makes it so")
        spots = self._unseen.blind_spots(part, is_length=law in ("sojourn", "elapsed", "requests"))
        if order and not estimate.notice and any(spot.tail_index <= 2 * order + 1 for spot in spots):
            message = "the interval is likely too narrow, because of a heavy tail among the inputs"
            estimate = replace(estimate, notice=Notice("heavy-tail", message))
        return widened(
            estimate, replace(metric, law=law), spots, self.law(metric.law) if metric.share else None
        )

    @cached_property
    def _unseen(self) -> Unseen:
        return Unseen(self._chart, self.sample)

    @cached_property
    def _heavy_tails(self) -> HeavyTails:
        def busy(node: Node, resource: str) -> float:
            station = self._station(node)
            return float(station.busy(resource).sum() / station.time.sum()) / node.copies

        return HeavyTails(self.demand, busy)

    @property
    def telling(self) -> tuple[str, ...]:
        return "utilization", "throughput", "sojourn_mean", *["failure"] * self.demand.system.can_fail

    def notices(self) -> list[Notice]:
        if not self.stable or not (nodes := Deadlocks(self._chart).possible):
            return []
        message = (
            "the network can deadlock, though this run did not: visits hold a token of"
            f" {joined([n.name for n in nodes])}"
            " while they wait for a further one. Give the line a `patience`, or let fewer in at once"
        )
        return [Notice("deadlock", message)]
