"""A network that is sure to be overloaded, which takes no solving to tell."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qplan.core.findings import Finding
from qplan.core.findings.networks import NeedsCores, NeedsLimit, NeedsMore, Overload
from qplan.models.network.demand import OfferedWork
from qplan.models.network.solution import Breakdown, NetworkSolution, TimeSpent
from qplan.models.network.system import Flow, Part


def certain_breakdown(demand: OfferedWork) -> Breakdown | None:
    if not demand.overloads:
        return None
    nodes = tuple(dict.fromkeys(load.node for load in demand.overloads))
    return Breakdown(nodes, Overload([load.offered for load in demand.overloads]))


def remedies(demand: OfferedWork) -> Iterator[Finding]:
    """What it takes to keep up, where that is a matter of arithmetic."""
    for load in demand.overloads:
        node = load.node
        if math.isinf(load.value):
            yield NeedsLimit(node.name)
        elif load.resource == "cores" and node.replicas == 1:
            yield NeedsCores(node.name, demand.cpu(node, sure=True))
        elif node.replicas > 1 or not node.serving.slowdowns:
            count = demand.count(load)
            count, noun = (node.replicas, "replica") if node.replicas > 1 else (count, load.resource[:-1])
            yield NeedsMore(node.name, int(count * load.value * (1 + 1e-12)) + 1, noun)


class Overloaded(NetworkSolution):
    def __init__(self, demand: OfferedWork) -> None:
        self.demand = demand

    @property
    def method(self) -> str:
        return "offered load"

    @property
    def breakdown(self) -> Breakdown | None:
        return certain_breakdown(self.demand)

    def of(self, part: Part) -> object:
        raise AssertionError("no metric of a part has a value in an overload")

    def time_spent(self, flow: Flow) -> list[TimeSpent]:
        return []
