"""What is counted, by station and interval; and the log of requests."""

from __future__ import annotations

import math

from qplan.core.compiled import code, inlined
from qplan.engine.histogram import COARSE, record
from qplan.engine.rules import BY_OWNERS_VISIT, EACH_WAIT, NONE, SAME_INSTANT
from qplan.engine.state import (
    ABANDONED,
    COUNTS_PER_STATION,
    HELD_COUNT,
    LOST,
    PRESENT_COUNT,
    SERVED,
    State,
)
from qplan.engine.tasks import is_awaited

COMES, GOES = code(1), code(-1)

_FINE = code(0)
_MOST_IN_A_STEP = 8  # the room that is kept in `timings`, for all that one step may record


@inlined
def pass_time(state: State, at: int) -> None:
    """Bring a station up to now. Call before the number present changes."""
    head, station = state.head[0], state.stations[at]
    span, station.since = head.now - station.since, head.now
    if span > 0:
        totals, interval = state.totals[head.interval, at], state.intervals[head.interval]
        state.levels[at, station.present].time += span * interval.weight
        totals.time += span
        totals.present_time += span * station.present
        totals.busy_time += span * station.busy
        totals.full_time += span * (
            station.present >= station.capacity + max(station.held - station.slots, 0)
        )
        totals.server_time += span * station.staffed
        totals.capacity_time += span * station.staffed * station.speed
        if interval.row != NONE:
            first, weight = COUNTS_PER_STATION * at, span * interval.weight
            record(
                state.row_counts[first + PRESENT_COUNT], interval.row, float(station.present), weight, COARSE
            )
            record(state.row_counts[first + HELD_COUNT], interval.row, float(station.held), weight, COARSE)


@inlined
def pass_time_in_system(state: State) -> None:
    head = state.head[0]
    state.in_system_time[head.interval] += (head.now - head.in_system_since) * head.in_system
    head.in_system_since = head.now


@inlined
def change_in_system(state: State, change: int) -> None:
    head = state.head[0]
    pass_time_in_system(state)
    head.in_system += change
    if head.in_system <= head.watched_level:
        head.level_reached, head.watched_level = head.now, NONE


@inlined
def pass_all_time(state: State) -> None:
    pass_time_in_system(state)
    for at in range(len(state.stations)):
        pass_time(state, at)


@inlined
def interval_end(state: State) -> float:
    head = state.head[0]
    return float(head.cycle_start + state.intervals[head.interval].end)


@inlined
def service_factor(state: State, flow: int) -> float:
    """The factor by which a profile stretches the work that this flow asks for now."""
    head, own = state.head[0], state.flows[flow]
    factor: float = state.service_factors[head.interval, flow]
    if own.service_amplitude:
        interval = state.intervals[head.interval]
        start = head.cycle_start + (state.intervals[head.interval - 1].end if head.interval else 0.0)
        turns = (interval.true_start + (head.now - start) * interval.true_pace) / own.service_period
        factor *= 1 + own.service_amplitude * math.sin(2 * math.pi * turns)
    return factor


@inlined
def record_time(state: State, timer: int, value: float, began_in: int) -> None:
    interval = state.intervals[began_in]
    record(state.timers, timer, value, interval.weight, _FINE)
    if interval.row != NONE:
        record(state.row_timers[timer], interval.row, value, interval.weight, COARSE)
    if len(state.timings):
        head = state.head[0]
        state.timings[head.timed].timer, state.timings[head.timed].value = timer, value
        head.timed += 1
        if head.timed + _MOST_IN_A_STEP > len(state.timings):
            head.needs_space = True


@inlined
def count_wait(state: State, at: int, index: int, span: float, gave_up: bool) -> None:
    """Counts a wait that has ended, even one of length zero."""
    station, task = state.stations[at], state.tasks[index]
    totals = state.totals[task.interval, at]
    totals.wait_sum += span
    totals.gave_up += gave_up
    if not task.was_displaced:
        totals.admitted += 1
        totals.waited += span > 0 or gave_up
        # The allowance is for rounding: a wait of exactly `good_wait` is in time.
        totals.in_time += not gave_up and span <= station.good_wait + SAME_INSTANT * (task.asked + span)
    if station.waits == BY_OWNERS_VISIT:
        host = state.tasks[task.host]
        host.visit_wait += span
        if gave_up:
            host.visit_outcome = ABANDONED
    elif station.waits == EACH_WAIT or gave_up:
        record_time(state, station.wait_timer, span, task.interval)


@inlined
def count_service(state: State, at: int, index: int, sojourn: float) -> None:
    task = state.tasks[index]
    step, totals = state.steps[task.step], state.totals[task.interval, at]
    totals.served += 1
    totals.sojourn_sum += sojourn
    totals.work_sum += task.work
    if step.may_be_wasted and not is_awaited(state, index):
        totals.work_wasted += task.work
    if step.timer != NONE:
        record_time(state, step.timer, sojourn, task.interval)


@inlined
def count_unfinished(state: State, at: int, index: int) -> None:
    """What was done of a task's work before it was withdrawn."""
    task = state.tasks[index]
    totals = state.totals[task.interval, at]
    totals.work_sum += task.work - task.work_left
    totals.work_wasted += task.work - task.work_left


@inlined
def count_visit(state: State, index: int) -> None:
    """A visit is served unless it was withdrawn, or failed in the line for the station's own servers."""
    task = state.tasks[index]
    step = state.steps[task.step]
    outcome = task.visit_outcome if step.has_failed else SERVED
    if outcome != LOST:
        record_time(state, state.stations[step.station].wait_timer, task.visit_wait, task.born_in)
    if outcome == SERVED and not task.is_withdrawn:
        totals, sojourn = state.totals[task.born_in, step.station], state.head[0].now - task.born
        totals.served += 1
        totals.sojourn_sum += sojourn
        record_time(state, step.timer, sojourn, task.born_in)


@inlined
def log_request(state: State, index: int, outcome: int, sojourn: float) -> None:
    if len(state.log):
        head, task = state.head[0], state.tasks[index]
        row = state.log[head.logged]
        row.request, row.time, row.work, row.session = task.request, task.asked, task.work, task.number
        row.outcome, row.wait, row.sojourn = outcome, math.nan if outcome == LOST else task.wait, sojourn
        head.logged += 1
        if head.logged == len(state.log):
            head.needs_space = True
