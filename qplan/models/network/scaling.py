"""The replicas that an autoscaler would settle on, as far as arithmetic can tell."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from qplan.models.network.demand import OfferedWork, plain_time
from qplan.models.network.system import Flow, Node

_KEEPING_UP = 0.9  # the load at which a station that scales on its line is taken to start


class Asked(NamedTuple):
    """Of a station, over all its replicas: by one request, or in a unit of time."""

    visits: float
    work: float
    holding: float  # the time inside, if nobody waits


def asked_of(demand: OfferedWork, node: Node, rates: Mapping[Flow, float]) -> Asked:
    """By the flows at these rates."""
    visits = [(rates.get(call.flow, 0.0) * call.times, call.step) for call in demand.visits(node)]
    work = sum(
        rates.get(call.flow, 0.0) * call.times * plain_time(call.step) for call in demand.services(node)
    )
    return Asked(sum(rate for rate, _ in visits), work, sum(rate * plain_time(step) for rate, step in visits))


def most_cores(node: Node) -> float:
    return min(node.serving.servers, node.cpu_limit)


def follows_any_load(demand: OfferedWork, node: Node) -> bool:
    """Not if it may only go one way, or if even a saturated replica stays below the CPU target."""
    own = node.autoscale
    assert own
    if any(rules and rules.select == "Disabled" for rules in (own.up, own.down)):
        return False
    asked = asked_of(demand, node, demand.rates)
    saturated = min(most_cores(node), node.tokens * asked.work / asked.holding if asked.work else math.inf)
    return bool(own.totals) or saturated > (1 + own.tolerance.up) * (own.cores or 0.0)


def settled_replicas(demand: OfferedWork, node: Node, rates: Mapping[Flow, float]) -> int:
    """The count at time 0 stays if it is within the tolerance, or if no formula says where it would go."""
    own, asked = node.autoscale, asked_of(demand, node, rates)
    assert own
    if not follows_any_load(demand, node):
        return node.first_replicas
    totals = {"rate": asked.visits, "concurrency": asked.holding, "backlog": 0.0}
    needs = [totals[name] / target for name, target in own.totals.items()]
    needs.append(asked.work / own.cores if own.cores else 0.0)
    if own.totals.keys() - {"rate"}:
        needs.append(max(asked.work / most_cores(node), asked.holding / node.tokens) / _KEEPING_UP)
    if node.first_replicas and own.tolerance.covers(max(needs) / node.first_replicas):
        return node.first_replicas
    if own.scales_to_zero and not asked.visits:
        return 0
    return min(max(math.ceil(max(needs) - 1e-9), own.min), own.max)
