"""The metrics of a product-form network.

At each station a flow's mean time is in proportion to its work. So one factor for each flow and station gives
the mean length of every step.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, FixedLaw, Law
from qplan.models.network.demand import Call, OfferedWork
from qplan.models.network.exact import product_form
from qplan.models.network.exact.conditions import require_product_form
from qplan.models.network.solution import NetworkSolution, TimeSpent, delay_part, service_parts
from qplan.models.network.system import Flow, Node, Part, Step

_ZERO = Estimate(0.0)


def _only_simulated(what: str) -> NoExactMethodError:
    return NoExactMethodError(f"a network's {what} no exact method", "use --method simulate")


class _OnlyMean(Law):
    def __init__(self, mean: Estimate) -> None:
        self._mean = mean

    def mean(self) -> Estimate:
        return self._mean

    def std(self) -> Estimate:
        raise _only_simulated("deviations have")

    def percentile(self, share: float) -> Estimate:
        raise _only_simulated("percentiles have")


class _Stretch(NamedTuple):
    """The time that a unit of one flow's work takes at one station, and the part of it spent in line."""

    whole: float = 1.0
    waiting: float = 0.0


class ExactNetwork(NetworkSolution):
    breakdown = None

    def __init__(self, demand: OfferedWork) -> None:
        require_product_form(demand)
        self.demand, flows = demand, demand.system.flows
        self._closed = [flow for flow in flows if flow.users]
        nodes = [node for node in demand.system.nodes if node.is_contended and demand.work(node)]
        centres = [self._centre(node) for node in nodes]
        form = product_form.solve(
            centres, [flow.users for flow in self._closed], np.array([*map(self._time_alone, self._closed)])
        )
        self._error = form.relative_error
        self._rates = demand.rates | dict(zip(self._closed, form.throughputs, strict=True))
        self._laws = {node: each.law for node, each in zip(nodes, form.occupancies, strict=True)}
        self._stretch: dict[tuple[Flow, Node | None], _Stretch] = defaultdict(_Stretch)
        for node, centre, found in zip(nodes, centres, form.occupancies, strict=True):
            work = np.append(form.throughputs * centre.closed_work, centre.open_work)
            for flow in flows:
                kind = self._closed.index(flow) if flow.users else -1
                if work[kind]:
                    whole, waiting = found.present[kind], found.waiting[kind]
                    self._stretch[flow, node] = _Stretch(whole / work[kind], waiting / work[kind])

    @property
    def method(self) -> str:
        return "product form"

    def _centre(self, node: Node) -> product_form.Centre:
        def work(flow: Flow) -> float:
            own = [call for call in self.demand.services(node) if call.flow is flow]
            return sum(call.times * _own_time(call.step) for call in own) / node.copies

        open_work = sum(flow.arrivals.rate * work(flow) for flow in self.demand.system.flows if flow.arrivals)
        return product_form.Centre(node.serving, node.copies, open_work, np.array([*map(work, self._closed)]))

    def _time_alone(self, flow: Flow) -> float:
        assert flow.think
        return flow.think.mean + sum(
            call.times * _own_time(call.step)
            for call in self.demand.calls
            if call.flow is flow
            and not (call.step.service and call.step.within and call.step.within.is_contended)
        )

    def _length(self, flow: Flow, step: Step) -> float:
        """The mean time to do the step once."""
        own = _own_time(step) * (self._stretch[flow, step.within].whole if step.service else 1.0)
        return own + sum(inner.times * self._length(flow, inner) for inner in step.steps)

    def _ends(self, flow: Flow, step: Step, start: float) -> Iterator[tuple[Step, float]]:
        """The mean time from a request's arrival to the end of this step, and of each inside it."""
        length = self._length(flow, step)
        if step.repeat and step.repeat.mean:
            start += length * (step.repeat.mean + step.repeat.variance / step.repeat.mean - 1) / 2
        yield step, start + length
        for inner in step.steps:
            yield from self._ends(flow, inner, start)
            if step.is_sequence:
                start += inner.times * self._length(flow, inner)

    def _within(self, value: float) -> Estimate:
        return Estimate.within(value, self._error) if value else _ZERO

    def _mean(self, total: float, count: float) -> Law:
        if not count:
            return AbsentLaw("no request ever comes there")
        if total == float("inf"):
            return FixedLaw(Estimate.infinite("a heavy tail among the inputs makes it so"))
        return _OnlyMean(self._within(total / count))

    def _rate(self, call: Call) -> float:
        return self._rates[call.flow] * call.times

    def of(self, part: Part) -> object:
        if isinstance(part, Node):
            return self._of_node(part)
        if isinstance(part, Step):
            call = next(call for call in self.demand.calls if call.step is part)
            elapsed = dict(self._ends(call.flow, call.flow.request, 0.0))[part]
            happens = float(call.times > 0)
            return SimpleNamespace(
                sojourn=self._mean(self._length(call.flow, part), happens),
                elapsed=self._mean(elapsed, happens),
            )
        rate = sum(self._rates[flow] for flow in part)
        present = sum(self._rates[flow] * self._length(flow, flow.request) for flow in part)
        return SimpleNamespace(
            sojourn=self._mean(present, rate),
            throughput=self._within(rate),
            failure=_ZERO,
            attempts_mean=Estimate(1.0),
        )

    def _of_node(self, node: Node) -> object:
        visits, services = self.demand.visits(node), self.demand.services(node)
        rate = sum(map(self._rate, visits))
        present = sum(self._rate(call) * self._length(call.flow, call.step) for call in visits)
        waiting = sum(
            self._rate(call) * _own_time(call.step) * self._stretch[call.flow, node].waiting
            for call in services
        )
        law, servers = self._laws.get(node, np.ones(1)), node.serving.servers
        busy = float(law @ np.minimum(np.arange(len(law)), servers))
        cpu = (
            busy
            if node.is_contended
            else sum(self._rate(call) * _own_time(call.step) for call in services) / node.copies
        )
        return SimpleNamespace(
            occupancy=self._within(busy / servers).clipped(0, 1),
            cpu=self._within(cpu),
            **dict.fromkeys(("replicas_mean", "replicas_ready"), Estimate(float(node.copies))),
            wait=self._mean(waiting, rate) if node.serving.can_wait else FixedLaw(_ZERO),
            sojourn=self._mean(present, rate),
            requests=self._mean(present, 1.0),
            throughput=self._within(rate),
            **dict.fromkeys(("token_occupancy", "loss", "abandonment", "wasted", "throttled"), _ZERO),
        )

    def scalar(self, name: str) -> Estimate:
        if name.endswith("service_level") and self.has_deadline(name):
            raise _only_simulated("service level has")
        return super().scalar(name)

    def is_cheap(self, metric: Metric) -> bool:
        return not metric.is_law and metric.statistic in ("", "mean") and super().is_cheap(metric)

    def time_spent(self, flow: Flow) -> list[TimeSpent]:
        parts: dict[str, float] = defaultdict(float)
        for call in self.demand.calls:
            step, own = call.step, call.times * _own_time(call.step)
            if call.flow is flow and step.service and step.within:
                whole, waiting = self._stretch[flow, step.within]
                slowed = 0.0 if step.within.serving.is_steady else max(whole - waiting - 1, 0.0)
                shares = waiting, whole - waiting - slowed, slowed
                for name, share in zip(service_parts(step.within), shares, strict=True):
                    parts[name] += own * share
            elif call.flow is flow and step.delay:
                parts[delay_part(step)] += own
        return [TimeSpent(name, mean) for name, mean in parts.items() if mean]


def _own_time(step: Step) -> float:
    law = step.service or step.delay
    return law.mean if law else 0.0
