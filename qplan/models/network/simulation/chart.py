"""The network as a layout of the engine.

A station becomes two of the engine's: a gate, which has its tokens and counts its visits, and the servers
inside each replica of that gate. A station whose every visit is one plain service needs no gate.

A task of the engine can hold only one loop counter and one token. So each loop, attempt and visit runs in a
branch, which is a task of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

from qplan.engine.layout import Layout
from qplan.engine.rules import BALANCERS, BY_OWNERS_VISIT, BY_VISIT, NONE, Rules
from qplan.models.network.demand import OfferedWork
from qplan.models.network.solution import delay_part, service_parts
from qplan.models.network.system import Flow, Node, Step
from qplan.simulation.memory import is_regular
from qplan.simulation.patterns import paced_client, server_rules, with_retries

# Writes a piece of a chart. It takes the steps that follow a success and a failure, and returns its first.
Piece = Callable[[int, int], int]

FAILED_ATTEMPTS, BACKOFF = "failed attempts", "backoff"


class Chart:
    def __init__(self, demand: OfferedWork, overtime: Collection[str] = ()) -> None:
        """`overtime` names the stations whose servers work overtime."""
        self.demand, self.layout = demand, Layout()
        self.gates: dict[Node, int] = {}
        self.servers: dict[Node, int] = {}
        self.parts: dict[Flow, list[str]] = {}  # the names of the parts that its time is split into
        self.requests: dict[Flow, int] = {}  # the step at which a request begins
        self.entries: dict[Step, int] = {}  # the step at which a visit waits for its token
        self.retry_loops: dict[Step, range] = {}  # the engine's steps for its retries and attempts
        self._calls = {call.step: call for call in demand.calls}
        self._have_backlogs = {flow.way_in[-1].at for flow in demand.system.flows if flow.backlog}
        for node in demand.system.nodes:
            self._add_station(node, node.name in overtime)
        priorities = sorted({flow.priority for flow in demand.system.flows})
        for flow in demand.system.flows:
            self.parts[flow] = []
            first = self._senders(flow)
            self.layout.flow(first, priorities.index(flow.priority), len(self.parts[flow]))

    def stations_of(self, node: Node) -> list[int]:
        """In the layout: its gate, if it has one, and its servers."""
        return [self.gates[node], self.servers[node]] if node in self.gates else [self.servers[node]]

    def node_at(self, station: int) -> Node:
        return next(node for node in self.demand.system.nodes if station in self.stations_of(node))

    def _add_station(self, node: Node, overtime: bool) -> None:
        layout = self.layout
        serving = replace(
            server_rules(layout, node.serving, node.name, overtime),
            preemptive=node.preemptive,
            cpu_limit=node.cpu_limit,
            cpu_period=node.cpu_period,
            is_scraped=bool(node.autoscale and node.autoscale.cpu),
        )
        balanced = partial(
            replace,
            replicas=node.replicas,
            balancer=BALANCERS[node.balancer],
            has_front_line=node.holds_visits_back or (node.replicas > 1 and node in self._have_backlogs),
            owner=self.gates[node.owner] if node.owner else NONE,
        )
        is_owner = any(other.owner is node for other in self.demand.system.nodes)
        only_serves = all(call.step.service for call in self.demand.visits(node))
        if only_serves and not (node.has_tokens or node.preemptive or is_owner):
            self.servers[node] = layout.station(node.name, balanced(serving))
            return
        gate = Rules(
            node.tokens, node.token_room, layout.patience(node.token_patience, node.name), waits=BY_VISIT
        )
        self.gates[node] = layout.station(node.name, balanced(gate))
        inside = replace(serving, owner=self.gates[node], waits=BY_OWNERS_VISIT)
        self.servers[node] = layout.station(node.name, inside)

    def _part(self, step: Step, *names: str) -> int:
        """The index of the first of these parts of a flow's time. New ones are added side by side."""
        parts = self.parts[self._calls[step].flow]
        if names[0] not in parts:
            parts += names
        return parts.index(names[0])

    def _senders(self, flow: Flow) -> int:
        """The first step of a request that arrives, of a user, or of a logged client who waits."""
        layout, place = self.layout, flow.request.place
        in_time = -1.0 if flow.answer_within is None else flow.answer_within
        attempts = self._retried(
            flow.request, layout.answer(f"{flow.name} sojourn", in_time), layout.give_up()
        )
        request = self.requests[flow] = layout.begin(attempts, flow.correlation)
        if flow.think:
            think = layout.laws.add(flow.think, f"{place} think")
            pause = layout.delay(think, layout.end)
            go_on = layout.again(pause)
            send = layout.if_open(layout.branch(request, place, layout.join(go_on, go_on)))
            layout.lead(pause, send)
            # Users who think for nearly the same time would otherwise stay in step from the start.
            return layout.back_off(
                think, send, place, jitters=is_regular(flow.think.mean, flow.think.variance)
            )
        if flow.log and (recording := flow.log.recording).thinks is not None:
            return paced_client(layout, recording, request, place)
        return request

    def _apart(self, piece: Piece, place: str, then: int, otherwise: int) -> int:
        """The piece, in a branch of its own."""
        layout = self.layout
        return layout.branch(piece(layout.end, layout.fail), place, layout.join(then, otherwise))

    def _step(self, step: Step, then: int, otherwise: int) -> int:
        first = self._when_chosen(step, then, otherwise)
        return self.layout.chance(step.probability, f"{step.place} chance", first, then)

    def _when_chosen(self, step: Step, then: int, otherwise: int) -> int:
        if not step.repeat:
            return self._once(step, then, otherwise)
        loop = self._fanned_out if step.fans_out else self._repeated
        return self._apart(partial(loop, step), f"{step.place} loop", then, otherwise)

    def _one_of(self, steps: Sequence[Step], then: int, otherwise: int) -> int:
        """Each is tried in turn, with its chance given that none before it was chosen."""
        first = then
        for position, step in reversed(list(enumerate(steps))):
            left = max(1 - sum(each.probability for each in steps[:position]), 1e-12)
            chosen = self._when_chosen(step, then, otherwise)
            first = self.layout.chance(step.probability / left, f"{step.place} chance", chosen, first)
        return first

    def _fanned_out(self, step: Step, then: int, otherwise: int) -> int:
        assert step.repeat
        layout = self.layout
        go_on = layout.repeat(layout.end, layout.join(then, otherwise))
        one = self._once(step, layout.end, layout.fail)
        first = layout.branch(one, f"{step.place} copy", go_on, own_ledger=True)
        layout.lead(go_on, first)
        return layout.count(step.repeat, f"{step.place} repeat", first)

    def _repeated(self, step: Step, then: int, otherwise: int) -> int:
        assert step.repeat
        go_on = self.layout.repeat(self.layout.end, then)
        first = self._once(step, go_on, otherwise)
        self.layout.lead(go_on, first)
        return self.layout.count(step.repeat, f"{step.place} repeat", first)

    def _once(self, step: Step, then: int, otherwise: int) -> int:
        if step.name or step.retry:
            return self._apart(partial(self._measured, step), f"{step.place} once", then, otherwise)
        return self._attempt(step, then, otherwise)

    def _measured(self, step: Step, then: int, otherwise: int) -> int:
        layout = self.layout
        if step.name:
            elapsed = layout.time_since_beginning(f"{step.name} elapsed", then)
            then = layout.if_awaited(layout.time_since_birth(f"{step.name} sojourn", elapsed), then)
        return self._retried(step, then, otherwise)

    def _retried(self, step: Step, then: int, otherwise: int) -> int:
        if step.retry is None:
            return self._attempt(step, then, otherwise)
        backoff, start = self._part(step, BACKOFF), self.layout.next_step
        attempt = partial(self._attempt, step, then)
        first = with_retries(self.layout, step.retry, step.place, attempt, otherwise, backoff)
        self.retry_loops[step] = range(start, self.layout.next_step)
        return first

    def _attempt(self, step: Step, then: int, otherwise: int) -> int:
        layout = self.layout
        if not (step.timeout or step.retry):
            return self._visit(step, then, otherwise)
        timeout = layout.laws.add(step.timeout, f"{step.place} timeout") if step.timeout else NONE
        join = layout.join(then, otherwise, timeout, step.cancel, self._part(step, FAILED_ATTEMPTS))
        first = self._visit(step, layout.end, layout.fail)
        return layout.branch(first, f"{step.place} attempt", join, own_ledger=True)

    def _visit(self, step: Step, then: int, otherwise: int) -> int:
        if step.at in self.gates:
            return self._apart(partial(self._through_gate, step), f"{step.place} visit", then, otherwise)
        return self._action(step, then, otherwise)

    def _through_gate(self, step: Step, then: int, otherwise: int) -> int:
        assert step.at
        layout, gate, timer = self.layout, self.gates[step.at], f"{step.at.name} sojourn"
        done = layout.end_visit(gate, timer, then, has_failed=False)
        failed = layout.end_visit(gate, timer, otherwise, has_failed=True)
        part, inside = self._part(step, *service_parts(step.at)), self._action(step, done, failed)
        self.entries[step] = layout.enter(
            gate, inside, otherwise, f"{step.place} token", limit=step.limit, part=part, branch=failed
        )
        return self.entries[step]

    def _action(self, step: Step, then: int, otherwise: int) -> int:
        layout = self.layout
        if step.service:
            return self._service(step, then, otherwise)
        if step.delay:
            law = layout.laws.add(step.delay, f"{step.place} {'transit' if step.on_the_way_to else 'delay'}")
            part = self._part(step, delay_part(step))
            return layout.delay(law, then, part=part, correlation=self._calls[step].flow.correlation)
        if step.starts:
            first = self._step(step.starts, layout.end, layout.end)
            return layout.detach(first, f"{step.place} background", then)
        if step.is_choice:
            return self._one_of(step.steps, then, otherwise)
        if step.parallel:
            first = layout.join(then, otherwise)
            for inner in step.steps:  # the branch that is started last runs first
                branch = self._step(inner, layout.end, layout.fail)
                first = layout.branch(branch, inner.place, first, own_ledger=True)
            return first
        for inner in reversed(step.steps):
            then = self._step(inner, then, otherwise)
        return then

    def _service(self, step: Step, then: int, otherwise: int) -> int:
        assert step.service and step.within
        node, is_the_visit = step.within, step.within not in self.gates
        return self.layout.work(
            self.servers[node],
            self.layout.laws.add(step.service, f"{step.place} service"),
            f"{node.name} sojourn" if is_the_visit else "",
            then,
            otherwise,
            step.place,
            limit=step.limit if is_the_visit else math.inf,
            part=self._part(step, *service_parts(node)),
            may_be_wasted=self._calls[step].is_timed,
            correlation=self._calls[step].flow.correlation,
        )
