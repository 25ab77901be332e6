"""What the flows ask of each station, as far as that can be told without solving the network."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from qplan.core.findings.networks import Offered
from qplan.models.network.system import Flow, Node, Part, Step, System
from qplan.processes.logged import OnCores
from qplan.processes.station import is_overload

_MOST_IN_SERVICE_TRIED = 100_000  # in the search for the peak rate of servers that slow down


@dataclass(frozen=True)
class Call:
    """A step in its context: what the steps around it imply. `times` counts per request of its flow."""

    flow: Flow
    step: Step
    times: float = 1.0  # on average, if nothing fails
    sure_times: float = 1.0  # at the least, whatever fails
    is_capped: bool = False  # users or tokens further out bound how many are at this step at once
    expires: bool = False  # a timeout around it withdraws it
    is_timed: bool = False  # a timeout around it can pass
    holding: tuple[Node, ...] = ()  # the stations further out, whose visits last until this step ends
    in_background: bool = False  # the request does not wait for it

    @property
    def most_senders(self) -> float:
        """The users of its flow, where each waits for it."""
        return math.inf if self.in_background else self.flow.users or math.inf


@dataclass(frozen=True)
class Load:
    """Work offered to the servers, the tokens or the cores of a station, over their capacity."""

    node: Node
    resource: (
        str  # "servers", "tokens", or "cores": those of a CPU limit, or those that a log's workers share
    )
    value: float

    @property
    def offered(self) -> Offered:
        return Offered(self.node.name, self.resource, self.value)


class OfferedWork:
    def __init__(self, system: System) -> None:
        self.system = system
        self.calls = [
            call
            for flow in system.flows
            for call in _calls(
                Call(flow, flow.request, sure_times=float(not flow.users), is_capped=flow.users > 0)
            )
        ]

    def visits(self, node: Node) -> list[Call]:
        return [call for call in self.calls if call.step.at is node]

    def services(self, node: Node) -> list[Call]:
        return [call for call in self.calls if call.step.service and call.step.within is node]

    def calls_of(self, part: Part) -> list[Call]:
        """All that these flows, a visit to this station, or this step wait for."""
        if isinstance(part, tuple):
            return [call for call in self.calls if call.flow in part and not call.in_background]
        outer = [call.step for call in self.visits(part)] if isinstance(part, Node) else [part]
        inside = {step for each in outer for step in each.all_steps()}
        return [call for call in self.calls if call.step in inside]

    @cached_property
    def rates(self) -> dict[Flow, float]:
        """Each flow's rate of requests.

        For users it is an upper bound: their rate if nobody waited, or the most that a station can serve.
        """
        return {
            flow: flow.arrivals.rate if flow.arrivals else self._most_sent(flow) for flow in self.system.flows
        }

    def _most_sent(self, flow: Flow) -> float:
        assert flow.think
        bounds = [flow.users / (flow.think.mean + plain_time(flow.request))]
        for node in () if flow.request.can_fail else self.system.nodes:
            awaited = [call for call in self.services(node) if call.flow is flow and not call.in_background]
            if work := sum(call.times * _work(call) for call in awaited):
                bounds.append(node.copies * min(_peak_work_rate(node), node.cpu_limit) / work)
        return min(bounds)

    def visit_rate(self, node: Node) -> float:
        """Over all its replicas."""
        return sum(self._rate(call, sure=False) for call in self.visits(node))

    def work(self, node: Node, *, sure: bool = False) -> float:
        """The work that reaches one replica's servers in a unit of time."""
        return sum(self._rate(call, sure) * _work(call) for call in self.services(node)) / node.copies

    def cores(self, node: Node) -> float:
        """The most that one replica can use on average, where that is not set by its servers."""
        laws = [call.step.service for call in self.services(node)]
        cores = min([node.cpu_limit, *(law.cores for law in laws if isinstance(law, OnCores))])
        return cores if cores < node.serving.servers else math.inf

    def cpu(self, node: Node, *, sure: bool = False) -> float:
        """The part of `work` that is on the cores."""
        return sum(self._rate(call, sure) * _cpu(call) for call in self.services(node)) / node.copies

    def holders(self, node: Node, *, sure: bool = False) -> float:
        """The mean number of visits inside one replica, if they never wait."""
        hold = _least_hold if sure else plain_time
        return sum(self._rate(call, sure) * hold(call.step) for call in self.visits(node)) / node.copies

    def _rate(self, call: Call, sure: bool) -> float:
        return self.rates[call.flow] * (call.sure_times if sure else call.times)

    def loads(self, *, sure: bool = False) -> list[Load]:
        """The highest first. With `sure`, only of work that no failure can take away."""
        loads = []
        for node in self.system.nodes:
            if node.has_tokens and not (sure and node.loses_at_tokens):
                loads.append(Load(node, "tokens", self.holders(node, sure=sure) / node.tokens))
            if node.is_contended and not (sure and node.serving.loses_requests):
                work, rate = self.work(node, sure=sure), self._capacity(node, sure)
                loads.append(Load(node, "servers", work / rate if rate else math.inf if work else 0.0))
            if math.isfinite(cores := self.cores(node)) and not (sure and node.serving.loses_requests):
                loads.append(Load(node, "cores", self.cpu(node, sure=sure) / cores))
        return sorted(loads, key=lambda load: -load.value)

    def count(self, load: Load) -> float:
        """Of the servers, tokens or cores that bear this load, in one replica."""
        node = load.node
        return {"servers": node.serving.servers, "tokens": node.tokens, "cores": self.cores(node)}[
            load.resource
        ]

    def _capacity(self, node: Node, sure: bool) -> float:
        """The work that one replica's servers can do in a unit of time.

        If nothing caps their backlog, a long one will come sooner or later. A `sure` load is then judged
        against their rate under that backlog, and not against their peak rate.
        """
        piles_up = any(call.sure_times and not _is_capped_inside(call) for call in self.services(node))
        return node.serving.work_rate_under_backlog if sure and piles_up else _peak_work_rate(node)

    @cached_property
    def overloads(self) -> list[Load]:
        """The loads that are too high, whatever fails."""
        arrivals = [flow.arrivals for flow in self.system.flows]
        laws = [law for step in self.system.steps for law in (step.service, step.delay, step.repeat) if law]
        clockwork = all(each and each.clockwork for each in arrivals) and not any(
            law.variance for law in laws
        )
        return [load for load in self.loads(sure=True) if is_overload(load.value, clockwork)]

    @cached_property
    def is_plain(self) -> bool:
        """Whether the loads are known in advance, and are all that stability depends on."""
        flows, nodes = self.system.flows, self.system.nodes
        is_open = not any(flow.users for flow in flows) and len({flow.priority for flow in flows}) == 1
        holds_nothing = not any(node.has_tokens or node.serving.slowdowns for node in nodes)
        return is_open and holds_nothing and not self.system.autoscaled and not self.system.can_fail

    def can_grow(self, node: Node) -> bool:
        """Whether nothing bounds the line at this station."""
        if node.has_tokens:
            calls = [] if node.loses_at_tokens else self.visits(node)
            if any(not (call.is_capped or call.expires or math.isfinite(call.step.limit)) for call in calls):
                return True
        calls = self.services(node) if node.is_contended and not node.serving.loses_requests else []
        return any(not (_is_capped_inside(call) or call.expires) for call in calls)

    @property
    def endless_retries(self) -> list[Call]:
        """The calls at which the number who are retrying can grow without end."""
        free = [call for call in self.calls if call.step.retry and call.step.retry.is_endless]
        return [call for call in free if math.isinf(call.most_senders) or call.is_timed]

    @property
    def may_collapse(self) -> bool:
        """Whether a backlog can add to the work, or take away from the capacity."""
        steps, nodes = self.system.steps, self.system.nodes
        if any(step.retry for step in steps) or any(node.serving.slowdowns for node in nodes):
            return True
        # Work that goes on after its timeout slips past whatever bounded it.
        slips = any(call.step.timeout for call in self.calls) and any(map(_is_capped_inside, self.calls))
        return slips or bool(self.token_cycles(self.calls))

    def token_cycles(self, calls: list[Call]) -> list[Node]:
        """The stations whose holders wait in these calls, directly or through others, for the same tokens."""
        nodes = self.system.nodes
        waits_for = np.zeros((len(nodes),) * 2)
        for call in calls:
            if (wanted := call.step.at) and wanted.has_tokens:
                for held in filter(lambda node: node.has_tokens, call.holding):
                    waits_for[nodes.index(held), nodes.index(wanted)] = 1
        if not waits_for.any():
            return []
        groups = connected_components(waits_for, connection="strong")[1]
        is_in_cycle = (np.bincount(groups)[groups] > 1) | (np.diag(waits_for) > 0)
        return [node for node, is_in in zip(nodes, is_in_cycle, strict=True) if is_in]

    @property
    def can_overload(self) -> bool:
        return bool(self.endless_retries) or any(map(self.can_grow, self.system.nodes))


def _calls(outer: Call) -> Iterator[Call]:
    """The call of a step, and those of all steps inside it.

    `outer` holds the step with its context alone, before the step's own fields are applied.
    """
    step = outer.step
    sure_rounds = (
        step.times if not step.can_fail else step.probability * (not step.repeat or step.repeat.minimum > 0)
    )
    call = replace(outer, times=outer.times * step.times, sure_times=outer.sure_times * sure_rounds)
    if step.timeout and step.cancel:
        call = replace(call, sure_times=0.0, expires=True, is_timed=True)
    elif step.timeout:
        call = replace(call, is_capped=False, is_timed=True, holding=())
    if step.can_be_kept_out:
        call = replace(call, sure_times=0.0)
    yield call
    if step.starts:
        yield from _calls(Call(call.flow, step.starts, call.times, call.sure_times, in_background=True))
    call = replace(call, is_capped=_is_capped_inside(call), holding=(*call.holding, *filter(None, [step.at])))
    for inner in step.steps:
        yield from _calls(replace(call, step=inner))
        if inner.can_fail and step.is_sequence:
            call = replace(call, sure_times=0.0)


def _is_capped_inside(call: Call) -> bool:
    step = call.step
    return call.is_capped or (step.at is not None and math.isfinite(min(step.limit, step.at.tokens)))


def _work(call: Call) -> float:
    assert call.step.service
    return call.step.service.mean * (call.flow.arrivals.mean_service_factor if call.flow.arrivals else 1.0)


def _cpu(call: Call) -> float:
    law = call.step.service
    return law.cpu.mean if isinstance(law, OnCores) else _work(call)


def _peak_work_rate(node: Node) -> float:
    station = node.serving
    if not station.slowdowns:
        return station.servers
    most = min(
        station.slots, _MOST_IN_SERVICE_TRIED, *(each.turns_negative_at - 1 for each in station.slowdowns)
    )
    peak = float(station.work_rate(np.arange(1.0, most + 1)).max())
    return max(peak, station.work_rate_under_backlog) if most < station.slots else peak


def plain_time(step: Step) -> float:
    """About how long one attempt at a step takes, if nothing waits or fails."""
    if law := step.service or step.delay:
        return law.mean
    times = [inner.times_in_a_row * plain_time(inner) for inner in step.steps]
    return max(times) if step.parallel else sum(times)


def _least_hold(step: Step) -> float:
    """A lower bound on the mean length of a step's visit."""
    if step.service and step.within:
        fastest = max([1.0, *(each.fastest for each in step.within.serving.slowdowns)])
        return 0.0 if step.can_lose_service else step.service.mean / fastest
    if step.delay:
        return step.delay.mean
    times = []
    for inner in step.steps:
        if inner.can_fail and not step.parallel:
            break
        times.append(0.0 if inner.can_fail else inner.times_in_a_row * _least_hold(inner))
    return max(times) if step.parallel else sum(times)
