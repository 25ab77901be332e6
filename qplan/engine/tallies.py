"""What is counted, by station and interval; and the log of requests."""

import math

from qplan.core.compiled import code, helper, inlined
from qplan.engine import work_clock
from qplan.engine.histogram import COARSE, FINE, record
from qplan.engine.rules import BY_OWNERS_VISIT, EACH_WAIT, NONE, SAME_INSTANT
from qplan.engine.state import ABANDONED, LOST, SERVED, State, Station, Step, Task
from qplan.engine.tasks import is_awaited
from qplan.engine.timetable import NO_ROW

COMES, GOES = code(1), code(-1)
_MOST_IN_A_STEP = 8  # the room that is kept in `timings`, for all that one step may record


@inlined
def pass_time(state: State, station: Station) -> None:
    """Brings a station up to now. Call before the number present changes."""
    span, station.since = state.now - station.since, state.now
    totals, interval = state.totals[state.interval, station.index], state.intervals[state.interval]
    state.levels[station.index, station.present].time += span * interval.weight
    present_time, busy_time = span * (station.present + station.stored), span * station.busy
    totals.present_time += present_time
    totals.busy_time += busy_time
    station.present_time += present_time
    station.busy_time += busy_time
    if station.present >= station.capacity + max(station.held - station.slots, 0):
        totals.full_time += span
    if interval.row != NO_ROW:
        _record_counts(
            state, station, station.index * state.series_rows + interval.row, span * interval.weight
        )


@helper
def _record_counts(state: State, station: Station, row: int, time: float) -> None:
    record(state.present_by_row, row, float(station.present + station.stored), time, COARSE)
    record(state.held_by_row, row, float(station.held), time, COARSE)


@inlined
def pass_time_in_system(state: State) -> None:
    state.in_system_time[state.interval] += (state.now - state.in_system_since) * state.in_system
    state.in_system_since = state.now


@inlined
def change_in_system(state: State, change: int) -> None:
    pass_time_in_system(state)
    state.in_system += change
    if state.in_system <= state.watched_level:
        state.level_reached, state.watched_level = state.now, NONE


@helper
def pass_all_time(state: State) -> None:
    """Brings all tallies up to now. Call before the interval ends, or a station's settings change."""
    span, state.tallied_at = state.now - state.tallied_at, state.now
    pass_time_in_system(state)
    for index in range(state.stations.shape[0]):
        station, totals = state.stations[index], state.totals[state.interval, index]
        pass_time(state, station)
        totals.time += span
        totals.server_time += span * station.staffed
        totals.capacity_time += span * station.staffed * station.speed
        totals.replica_time += span * station.open_copies
        totals.paid_time += span * (station.starting + station.open_copies + station.draining)
        if span > 0 and state.intervals[state.interval].weight:
            station.peak = max(station.peak, station.starting + station.open_copies)
        if station.meters_cpu:
            for replica in range(station.first, station.first + station.copies):
                work_clock.catch_up(state, station, state.replicas[replica])


@helper
def change_draining(state: State, station: Station, change: int) -> None:
    """`pass_all_time` will apply the new count from its last call on, so this corrects for that."""
    state.totals[state.interval, station.index].paid_time -= change * (state.now - state.tallied_at)
    station.draining += change


@inlined
def record_time(state: State, timer: int, value: float, began_in: int) -> None:
    interval = state.intervals[began_in]
    record(state.timers, timer, value, interval.weight, FINE)
    if interval.row != NO_ROW or state.timings.shape[0]:
        _record_details(state, timer, value, began_in)


@helper
def _record_details(state: State, timer: int, value: float, began_in: int) -> None:
    interval = state.intervals[began_in]
    if interval.row != NO_ROW:
        record(state.timers_by_row, timer * state.series_rows + interval.row, value, interval.weight, COARSE)
    if state.timings.shape[0]:
        state.timings[state.timed].timer, state.timings[state.timed].value = timer, value
        state.timed += 1
        if state.timed + _MOST_IN_A_STEP > state.timings.shape[0]:
            state.needs_space = True


@inlined
def count_wait(state: State, station: Station, task: Task, span: float, gave_up: bool) -> None:
    """Counts a wait that has ended, even one of length zero."""
    totals = state.totals[task.asked_in, station.index]
    totals.wait_sum += span
    totals.gave_up += gave_up
    state.failures += gave_up
    if not task.was_displaced:
        totals.admitted += 1
        totals.waited += (span > 0) | gave_up
        # The allowance is for rounding: a wait of exactly `good_wait` is in time.
        totals.in_time += not gave_up and span <= station.good_wait + SAME_INSTANT * (task.asked + span)
    if station.waits == BY_OWNERS_VISIT:
        host = state.tasks[task.host]
        host.visit_wait += span
        if gave_up:
            host.visit_outcome = ABANDONED
    elif station.waits == EACH_WAIT or gave_up:
        record_time(state, station.wait_timer, span, task.asked_in)


@inlined
def count_service(state: State, task: Task, step: Step, sojourn: float) -> None:
    totals = state.totals[task.asked_in, step.station]
    totals.served += 1
    totals.sojourn_sum += sojourn
    totals.work_sum += task.work
    if step.may_be_wasted and not is_awaited(state, task):
        totals.work_wasted += task.work
    if step.timer != NONE:
        record_time(state, step.timer, sojourn, task.asked_in)


@inlined
def count_unfinished(state: State, station: int, task: Task) -> None:
    """What was done of a task's work before it was withdrawn."""
    totals = state.totals[task.asked_in, station]
    totals.work_sum += task.work - task.work_left
    totals.work_wasted += task.work - task.work_left


@inlined
def count_visit(state: State, task: Task, step: Step) -> None:
    """A visit is served unless it was withdrawn, or failed in the line for the station's own servers."""
    outcome = task.visit_outcome if step.has_failed else SERVED
    if outcome != LOST:
        record_time(state, state.stations[step.station].wait_timer, task.visit_wait, task.born_in)
    if outcome == SERVED and not task.is_withdrawn:
        totals, sojourn = state.totals[task.born_in, step.station], state.now - task.born
        totals.served += 1
        totals.sojourn_sum += sojourn
        record_time(state, step.timer, sojourn, task.born_in)


@inlined
def log_request(state: State, task: Task, outcome: int, sojourn: float) -> None:
    if state.log.shape[0]:
        row = state.log[state.logged]
        row.request, row.time, row.work, row.session = task.request, task.asked, task.work, task.arrival
        row.outcome, row.wait, row.sojourn = outcome, math.nan if outcome == LOST else task.wait, sojourn
        state.logged += 1
        if state.logged == state.log.shape[0]:
            state.needs_space = True
