"""What a run must know of a network's autoscaled stations, and of the load on all of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qplan.models.fields.incidents import Change
from qplan.models.network.demand import plain_time
from qplan.models.network.scaling import asked_of, most_cores
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.system import Node
from qplan.simulation.autoscaling.controller import Outage, ScaledStation
from qplan.simulation.autoscaling.quiet import Usage
from qplan.simulation.memory import biased_mean


def scaled_station(chart: Chart, node: Node, first_count: int, incidents: Sequence[Change]) -> ScaledStation:
    """`incidents` are those that change its replicas."""
    assert node.autoscale
    asked = asked_of(chart.demand, node, chart.demand.rates)
    return ScaledStation(
        node.autoscale,
        chart.stations_of(node)[0],
        chart.servers[node],
        first_count,
        most_cores(node),
        asked.work / (asked.visits or 1.0),
        [Outage(each.start, each.end, each.applied_to_count) for each in incidents],
    )


def usage_of(chart: Chart) -> Usage | None:
    """None where a formula cannot give what the autoscalers see: the rate and the CPU use."""
    demand, system, stations = chart.demand, chart.demand.system, chart.layout.stations
    sees_waits = any("concurrency" in node.autoscale.totals for node in system.nodes if node.autoscale)
    has_feedback = any(flow.users for flow in system.flows) or any(
        node.serving.slowdowns for node in system.nodes
    )
    if sees_waits or has_feedback or system.logs:
        return None
    visits, holding = np.zeros((2, len(system.flows), len(stations)))
    biased = np.zeros(len(stations))
    for node in system.nodes:
        door, servers = chart.stations_of(node)[0], chart.servers[node]
        for number, flow in enumerate(system.flows):
            asked = asked_of(demand, node, {flow: 1.0})
            visits[number, door], holding[number, door] = asked.visits, asked.holding
            holding[number, servers] = asked.work
        # The longest kind of visit stands for all, and a visit with calls counts as exponential.
        biased[door] = max((2 * plain_time(call.step) for call in demand.visits(node)), default=0.0)
        laws = [call.step.service for call in demand.services(node) if call.step.service]
        biased[servers] = max(map(biased_mean, laws), default=0.0)
    nodes = [*map(chart.node_at, range(len(stations)))]
    return Usage(
        visits,
        holding,
        biased,
        np.array([rules.cpu_limit for rules in stations]),
        np.array([node.pools_its_replicas and not node.owner for node in nodes]),
    )
