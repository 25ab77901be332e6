"""What a run of a network may not have seen: rare values of its laws, and rare steps and flows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from qplan.models.network.demand import Call, OfferedWork, plain_time
from qplan.models.network.system import Flow, Node, Part, Step
from qplan.processes.general_durations import Discrete
from qplan.simulation.blind_spots import WELL_SEEN, BlindSpot, Draws, Slots, clumps_of
from qplan.simulation.readings import Readings, StationReadings
from qplan.simulation.statistics import Sample

_LENGTHS = ("sojourn", "elapsed")


class Unseen(Readings):
    def __init__(
        self, demand: OfferedWork, sample: Sample, station: Callable[[Node], StationReadings]
    ) -> None:
        super().__init__(sample)
        self._demand, self._station = demand, station
        self._of_lengths: dict[Part, list[BlindSpot]] = {}

    def blind_spots(self, part: Part, is_length: bool) -> list[BlindSpot]:
        """Those at the stations that bear on this part; and for a length, those of its own steps."""
        calls = self._demand.calls_of(part)
        if isinstance(part, Step):
            calls = [call for call in self._demand.calls if call.flow is calls[0].flow]
        nodes = {call.step.within for call in calls}
        spots = [spot for node, spot in self._at_stations if node in nodes]
        if is_length and part not in self._of_lengths:
            self._of_lengths[part] = self._thinned(self._of_own_steps(calls))
        return spots + self._of_lengths[part] if is_length else spots

    def is_rare(self, part: Part) -> bool:
        """Whether the run was too short to be sure of seeing this part at all."""
        most = max(map(self._draws, self._demand.calls_of(part)), default=0.0)
        return 0 < most / self.sample.stands_for < WELL_SEEN

    @cached_property
    def _requests(self) -> dict[Flow, float]:
        """Of each flow. One that was seldom seen counts with the number that its rate gives."""
        begun = self.sample["begun"].sum(axis=(0, 1)).tolist()
        return {
            flow: seen if seen >= 2 * WELL_SEEN else self._demand.rates[flow] * float(self.time.sum())
            for flow, seen in zip(self._demand.system.flows, begun, strict=True)
        }

    def _draws(self, call: Call) -> float:
        return self._requests[call.flow] * call.times

    def _thinned(self, spots: Sequence[BlindSpot]) -> list[BlindSpot]:
        return [spot.thinned(self.sample.stands_for) for spot in spots]

    def _of_own_steps(self, calls: list[Call]) -> list[BlindSpot]:
        repeats = [
            BlindSpot.of(call.step.field_of_count, law, self._draws(call) / law.mean, lengthens=_LENGTHS)
            for call in calls
            if (law := call.step.repeat) and call.times
        ]
        return [BlindSpot(self._mixture(calls, plain_time), lengthens=_LENGTHS), *repeats]

    def _mixture(self, calls: list[Call], length: Callable[[Step], float]) -> tuple[Draws, ...]:
        """The draws of these calls. A rare step of many small draws also counts as one, of this `length`."""
        parts = []
        for call in calls:
            step, draws = call.step, self._draws(call)
            if law := step.service or step.delay:
                parts.append(Draws(step.field_of_law, law, draws))
            rounds = step.repeat.mean if step.repeat else 1.0
            if (step.steps or step.repeat) and draws < WELL_SEEN * rounds * self.sample.stands_for:
                parts += _constant(step.place, rounds * length(step), draws / rounds)
        return tuple(parts)

    @cached_property
    def _at_stations(self) -> list[tuple[Node, BlindSpot]]:
        return [
            (node, spot)
            for node in self._demand.system.nodes
            if self._demand.visits(node)
            for spot in self._thinned([*self._at_servers(node), *self._at_tokens(node)])
        ]

    def _at_servers(self, node: Node) -> Iterator[BlindSpot]:
        if not (services := self._demand.services(node)):
            return
        station = self._station(node)
        slots = station.slots(station.known.servers)
        around = [
            call
            for call in self._demand.calls
            if call in services or (call.step.steps and _work_at(node, call.step))
        ]
        yield BlindSpot(self._mixture(around, lambda step: _work_at(node, step)), slots)
        yield from self._clumps(node, slots, services, lambda step: _work_at(node, step))

    def _at_tokens(self, node: Node) -> Iterator[BlindSpot]:
        station = self._station(node)
        if node.has_tokens and station.known.gate:
            visits, slots = self._demand.visits(node), station.slots(station.known.gate)
            yield BlindSpot(self._mixture(self._demand.calls_of(node), plain_time), slots)
            if not self._demand.services(node) or not node.has_servers:
                yield from self._clumps(node, slots, visits, plain_time)

    def _clumps(
        self, node: Node, slots: Slots, calls: list[Call], length: Callable[[Step], float]
    ) -> Iterator[BlindSpot]:
        """The batches and bursts of each flow; and rare batches, beside all the other work here."""
        rare: list[Draws] = []
        for flow in dict.fromkeys(call.flow for call in calls):
            if flow.arrivals is None:
                continue
            size = max((law.mean for law in flow.arrivals.batch_sizes), default=1.0)
            if (batches := self._requests[flow] / size) >= WELL_SEEN * self.sample.stands_for:
                yield from clumps_of(flow.arrivals, self._requests[flow], slots)
            elif size > 1:
                work = sum(call.times * length(call.step) for call in calls if call.flow is flow)
                rare += _constant(f"{flow.request.place}.arrivals", size * work, batches)
        if rare and math.isfinite(slots.count):
            usual = [part for call in calls for part in _constant("", length(call.step), self._draws(call))]
            yield BlindSpot(
                (*rare, *usual), slots.as_one(), unit=1 / (slots.count * node.copies), is_clump=True
            )


def _work_at(node: Node, step: Step) -> float:
    """The mean work that one round of a step brings to this station's servers."""
    if step.service:
        return step.service.mean if step.within is node else 0.0
    return sum(inner.times * _work_at(node, inner) for inner in step.steps)


def _constant(field: str, value: float, number: float) -> list[Draws]:
    return [Draws(field, Discrete.of(np.array([value])), number)] if value else []
