"""The metrics of flows, of a station and of a step, from the engine's tallies."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, FixedLaw, Law
from qplan.models.network.demand import plain_time
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.solution import TimeSpent
from qplan.models.network.system import Flow, Node, Step
from qplan.simulation.memory import biased_mean
from qplan.simulation.statistics import Sample

_ZERO = Estimate(0.0)
SLOWEST = 0.01  # the share of requests whose time is broken down as the slowest


class Tallied:
    def __init__(self, chart: Chart, sample: Sample) -> None:
        self.chart, self.sample = chart, sample

    def total(self, name: str, columns: list[int]) -> Floats:
        """A tally for each batch, summed over the stations or flows with these numbers."""
        return np.asarray(self.sample[name][:, :, columns].sum(axis=(1, 2)))

    @cached_property
    def time(self) -> Floats:
        return self.total("time", [0])


class FlowReadings(Tallied):
    def __init__(self, chart: Chart, sample: Sample, flows: tuple[Flow, ...]) -> None:
        super().__init__(chart, sample)
        self._flows = flows

    def _total(self, name: str, flows: tuple[Flow, ...] = ()) -> Floats:
        return self.total(name, [self.chart.demand.system.flows.index(flow) for flow in flows or self._flows])

    def ended(self, flows: tuple[Flow, ...] = ()) -> Floats:
        return self._total("answered", flows) + self._total("failed", flows)

    @cached_property
    def sojourn(self) -> Law:
        return self.sample.timer_law([f"{flow.name} sojourn" for flow in self._flows])

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self._total("answered"), self.time)

    @property
    def failure(self) -> Estimate:
        requests = [flow.request for flow in self._flows]
        can_fail = any(each.can_fail and not (each.retry and each.retry.is_endless) for each in requests)
        if not (can_fail or self._total("failed").any()):
            return _ZERO
        return self.sample.share(self._total("failed"), self.ended())

    @property
    def attempts_mean(self) -> Estimate:
        if not any(flow.request.retry for flow in self._flows):
            return Estimate(1.0)
        estimate = self.sample.ratio(self._total("attempts"), self.ended())
        if estimate.value > 1 + 1e-12 or self.sample.is_exact or not estimate.exists:
            return estimate
        unseen = self.sample.unseen_share(float(self.ended().sum()))
        return Estimate(1.0, unseen, interval=(1.0, 1 + unseen))

    @property
    def service_level(self) -> Estimate:
        """Over the flows that have a time to answer within."""
        flows = tuple(flow for flow in self._flows if flow.answer_within is not None)
        return self.sample.share(self._total("answered_in_time", flows), self.ended(flows))

    def time_spent(self) -> list[TimeSpent]:
        """Where the time of a single flow goes, on average and for its slowest requests.

        Requests are tallied in bands of response time. The slowest are the top bands, and as much of the next
        band as makes up their share.
        """
        (flow,), parts = self._flows, self.chart.parts
        first = sum(len(parts[other]) + 1 for other in list(parts)[: list(parts).index(flow)])
        bands = self.sample.total(self.sample["time_spent"])[::-1, first : first + len(parts[flow]) + 1]
        counts, sums = bands[:, 0], bands[:, 1:]
        if not counts.any():
            return []
        slower = np.cumsum(counts) - counts
        taken = np.clip((SLOWEST * counts.sum() - slower) / np.maximum(counts, 1e-100), 0, 1)
        means, slowest = sums.sum(axis=0) / counts.sum(), taken @ sums / (taken @ counts)
        rows = zip(parts[flow], means.tolist(), slowest.tolist(), strict=True)
        return [TimeSpent(*row) for row in rows if row[1] > 1e-9 * means.sum()]


class StationReadings(Tallied):
    def __init__(self, chart: Chart, sample: Sample, node: Node) -> None:
        super().__init__(chart, sample)
        self._node, self._visits = node, chart.demand.visits(node)
        self._door, self._servers = [chart.visited(node)], [chart.servers[node]]
        self._lines = sorted({*self._door, *self._servers})

    @cached_property
    def offered(self) -> Floats:
        return self.total("admitted", self._door) + self.total("refused", self._door)

    def busy(self, resource: str) -> Floats:
        return self.total("busy_time", self._door if resource == "tokens" else self._servers)

    def _occupancy(self, resource: str, count: float) -> Estimate:
        if math.isinf(count) or not self.busy(resource).any():
            return _ZERO
        staffed = self.total("server_time", self._door if resource == "tokens" else self._servers)
        return self.sample.share(self.busy(resource), staffed, self.offered)

    @property
    def occupancy(self) -> Estimate:
        return self._occupancy("servers", self._node.serving.servers)

    @property
    def token_occupancy(self) -> Estimate:
        return self._occupancy("tokens", self._node.tokens)

    @property
    def is_waiting_common(self) -> bool:
        return bool(self.total("waited", self._lines).sum() > 0.02 * self.offered.sum())

    def _timer_law(self, name: str, rare_length: float = math.inf) -> Law:
        if not self._visits:
            return AbsentLaw("no step visits the station")
        return self.sample.timer_law([f"{self._node.name} {name}"], rare_length)

    @cached_property
    def wait(self) -> Law:
        node = self._node
        if not (node.serving.can_wait or (node.has_tokens and node.token_room)):
            return FixedLaw(_ZERO)
        lengths = [
            biased_mean(each) if (each := call.step.service) else plain_time(call.step)
            for call in self._visits
        ]
        return self._timer_law("wait", max(lengths, default=0.0))

    @cached_property
    def sojourn(self) -> Law:
        return self._timer_law("sojourn")

    @cached_property
    def requests(self) -> Law:
        return self.sample.present_law(self._door[0], self.offered)

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self.total("served", self._door), self.time)

    @property
    def loss(self) -> Estimate:
        node = self._node
        most = min(node.token_room, node.serving.capacity, *(call.step.limit for call in self._visits))
        if math.isinf(most) and not node.can_vanish:
            return _ZERO
        return self.sample.share(self.total("refused", self._lines), self.offered)

    @property
    def abandonment(self) -> Estimate:
        node, calls = self._node, self._visits + self.chart.demand.services(self._node)
        can_give_up = node.token_patience or node.serving.patience or any(call.expires for call in calls)
        if not can_give_up or isinstance(self.wait, FixedLaw):
            return _ZERO
        let_in = self.offered - self.total("refused", self._lines)
        return self.sample.share(self.total("gave_up", self._lines), let_in)

    @property
    def wasted(self) -> Estimate:
        if not any(call.is_timed for call in self.chart.demand.services(self._node)):
            return _ZERO
        work = self.total("work_wasted", self._servers), self.total("work_sum", self._servers)
        return self.sample.share(*work, self.offered)


class StepReadings:
    def __init__(self, sample: Sample, step: Step) -> None:
        self.sojourn = sample.timer_law([f"{step.name} sojourn"])
        self.elapsed = sample.timer_law([f"{step.name} elapsed"])
