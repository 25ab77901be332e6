"""New servers, replicas or speed for a station. Work in progress is never cut off."""

import math

import numpy as np

from qplan.core.compiled import expanded, helper, inlined
from qplan.engine import work_clock
from qplan.engine.draws import coin
from qplan.engine.routing import rank_anew
from qplan.engine.rules import NONE, UNLIMITED
from qplan.engine.state import IN_SERVICE, Replica, State, Station
from qplan.engine.stations import busy_at, pull, serve_line

_LEAVING = np.uint64(0x2545F491)  # sets these coins apart from a task's other random numbers


@inlined
def next_change_time(state: State) -> float:
    return state.changes[state.next_change].time if state.next_change < state.changes.shape[0] else math.inf


@helper
def make_due_changes(state: State) -> None:
    """The tallies must be up to date."""
    while next_change_time(state) <= state.now:
        change = state.changes[state.next_change]
        state.next_change += 1
        state.changes_made += 1
        station = state.stations[change.station]
        count = station.servers if change.count == NONE else int(min(change.count, UNLIMITED))
        _set(state, station, count, station.open if change.replicas == NONE else change.replicas)
        station.speed = station.speed if change.speed == NONE else change.speed
        station.starting = station.starting if change.starting == NONE else change.starting
    # All stations, since those inside an owner open and close with its replicas. Owners come first.
    for index in range(state.stations.shape[0]):
        _restaff(state, state.stations[index])


@expanded
def _set(state: State, station: Station, count: int, replicas: int) -> None:
    are_leaving = station.overtime and count < station.servers
    station.servers = count
    station.capacity = count + min(station.waiting_room, UNLIMITED - count)
    station.slots = station.capacity if station.sharing else count
    if station.is_ranked and station.open != replicas:
        for each in range(station.copies // station.replicas):
            rank_anew(state.replicas, station.first + each * station.replicas, replicas)
    station.open = replicas
    if are_leaving:
        _choose_overtime(state, station)


@expanded
def _restaff(state: State, station: Station) -> None:
    station.busy, station.staffed, station.open_copies, station.draining = 0, 0.0, 0, 0
    if station.owner != NONE:
        station.starting = state.stations[station.owner].starting * station.open
    for index in range(station.first, station.first + station.copies):
        replica = state.replicas[index]
        replica.is_open = index - replica.set_start < station.open and _is_owner_open(state, station, replica)
        replica.staffed = station.servers if replica.is_open else 0
        station.staffed += replica.staffed
        station.open_copies += replica.is_open
        station.draining += replica.present > 0 and not replica.is_open
        station.busy += busy_at(replica)
        if station.is_paced:
            work_clock.catch_up(state, station, replica)
        serve_line(state, station, replica)
    has_pulled = station.front != NONE
    while has_pulled:  # in turns, so that replicas that open together share the line
        has_pulled = False
        for index in range(station.first, station.first + station.open):
            has_pulled |= pull(state, station, state.replicas[index])


@inlined
def _is_owner_open(state: State, station: Station, replica: Replica) -> bool:
    if station.owner == NONE:
        return True
    owner = state.stations[station.owner].first + (replica.index - station.first) // station.replicas
    return bool(state.replicas[owner].is_open)


@inlined
def _choose_overtime(state: State, station: Station) -> None:
    """Chooses the busy servers who finish their task on overtime, and then leave.

    Idle servers leave first. If more must go, they are chosen at random among the busy ones.
    """
    for index in range(station.first, station.first + station.copies):
        replica = state.replicas[index]
        replica.to_choose_from = replica.in_slots - replica.on_overtime
        replica.to_leave = replica.to_choose_from - station.slots
    for index in range(state.tasks.shape[0]):
        task = state.tasks[index]
        is_served_here = task.status == IN_SERVICE and state.steps[task.step].station == station.index
        if is_served_here and not task.is_on_overtime:
            replica = state.replicas[task.replica]
            uniform = coin(task.key + _LEAVING, state.next_change)
            task.is_on_overtime = uniform * replica.to_choose_from < replica.to_leave
            replica.to_choose_from -= 1
            replica.to_leave -= task.is_on_overtime
            replica.on_overtime += task.is_on_overtime
