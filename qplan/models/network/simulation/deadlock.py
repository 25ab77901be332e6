"""Tokens that can never be given back, because their holders wait for each other."""

from __future__ import annotations

from functools import cached_property

from qplan.models.network.demand import Call
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.system import Node
from qplan.simulation.program import DeadlockRisk


class Deadlocks:
    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._endless_waits = [call for call in chart.demand.calls if _can_wait_for_ever(call)]

    @cached_property
    def cycles(self) -> list[Node]:
        """The stations whose holders wait, directly or through others, for the same station's tokens."""
        return self._chart.demand.token_cycles(self._endless_waits)

    @property
    def possible(self) -> list[Node]:
        """The stations in `cycles`; or none, if limits further out keep a token free at one of them."""
        return [] if any(self._most_holders(node) < node.tokens for node in self.cycles) else self.cycles

    def _holds_while_waiting(self, call: Call) -> bool:
        """Whether the call keeps its token while one of its own steps asks for another in a cycle."""
        return any(each.at in self.cycles for each in call.step.all_steps() if each is not call.step)

    def _most_holders(self, node: Node) -> float:
        """A bound on how many can hold a token of one replica while they wait for a further token."""
        bounds: dict[object, float] = {}
        for call in self._chart.demand.visits(node):
            if self._holds_while_waiting(call):
                outer = [each for each in call.holding if each.has_tokens and each not in self.cycles]
                options: dict[object, float] = {call.step: call.step.limit}
                if not any(step.forks for step in call.flow.request.all_steps(background=True)):
                    options |= {
                        each: each.tokens * (1 if each is node.owner else each.copies) for each in outer
                    }
                    options |= {} if call.is_timed else {call.flow: call.most_senders}
                bounds |= [min(options.items(), key=lambda option: option[1])]
        return sum(bounds.values())

    def risk(self) -> DeadlockRisk | None:
        """For the monitor, and for the time to a collapse. None if no holders wait in a cycle."""
        if not self.cycles:
            return None
        entries = self._chart.entries
        calls = [call for node in self.cycles for call in self._chart.demand.visits(node)]
        return DeadlockRisk(
            endless_waits=[entries[call.step] for call in self._endless_waits],
            outer=[entries[call.step] for call in calls if self._holds_while_waiting(call)],
            inner=[entries[call.step] for call in calls if any(node in self.cycles for node in call.holding)],
            copies=max(node.copies for node in self.cycles),
            tokens=sum(node.tokens for node in self.possible),
        )


def _can_wait_for_ever(call: Call) -> bool:
    node = call.step.at
    if node is None or not node.has_tokens or call.expires or not call.times:
        return False
    return node.token_patience is None and min(node.token_room, call.step.limit - node.tokens) > 0
