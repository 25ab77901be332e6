"""Tokens that can never be given back, because their holders wait for each other."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, IN_LINE, JOINING, State
from qplan.models.network.demand import Call
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.system import Node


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
                if not any(step.parallel for step in call.flow.request.all_steps()):
                    options |= {
                        each: each.tokens * (1 if each is node.owner else each.copies) for each in outer
                    }
                    options |= {call.flow: call.flow.users} if call.flow.users and not call.is_timed else {}
                bounds |= [min(options.items(), key=lambda option: option[1])]
        return sum(bounds.values())

    def pressure(self, state: State) -> float:
        """How near a deadlock is: the holders that still need a further token, in the worst replicas."""
        tasks = state.tasks
        holds = (tasks["state"] != ENDED) & (tasks["token_station"] != NONE)
        entries, held = self._entry_by_exit[tasks["when_withdrawn"][holds]], tasks["token_replica"][holds]
        needy = np.bincount(held[self._nests[entries]], minlength=len(state.replicas))
        worst = np.maximum.reduceat(needy, state.stations["first"]).sum()
        return float(max(worst - self._is_nested[entries].sum() // self._copies, 0))

    @cached_property
    def _nests(self) -> Array:
        """For each of the engine's steps: whether it takes a token to hold while it waits for another."""
        return self._marked(self._holds_while_waiting)

    @cached_property
    def _is_nested(self) -> Array:
        """Likewise: whether it takes such a further token."""
        return self._marked(lambda call: any(node in self.cycles for node in call.holding))

    def _marked(self, is_marked: Callable[[Call], bool]) -> Array:
        calls = [call for node in self.cycles for call in self._chart.demand.visits(node) if is_marked(call)]
        return np.isin(
            range(self._chart.layout.next_step), [self._chart.entries[call.step] for call in calls]
        )

    @cached_property
    def _entry_by_exit(self) -> Array:
        """The step at which a holder took its token, from the step that it goes to if it is withdrawn."""
        entries, steps = list(self._chart.entries.values()), self._chart.layout.steps()
        by_exit = np.zeros(len(steps), dtype=int)
        by_exit[steps["branch"][entries]] = entries
        return by_exit

    @cached_property
    def _copies(self) -> int:
        return max(node.copies for node in self.cycles)

    def found(self, state: State) -> list[Node]:
        """The stations that are deadlocked now."""
        if not self.cycles:
            return []
        tasks = state.tasks
        endless = [self._chart.entries[call.step] for call in self._endless_waits]
        in_line = (tasks["state"] == IN_LINE) & np.isin(tasks["step"], endless)
        joining = (tasks["state"] == JOINING) & (tasks["event"] == NONE)
        stations = state.steps["station"][tasks["step"][_stuck(state, in_line, joining) & in_line]]
        return [node for node in self.cycles if self._chart.gates[node] in stations]


def _can_wait_for_ever(call: Call) -> bool:
    node = call.step.at
    if node is None or not node.has_tokens or call.expires or not call.times:
        return False
    return node.token_patience is None and min(node.token_room, call.step.limit - node.tokens) > 0


def _stuck(state: State, in_line: Array, joining: Array) -> Array:
    """Which tasks can never move. Start from all who wait, and strike out those who wait for one who can."""
    tasks, stuck = state.tasks, in_line | joining
    holds = (tasks["state"] != ENDED) & (tasks["token_station"] != NONE)
    is_joined = tasks["is_branch"] & ~tasks["is_abandoned"]
    while True:
        will_free = np.isin(tasks["replica"], tasks["token_replica"][holds & ~stuck])
        has_stuck_branch = np.zeros(len(tasks), dtype=bool)
        has_stuck_branch[tasks["parent"][stuck & is_joined]] = True
        still = stuck & ((in_line & ~will_free) | (joining & has_stuck_branch))
        if (still == stuck).all():
            return np.asarray(stuck)
        stuck = still
