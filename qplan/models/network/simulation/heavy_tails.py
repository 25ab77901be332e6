"""Which moments a heavy tail makes infinite. Where that is not known, the blind spots widen the interval."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from qplan.models.network.demand import Call, OfferedWork
from qplan.models.network.system import Node, Part
from qplan.simulation.readings import StationReadings


@dataclass(frozen=True, eq=False)
class HeavyTails:
    """A tail index is the order from which moments are infinite."""

    demand: OfferedWork
    station: Callable[[Node], StationReadings]

    def tail_index(self, part: Part, law: str) -> float:
        if law in ("wait", "requests"):
            assert isinstance(part, Node)
            can_be_long = (
                self.demand.can_grow(part) if law == "requests" else self.station(part).known.can_wait
            )
            return min(self._at_servers(part), self._at_tokens(part)) if can_be_long else math.inf
        # A timeout bounds the time of those that succeed.
        calls = [call for call in self.demand.calls_of(part) if not call.is_timed]
        waits = [self._at_servers(node) for call in calls if call.step.service and (node := call.step.within)]
        waits += [self._at_tokens(node) for call in calls if (node := call.step.at)]
        return min([_least_index(calls), *waits])

    def _at_servers(self, node: Node) -> float:
        calls, station = self.demand.services(node), self.station(node)
        if not node.has_servers or node.tokens <= node.serving.servers or not self._is_one_line(node, calls):
            return math.inf
        is_bounded = not self.demand.can_grow(node) or node.has_tokens
        index = math.inf if is_bounded else _least_batch_index(calls) - 1
        if node.serving.can_wait:
            holding = min(
                (call.step.service.tail_index for call in calls if call.step.service), default=math.inf
            )
            index = min(index, station.wait_tail_index(station.known.servers, holding, is_bounded))
        return index

    def _at_tokens(self, node: Node) -> float:
        if not (node.has_tokens and node.token_room and self._is_one_line(node, self.demand.visits(node))):
            return math.inf
        calls = [call for call in self.demand.calls_of(node) if call.step.at is node or node in call.holding]
        holding = _least_index(call for call in calls if not call.expires)
        station = self.station(node)
        assert station.known.gate
        return station.wait_tail_index(station.known.gate, holding, not self.demand.can_grow(node))

    def _is_one_line(self, node: Node, calls: list[Call]) -> bool:
        """Whether all wait in order of arrival, and neither a balancer nor a timeout spares them a stall."""
        is_blind = node.replicas == 1 or node.balancer in ("random", "round-robin")
        has_priorities = len({call.flow.priority for call in calls}) > 1
        return is_blind and not has_priorities and not any(call.expires for call in calls)


def _least_index(calls: Iterable[Call]) -> float:
    steps = [call.step for call in calls if call.times]
    laws = [law for step in steps for law in (step.service, step.delay, step.repeat) if law]
    return min((law.tail_index for law in laws), default=math.inf)


def _least_batch_index(calls: Iterable[Call]) -> float:
    """Of the batches that come to these calls whole, and not spread out by an earlier step."""
    firsts = [call for call in calls if call.step in (call.flow.request, *call.flow.request.steps[:1])]
    sizes = [
        size
        for call in firsts
        if call.flow.arrivals and call.times
        for size in call.flow.arrivals.batch_sizes
    ]
    return min((size.tail_index for size in sizes), default=math.inf)
