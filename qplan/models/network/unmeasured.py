"""Stations whose capacity the traces left open, and that get more load than the traces showed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath
from qplan.core.findings.provisos import SAME_LOAD, Unmeasured
from qplan.models.network.demand import OfferedWork
from qplan.models.network.fields import StationSpec
from qplan.models.network.system import Flow, Node
from qplan.processes.timeline import Timeline


def unmeasured(
    stations: Sequence[StationSpec], demand: OfferedWork, timeline: Timeline | None
) -> list[Unmeasured]:
    """The station with the most work of its own comes first, since it is the likeliest to run out."""
    found = []
    for position, spec in enumerate(stations):
        node = demand.system.by_name[spec.name]
        assert isinstance(node, Node)
        if spec.traced and (
            unknown := _still_unknown(spec, makes_calls=bool(demand.system.nodes_inside(node)))
        ):
            rates = _rates(demand, timeline)
            visits = sum(rates[call.flow] * call.times for call in demand.visits(node))
            replicas = _course(timeline, ("stations", position, "replicas"), node.replicas)
            crowding = np.maximum(spec.traced.replicas / np.maximum(replicas, 1), 1)
            if (growth := float(np.max(visits * crowding)) / spec.traced.rate) > SAME_LOAD:
                found.append(Unmeasured(node.name, unknown, growth, demand.work(node) * node.copies))
    return sorted(found, key=lambda each: -each.work)


def _still_unknown(spec: StationSpec, makes_calls: bool) -> list[str]:
    """The `servers` of a station that calls no other are its workers too."""
    assert spec.traced
    stated = spec.model_fields_set
    is_settled = {
        "workers": "tokens" in stated
        or ("servers" in stated and not makes_calls and spec.discipline != "sharing"),
        "cores": "servers" in stated or spec.cpu_limit is not None,
    }
    return [each for each in spec.traced.unknown if not is_settled.get(each)]


def _course(timeline: Timeline | None, path: FieldPath, otherwise: float) -> Floats:
    return timeline.course(path, otherwise).actual if timeline else np.array([float(otherwise)])


def _rates(demand: OfferedWork, timeline: Timeline | None) -> Mapping[Flow, Floats]:
    """Of each flow, in each segment of the timeline."""
    rates = {}
    for position, flow in enumerate(demand.system.flows):
        planned = timeline.arrival_rates(flow.arrivals) if timeline and flow.arrivals else demand.rates[flow]
        rates[flow] = planned * _course(timeline, ("flows", position, "arrivals"), 1.0)
    return rates
