"""Autoscalers among a network's other fields, and the fixed counts that can stand in for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qplan.core.errors import FieldPath, InputError
from qplan.models.fields.incidents import Change
from qplan.models.fields.schedules import Scheduled
from qplan.models.network.demand import OfferedWork
from qplan.models.network.fields import StationSpec
from qplan.models.network.scaling import follows_any_load, settled_replicas
from qplan.models.network.system import Node
from qplan.processes.timeline import Timeline

_MEMORIES_TO_REST = 4


class Autoscalers:
    """One whose `min` is its `max` is pinned: its node has that fixed count, and no `autoscale`."""

    def __init__(
        self, stations: Sequence[StationSpec], demand: OfferedWork, incidents: Sequence[Change]
    ) -> None:
        self._stations, self._demand, self._incidents = stations, demand, incidents
        nodes = {node.name: node for node in demand.system.nodes}
        self._nodes = {position: nodes[spec.name] for position, spec in enumerate(stations) if spec.autoscale}

    def owner_of(self, place: FieldPath) -> Node | None:
        """If this is the `replicas` of a station that has an autoscaler, pinned or not."""
        is_replicas = len(place) == 3 and place[::2] == ("stations", "replicas")
        return self._nodes.get(int(place[1])) if is_replicas else None

    def incidents_at(self, node: Node) -> list[Change]:
        return [each for each in self._incidents if self.owner_of(each.setting.path) is node]

    def other_incidents(self) -> list[Change]:
        """All but those that take replicas from an autoscaler. A pinned one's start from its one count."""
        changes = []
        for change in self._incidents:
            if (node := self.owner_of(change.setting.path)) is None:
                changes.append(change)
            elif not node.autoscale:
                changes.append(replace(change, setting=change.setting._replace(value=node.replicas)))
        return changes

    def check_incidents(self) -> None:
        for change in self._incidents:
            adds = change.amount > {"add": 0, "multiply": 1, "set": math.inf}[change.operation]
            if adds and self.owner_of(change.setting.path):
                message = "the autoscaler would take the added replicas away again"
                raise InputError(message, "an incident can only take some away", change.place)

    def check_startups(self, is_steady: bool) -> None:
        """Replicas that are ready at once would ride out any spike."""
        for position, node in self._nodes.items():
            own = node.autoscale
            if own and own.startup is None and (own.scales_to_zero or not is_steady):
                message = "this field is required, because the targets depend on it"
                hint = "add the time until a new pod is ready, as `startup: 45s`"
                raise InputError(message, hint, ("stations", position, "startup"))

    def come_to_rest_in(self, time: float) -> bool:
        memories = [node.autoscale.memory for node in self._nodes.values() if node.autoscale]
        return time > _MEMORIES_TO_REST * max(memories, default=math.inf)

    def settled_replicas(self, node: Node, timeline: Timeline | None) -> list[int]:
        """For each segment of the timeline, or else for the long run."""
        demand = self._demand
        if timeline is None:
            return [settled_replicas(demand, node, demand.rates)]
        rates = {flow: timeline.arrival_rates(flow.arrivals) for flow in demand.system.flows if flow.arrivals}
        return [
            settled_replicas(demand, node, demand.rates | {flow: own[segment] for flow, own in rates.items()})
            for segment in range(len(timeline.lengths))
        ]

    def as_fixed(self, timeline: Timeline | None, in_overload: bool) -> list[StationSpec]:
        """The stations, with the replicas that each autoscaler would settle on, or bring `in_overload`."""
        stations = list(self._stations)
        for position, node in self._nodes.items():
            if not node.autoscale:
                continue
            goes_to_max = in_overload and follows_any_load(self._demand, node)
            counts = np.maximum([node.replicas] if goes_to_max else self.settled_replicas(node, timeline), 1)
            replicas = (
                Scheduled.of(counts, timeline.cuts[:-1]) if timeline and np.ptp(counts) else int(counts[0])
            )
            fixed = {"replicas": replicas, "autoscale": None, "balancer": node.balancer}
            stations[position] = stations[position].model_copy(update=fixed)
        return stations
