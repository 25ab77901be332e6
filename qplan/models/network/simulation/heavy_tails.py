"""Which moments a heavy tail makes infinite. Where that is not known, the blind spots widen the interval."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from qplan.models.network.demand import Call, OfferedWork
from qplan.models.network.system import Node, Part
from qplan.simulation.station_metrics import wait_tail_index


@dataclass(frozen=True, eq=False)
class HeavyTails:
    """A tail index is the order from which moments are infinite."""

    demand: OfferedWork
    busy: Callable[[Node, str], float]  # the mean number of a replica's servers or tokens in use

    def tail_index(self, part: Part, law: str) -> float:
        if law in ("wait", "requests"):
            assert isinstance(part, Node)
            is_bounded = law == "requests" and not self.demand.can_grow(part)
            return math.inf if is_bounded else min(self._at_servers(part), self._at_tokens(part))
        # A timeout bounds the time of those that succeed.
        calls = [call for call in self.demand.calls_of(part) if not call.is_timed]
        waits = [self._at_servers(node) for call in calls if call.step.service and (node := call.step.within)]
        waits += [self._at_tokens(node) for call in calls if (node := call.step.at)]
        return min([_least_index(calls), *waits])

    def _at_servers(self, node: Node) -> float:
        calls, serving = self.demand.services(node), node.serving
        if not serving.can_wait or node.tokens <= serving.servers or not self._is_one_line(node, calls):
            return math.inf
        holding = min((call.step.service.tail_index for call in calls if call.step.service), default=math.inf)
        is_bounded = not self.demand.can_grow(node) or node.has_tokens
        return self._of_line(holding, node, "servers", is_bounded)

    def _at_tokens(self, node: Node) -> float:
        if not (node.has_tokens and node.token_room and self._is_one_line(node, self.demand.visits(node))):
            return math.inf
        calls = [call for call in self.demand.calls_of(node) if call.step.at is node or node in call.holding]
        holding = _least_index(call for call in calls if not call.expires)
        return self._of_line(holding, node, "tokens", not self.demand.can_grow(node))

    def _of_line(self, holding: float, node: Node, resource: str, is_bounded: bool) -> float:
        if math.isinf(holding):
            return math.inf
        count, patience = (
            (node.tokens, node.token_patience)
            if resource == "tokens"
            else (node.serving.servers, node.serving.patience)
        )
        return wait_tail_index(holding, count, self.busy(node, resource), is_bounded, patience)

    def _is_one_line(self, node: Node, calls: list[Call]) -> bool:
        """Whether all wait in order of arrival, and neither a balancer nor a timeout spares them a stall."""
        is_blind = node.replicas == 1 or node.balancer in ("random", "round-robin")
        has_priorities = len({call.flow.priority for call in calls}) > 1
        return is_blind and not has_priorities and not any(call.expires for call in calls)


def _least_index(calls: Iterable[Call]) -> float:
    steps = [call.step for call in calls if call.times]
    laws = [law for step in steps for law in (step.service, step.delay, step.repeat) if law]
    return min((law.tail_index for law in laws), default=math.inf)
