"""From one interval to the next, where a station's servers, replicas or speed can change."""

from __future__ import annotations

import numpy as np

from qplan.core.compiled import inlined, routine
from qplan.engine import work_clock
from qplan.engine.draws import coin
from qplan.engine.routing import rank_anew
from qplan.engine.rules import NONE
from qplan.engine.state import IN_SERVICE, State
from qplan.engine.station import busy_at, serve_line
from qplan.engine.tallies import pass_all_time

_LEAVING = np.uint64(0x2545F491)  # sets these coins apart from a task's other random numbers


@routine
def begin_next_interval(state: State) -> None:
    head = state.head[0]
    pass_all_time(state)
    head.interval += 1
    if head.interval == len(state.intervals):
        head.interval, head.cycle_start = 0, head.now
    for at in range(state.shifts.shape[1]):
        _change_shift(state, at)


@inlined
def _change_shift(state: State, at: int) -> None:
    """Gives a station its settings for the new interval. Work in progress is not cut off.

    An owner must have changed before the stations inside it.
    """
    station, shift = state.stations[at], state.shifts[state.head[0].interval, at]
    places = range(station.first, station.first + station.copies)
    are_leaving = station.overtime and shift.slots < station.slots
    station.slots, station.capacity, station.servers = shift.slots, shift.capacity, shift.servers
    if station.is_ranked and station.open != shift.open:
        for start in range(station.first, station.first + station.copies, station.replicas):
            rank_anew(state.replicas, start, shift.open)
    station.open, station.speed, station.busy, station.staffed = shift.open, shift.speed, 0, 0.0
    if are_leaving:
        _choose_overtime(state, at)
    for place in places:
        replica = state.replicas[place]
        replica.is_open = place - replica.set_start < station.open and _is_owner_open(state, at, place)
        replica.staffed = station.servers * replica.is_open
        station.staffed += replica.staffed
        station.busy += busy_at(state, place)
        if station.paced:
            work_clock.catch_up(state, place)
        serve_line(state, at, place)


@inlined
def _is_owner_open(state: State, at: int, place: int) -> bool:
    station = state.stations[at]
    if station.owner == NONE:
        return True
    return bool(
        state.replicas[
            state.stations[station.owner].first + (place - station.first) // station.replicas
        ].is_open
    )


@inlined
def _choose_overtime(state: State, at: int) -> None:
    """Chooses the busy servers who finish their task on overtime, and then leave.

    Idle servers leave first. If more must go, they are chosen at random among the busy ones.
    """
    station = state.stations[at]
    for place in range(station.first, station.first + station.copies):
        replica = state.replicas[place]
        replica.to_choose_from = replica.in_slots - replica.on_overtime
        replica.to_leave = replica.to_choose_from - station.slots
    for task in state.tasks:
        if task.state == IN_SERVICE and state.steps[task.step].station == at and not task.is_on_overtime:
            replica = state.replicas[task.replica]
            uniform = coin(task.key + _LEAVING, state.head[0].interval)
            task.is_on_overtime = uniform * replica.to_choose_from < replica.to_leave
            replica.to_choose_from -= 1
            replica.to_leave -= task.is_on_overtime
            replica.on_overtime += task.is_on_overtime
