"""The plain recursion for one first-come, first-served station: a fast path, and a cross-check of the engine.

Under that discipline a request's fate is known when it arrives. It starts when the earliest server is free,
unless its patience ends first (Kiefer and Wolfowitz, "On the Theory of Queues with Many Servers", 1955). So
it needs no line and no calendar. It makes the same draws as the engine, and so must give each request the
same fate.
"""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.compiled import code, inlined, routine
from qplan.engine import layout as chart
from qplan.engine.calendar import ARRIVAL, INTERVAL_ENDS, PATIENCE_ENDS, order_of
from qplan.engine.draws import derived_key, draw
from qplan.engine.layout import Layout
from qplan.engine.loop import stop_at
from qplan.engine.rules import NONE
from qplan.engine.run import MAX_AT_ONCE, Run, lengthened
from qplan.engine.shifts import begin_next_interval
from qplan.engine.state import ABANDONED, LOST, SERVED, State
from qplan.engine.station import admit, change_present
from qplan.engine.steps import ask_for_work
from qplan.engine.tallies import (
    GOES,
    count_service,
    count_wait,
    interval_end,
    log_request,
)
from qplan.simulation import heap
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Traffic

_STATION = _REPLICA = _TASK = code(0)  # there is one station, and one task stands for each request in turn


def applies_to(layout: Layout) -> bool:
    """Whether each arrival is one request to one station that works at a steady pace."""
    (station, *others), actions = layout.stations, layout.steps()["action"].tolist()
    is_one_request = actions == [chart.END, chart.FAIL, chart.WORK] and len(layout.flows) == 1
    return is_one_request and not others and not station.is_paced and station.slots <= MAX_AT_ONCE


class Recursion(Run):
    def __init__(
        self, layout: Layout, source: Traffic, replication: Replication, logging: bool = False
    ) -> None:
        super().__init__(layout, source, replication, logging)
        servers = int(layout.stations[_STATION].slots)
        self._free_at = np.zeros(servers)  # a heap: when each server is next free
        self._departures = np.zeros(0)  # a heap, with an entry for each request present

    def _advance(self, times: Floats, flows: Integers, end: float) -> bool:
        if len(self._departures) < self.state.levels.shape[1]:
            self._departures = lengthened(self._departures, self.state.levels.shape[1])
        return _advance(self.state, self._free_at, self._departures, times, end)


@routine
def _advance(state: State, free_at: Floats, departures: Floats, times: Floats, end: float) -> bool:
    head, station = state.head[0], state.stations[_STATION]
    while not head.needs_space:
        departure = departures[0] if station.present else math.inf
        edge = order_of(interval_end(state), INTERVAL_ENDS)
        arrival = order_of(times[head.arrived] if head.arrived < len(times) else end, ARRIVAL)
        if departure <= min(edge, arrival):
            head.now = departure
            change_present(state, _STATION, _REPLICA, GOES)
            heap.replace_least(departures, station.present, departures[station.present])
        elif edge <= arrival:
            head.now = interval_end(state)
            begin_next_interval(state)
        elif head.arrived < len(times):
            head.now = times[head.arrived]
            head.arrived += 1
            _arrive(state, free_at, departures)
        else:
            stop_at(state, end)
            return True
    return False


@inlined
def _arrive(state: State, free_at: Floats, departures: Floats) -> None:
    head, flow, station, task = state.head[0], state.flows[0], state.stations[_STATION], state.tasks[_TASK]
    flow.arrivals += 1
    key = derived_key(flow.key, flow.arrivals)
    task.step, task.interval, task.number = flow.first_step, head.interval, flow.arrivals
    task.place = task.number - 1
    ask_for_work(
        state, _TASK, draw(state.laws, state.numbers, state.steps[task.step].law, key, task.round, task.place)
    )
    if not admit(state, _STATION, _REPLICA, math.inf):
        log_request(state, _TASK, LOST, math.nan)
        return
    must_wait, gives_up = free_at[0] > order_of(head.now, ARRIVAL), False
    task.wait = free_at[0] - head.now if must_wait else 0.0
    if must_wait and station.patience != NONE:
        patience = draw(state.laws, state.numbers, station.patience, key, task.round, task.place)
        gives_up = order_of(head.now + patience, PATIENCE_ENDS) < free_at[0]
        if gives_up:
            task.wait = patience
    count_wait(state, _STATION, _TASK, task.wait, gives_up)
    if gives_up:
        log_request(state, _TASK, ABANDONED, math.nan)
        heap.push(departures, station.present - 1, head.now + task.wait)
        return
    departure = head.now + task.wait + task.work
    count_service(state, _STATION, _TASK, task.wait + task.work)
    log_request(state, _TASK, SERVED, task.wait + task.work)
    heap.replace_least(free_at, len(free_at), departure)
    heap.push(departures, station.present - 1, departure)
