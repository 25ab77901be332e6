"""Which networks have product form.

Baskett, Chandy, Muntz and Palacios, "Open, Closed, and Mixed Networks of Queues with Different Classes of
Customers", 1975.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from qplan.core.errors import NoExactMethodError
from qplan.models.network.demand import OfferedWork
from qplan.models.network.system import Node


def require_product_form(demand: OfferedWork) -> None:
    if obstacle := next(_obstacles(demand), None):
        raise NoExactMethodError(f"{obstacle}, which no exact method covers", "use --method simulate")


def _obstacles(demand: OfferedWork) -> Iterator[str]:
    for flow in demand.system.flows:
        if flow.arrivals and not flow.arrivals.poisson:
            yield f"the arrivals of {flow.name} are not steady Poisson"
        if flow.request.can_fail:
            yield f"a request of {flow.name} can time out or be turned away"
        if any(step.forks for step in flow.request.all_steps()):
            yield f"{flow.name} has steps in parallel"
        if any(step.starts for step in flow.request.all_steps()):
            yield f"{flow.name} has a step in the background"
    for node in demand.system.nodes:
        if node.autoscale:
            yield f"{node.name} has an autoscaler"
        if node.has_tokens and demand.visits(node):
            yield f"{node.name} has tokens"
        if node.is_contended and demand.services(node):
            yield from _obstacles_at(node, demand)


def _obstacles_at(node: Node, demand: OfferedWork) -> Iterator[str]:
    if node.cpu_limit < node.serving.servers:
        yield f"{node.name} has a CPU limit"
    balanced: Node | None = node
    while balanced:
        if balanced.replicas > 1 and balanced.balancer != "random":
            yield f"{balanced.name} has a {balanced.balancer} balancer"
        balanced = balanced.owner
    if node.serving.can_wait:
        calls = demand.services(node)
        laws = [call.step.service for call in calls if call.step.service]
        if len({call.flow.priority for call in calls}) > 1:
            yield f"the line at {node.name} has priorities"
        if any(call.flow.correlation for call in calls):
            yield f"requests wait in line at {node.name} for work that is correlated"
        if any(law.order != 1 for law in laws):
            yield f"requests wait in line at {node.name} for work that is not exponential"
        if not all(math.isclose(law.mean, laws[0].mean, rel_tol=1e-14) for law in laws):
            yield f"requests wait in one line at {node.name} for work of different means"
