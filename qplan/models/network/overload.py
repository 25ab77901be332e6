"""A network that is sure to be overloaded, which takes no solving to tell."""

from __future__ import annotations

import math

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.models.network.demand import Load, OfferedWork
from qplan.models.network.solution import Breakdown, NetworkSolution, TimeSpent
from qplan.models.network.system import Flow, Part


def certain_breakdown(demand: OfferedWork) -> Breakdown | None:
    if not demand.overloads:
        return None
    reasons = "; ".join(map(_offered, demand.overloads))
    nodes = tuple(dict.fromkeys(load.node for load in demand.overloads))
    return Breakdown(nodes, f"{reasons}, so delays grow without end")


def _offered(load: Load) -> str:
    if math.isinf(load.value):
        return f"the more requests {load.node.name} has in service, the less it gets done"
    at_least = "at least " * (load.resource == "tokens")
    share = show(load.value, Unit.SHARE, digits=3)
    return f"the {load.resource} of {load.node.name} get {at_least}{share} of the work that they can do"


def remedies(demand: OfferedWork) -> list[str]:
    """What it takes to keep up, where that is a matter of arithmetic."""
    sentences = []
    for load in demand.overloads:
        node = load.node
        if math.isinf(load.value):
            sentences.append(f"Limit how many {node.name} lets in at once, with `tokens`.")
        elif node.replicas > 1 or not node.serving.slowdowns:
            count = node.tokens if load.resource == "tokens" else node.serving.servers
            count, noun = (node.replicas, "replica") if node.replicas > 1 else (count, load.resource[:-1])
            needed = counted(int(count * load.value * (1 + 1e-12)) + 1, noun)
            sentences.append(f"To keep up, {node.name} needs at least {needed}.")
    return sentences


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
