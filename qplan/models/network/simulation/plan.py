"""What a run of a network costs, and how long it must warm up, as far as the scenario alone can tell."""

from __future__ import annotations

import math
from dataclasses import replace

from qplan.models.network.demand import OfferedWork, plain_time
from qplan.models.network.system import Flow, Node, Step
from qplan.processes.counts import Count
from qplan.processes.durations import Gamma
from qplan.simulation.arrivals import memory_of, silent_rate
from qplan.simulation.memory import MEMORIES, biased_mean, congestion_clump, queue_memory
from qplan.simulation.sources import Sources, TaskSource

_MODERATE_LOAD = 0.8  # planned for where the true load is not known. A first path then shows the rest.


def sources_of(demand: OfferedWork) -> Sources:
    flows = demand.system.flows
    by_flow = {number: TaskSource(flow.arrivals) for number, flow in enumerate(flows) if flow.arrivals}
    return Sources(by_flow, tuple(flow.users for flow in flows))


def events_of(demand: OfferedWork, flow: Flow) -> float:
    """The mean number of services and delays in one request."""
    return max(sum(call.times for call in demand.calls if call.flow is flow and not call.step.steps), 1.0)


def event_rate(demand: OfferedWork) -> float:
    silent = sum(silent_rate(flow.arrivals) for flow in demand.system.flows if flow.arrivals)
    return silent + sum(rate * events_of(demand, flow) for flow, rate in demand.rates.items())


def warm_up(demand: OfferedWork) -> float:
    return MEMORIES * (own_memory(demand) + sum(_line_memory(demand, node) for node in demand.system.nodes))


def own_memory(demand: OfferedWork) -> float:
    """About how long the network takes to forget its state, if nobody waits."""
    flows = demand.system.flows
    senders = [memory_of(flow.arrivals) for flow in flows if flow.arrivals]
    senders += [biased_mean(flow.think) for flow in flows if flow.think]
    return max(senders) + max(_own_memory(flow.request) for flow in flows)


def patience(demand: OfferedWork) -> float:
    """A bound on how long a request keeps trying: its timeouts, its backoffs and its patience in lines."""
    steps, nodes = demand.system.steps, demand.system.nodes
    waits = [law for node in nodes for law in (node.token_patience, node.serving.patience) if law]
    timeouts = [step.timeout for step in steps if step.timeout]
    return sum(law.mean for law in (*waits, *timeouts)) + sum(
        step.retry.usual_backoff for step in steps if step.retry
    )


def _own_memory(step: Step) -> float:
    """About how long a step that is found in progress takes, if it never waits."""
    if not step.times:
        return 0.0
    law, inner = step.service or step.delay, [_own_memory(each) for each in step.steps]
    once = biased_mean(law) if law else max(inner) if step.parallel else sum(inner)
    further = (biased_mean(step.repeat) - 1) * plain_time(step) if step.repeat else 0.0
    return once + further + (step.retry.usual_backoff if step.retry else 0.0)


def _clumps(demand: OfferedWork, node: Node) -> list[Count]:
    """The laws of the batches and repeats in which work comes to a station."""
    flows = {call.flow for call in demand.services(node)}
    sizes = [size for flow in flows if flow.arrivals for size in TaskSource(flow.arrivals).batch_sizes]
    return sizes + [step.repeat for flow in flows for step in flow.request.all_steps() if step.repeat]


def _pooled(node: Node) -> int:
    """How many replicas work off a backlog together."""
    return node.replicas if node.balancer == "least-requests" else 1


def _line_memory(demand: OfferedWork, node: Node) -> float:
    work = [
        (demand.rates[call.flow] * call.times, law)
        for call in demand.services(node)
        if (law := call.step.service)
    ]
    if not node.has_servers or not (rate := sum(each for each, _ in work)):
        return 0.0
    mean = sum(each * law.mean for each, law in work) / rate
    variance = sum(each * law.mean * biased_mean(law) for each, law in work) / rate - mean**2
    variance = max(variance, 1e-6 * mean**2)
    load = demand.work(node) / node.serving.servers
    if not demand.is_plain or (node.balancer == "two-choices" and node.replicas > 2 and load < 0.95):
        load = min(load, _MODERATE_LOAD)
    station = replace(
        node.serving,
        service=Gamma(mean**2 / variance, mean / variance),
        servers=node.serving.servers * _pooled(node),
    )
    return queue_memory(station, load, _clumps(demand, node), math.inf) - biased_mean(station.service)


def clump(demand: OfferedWork) -> float:
    """About how many requests share one rare spell of congestion, at the worst station."""
    arrivals = [TaskSource(flow.arrivals) for flow in demand.system.flows if flow.arrivals]
    together = max((biased_mean(size) for source in arrivals for size in source.batch_sizes), default=1.0)
    sizes = [together]
    for load in demand.loads():
        node = load.node
        slots = (node.tokens if load.resource == "tokens" else node.serving.servers) * _pooled(node)
        if math.isfinite(slots):
            sizes.append(congestion_clump(min(load.value, 1.0) * slots, slots, together))
    return max(sizes)
