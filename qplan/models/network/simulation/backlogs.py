"""Where the backlogs of a network wait, and which of its lines need no task for each request."""

from __future__ import annotations

import math

from qplan.models.network.simulation.chart import Chart
from qplan.models.network.system import Flow, Node
from qplan.simulation.controllers import Backlog


def backlog_of(chart: Chart) -> Backlog:
    flows = chart.demand.system.flows
    visited = {call.step.at for call in chart.demand.calls if call.flow.backlog}
    return Backlog(
        {number: flow.backlog for number, flow in enumerate(flows) if flow.backlog},
        [
            station
            for node in chart.demand.system.nodes
            if node in visited
            for station in chart.stations_of(node)
        ],
        {
            number: chart.stations_of(node)[0]
            for number, flow in enumerate(flows)
            if (node := flow.way_in[-1].at) and _is_one_strict_line(chart, node)
        },
    )


def _is_one_strict_line(chart: Chart, node: Node) -> bool:
    """Whether all its visits come straight from outside, and then wait in the order that they came."""
    rules, visits = chart.layout.stations[chart.stations_of(node)[0]], chart.demand.visits(node)
    is_one_line = math.isfinite(rules.slots) and (rules.has_front_line or node.copies == 1)
    are_alike = len({call.flow.priority for call in visits}) == 1
    come_first = all(call.step is call.flow.way_in[-1] and _goes_straight_in(call.flow) for call in visits)
    return (
        is_one_line and are_alike and come_first and not (node.loses_at_tokens or node.serving.loses_requests)
    )


def _goes_straight_in(flow: Flow) -> bool:
    is_open = flow.arrivals is not None and not flow.arrivals.is_paced_log
    return (
        is_open
        and not any(
            step.probability < 1 or step.repeat or step.retry or step.timeout or math.isfinite(step.limit)
            for step in flow.way_in
        )
        and not any(step.parallel for step in flow.way_in[:-1])
    )
