"""A first path, which shows how long a network takes to settle, or that it never does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import AccuracyError
from qplan.models.network.simulation import plan
from qplan.models.network.simulation.watch import Watch, WatchedPath
from qplan.simulation.settling import MOST_NOTES, has_settled, memories, rise, steps_to_settle
from qplan.simulation.simulator import side_replication

_LEAST_SPACING = 64  # events between two notes of the backlogs
_FEWEST_NOTES = 8  # before the first test of whether the path has settled
# The events after which a path with few notes is trusted, and after which any path is given up.
_USUAL_EVENTS, _MOST_EVENTS = 1 << 21, 1 << 23
_LONGEST = 100  # a path is not given up until it has also lasted this many planned warm-ups


@dataclass(frozen=True)
class Settling:
    warm_up: float
    event_rate: float
    requests: float = 0.0  # that the first path took
    breakdown: tuple[Floats, Floats] | None = None  # `growing` and `deadlocked` of a path that stopped


def settle(watch: Watch, planned: float) -> Settling:
    """The path is doubled in length until each backlog has had the time to forget its past many times."""
    path = WatchedPath(
        watch, side_replication(0), max(4 * planned / MOST_NOTES, _LEAST_SPACING / watch.event_rate)
    )
    end = _FEWEST_NOTES * path.spacing
    while True:
        path.run_until(end)
        begun, events = _requests_and_events(watch, path)
        if path.has_stopped:
            return Settling(0.0, watch.event_rate, begun, (path.growing, path.deadlocked))
        notes = np.array(path.notes)
        is_settled = has_settled(notes)
        if len(notes) <= MOST_NOTES // 2:  # too few to tell a memory from, as with a few long cycles
            is_settled = (rise(notes, len(notes) // 2) < 2) & (events > _USUAL_EVENTS)
        if is_settled.all() and end >= 2 * planned:
            found = path.spacing * steps_to_settle(notes)
            return Settling(max(planned, found), max(events / end, watch.event_rate / 10), begun)
        if events > _MOST_EVENTS and end > _LONGEST * planned and len(notes) > 2 * _FEWEST_NOTES:
            raise _unsettled(watch, int(np.argmax(memories(notes))), events)
        end *= 2


def _requests_and_events(watch: Watch, path: WatchedPath) -> tuple[float, float]:
    demand, state = watch.chart.demand, path.run.state
    begun = state.flow_totals["begun"].sum(axis=0)
    planned = begun @ [plan.events_of(demand, flow) for flow in demand.system.flows]
    return float(begun.sum()), float(max(planned, state.head[0]["requests"] + state.totals["refused"].sum()))


def _unsettled(watch: Watch, entry: int, events: float) -> AccuracyError:
    nodes = watch.chart.demand.system.nodes
    backlog = f"the backlog at {nodes[entry].name}" if entry < len(nodes) else "the number who are retrying"
    doubt = "whether it is stable" if watch.can_grow[entry] else "its long run"
    return AccuracyError(
        f"{backlog} had not settled after {events:.2g} events: the load is too"
        f" near its limit to tell {doubt}",
        "add capacity, or bound the line with a short `waiting_room`",
    )
