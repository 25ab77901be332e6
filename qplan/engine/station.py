"""Taking and giving back the slots of a station, which are servers or tokens.

`at` is the number of a station, and `place` that of one of its replicas.
"""

from __future__ import annotations

from qplan.core.compiled import inlined
from qplan.engine import lines, work_clock
from qplan.engine.calendar import PATIENCE_ENDS, SERVICE_ENDS, cancel, schedule
from qplan.engine.draws import draw
from qplan.engine.layout import ENTER
from qplan.engine.requests import spend
from qplan.engine.routing import keep_ranked, route
from qplan.engine.rules import BY_OWNERS_VISIT, NONE
from qplan.engine.state import IN_LINE, IN_SERVICE, LOST, SERVED, State
from qplan.engine.tallies import (
    COMES,
    GOES,
    change_in_system,
    count_unfinished,
    count_wait,
    pass_time,
)
from qplan.engine.tasks import make_ready


@inlined
def admit(state: State, at: int, place: int, limit: float) -> bool:
    """Count one more as present; or, if the replica is full, as turned away."""
    head, station = state.head[0], state.stations[at]
    state.levels[at, station.present].seen += 1
    if place == NONE or _is_full(state, at, place, limit):
        state.totals[head.interval, at].refused += 1
        return False
    change_present(state, at, place, COMES)
    if station.present + 1 == state.levels.shape[1]:
        head.needs_space = True
    return True


@inlined
def _is_full(state: State, at: int, place: int, limit: float) -> bool:
    """Tasks that still hold a slot that a schedule has since removed do not count against the capacity."""
    station, replica = state.stations[at], state.replicas[place]
    past_the_count = max(replica.in_slots - station.slots, replica.on_overtime)
    return bool(replica.present - past_the_count >= station.capacity or replica.present >= limit)


@inlined
def has_free_slot(state: State, at: int, place: int) -> bool:
    replica = state.replicas[place]
    return bool(replica.in_slots - replica.on_overtime < state.stations[at].slots)


@inlined
def busy_at(state: State, place: int) -> int:
    replica = state.replicas[place]
    return int(min(replica.present - replica.on_overtime, replica.staffed))


@inlined
def change_present(state: State, at: int, place: int, change: int) -> None:
    station, replica = state.stations[at], state.replicas[place]
    pass_time(state, at)
    if station.paced:
        work_clock.catch_up(state, place)
    if station.is_ranked:
        keep_ranked(state.replicas, place, station.open, change)
    if station.counts_in_system:
        change_in_system(state, change)
    station.busy -= busy_at(state, place)
    station.present += change
    replica.present += change
    station.busy += busy_at(state, place)


@inlined
def join(state: State, index: int) -> bool:
    """Take a slot, or a place in line, at the station of the task's step. False if there is neither."""
    head, task = state.head[0], state.tasks[index]
    step = state.steps[task.step]
    at, station = step.station, state.stations[step.station]
    task.replica = route(state, index, at, step.salt)
    task.asked = task.queued = head.now
    task.interval, task.wait, task.was_displaced = head.interval, 0.0, False
    if station.preemptive and task.replica != NONE and _is_full(state, at, task.replica, step.limit):
        _make_room_for(state, at, index)
    if not admit(state, at, task.replica, step.limit):
        if station.waits == BY_OWNERS_VISIT:
            state.tasks[task.host].visit_outcome = LOST
        return False
    if station.preemptive and not has_free_slot(state, at, task.replica):
        _displace_for(state, at, index)
    if has_free_slot(state, at, task.replica):
        _take_slot(state, at, index)
    else:
        line = lines.line_of(state, state.lines, index)
        lines.insert(state.tasks, line, index, line.last)
        task.state = IN_LINE
        if station.patience != NONE:
            key = task.key + step.salt
            patience = draw(state.laws, state.numbers, station.patience, key, task.round, task.place)
            schedule(state, index, head.now + patience, PATIENCE_ENDS)
    if station.paced:
        work_clock.schedule_soonest(state, at, task.replica)
    return True


@inlined
def release(state: State, at: int, place: int) -> None:
    """A slot is given back, and goes to the first in line."""
    station, replica = state.stations[at], state.replicas[place]
    change_present(state, at, place, GOES)
    replica.in_slots -= 1
    station.held -= 1
    serve_line(state, at, place)


@inlined
def serve_line(state: State, at: int, place: int) -> None:
    """Give each free slot to the first in line."""
    replica = state.replicas[place]
    while replica.in_slots < replica.present and has_free_slot(state, at, place):
        index = lines.most_urgent(state.lines, place)
        lines.remove(state.tasks, lines.line_of(state, state.lines, index), index)
        cancel(state, index)
        _take_slot(state, at, index)
    if state.stations[at].paced:
        work_clock.schedule_soonest(state, at, place)


@inlined
def give_up(state: State, at: int, index: int) -> None:
    task = state.tasks[index]
    change_present(state, at, task.replica, GOES)
    lines.remove(state.tasks, lines.line_of(state, state.lines, index), index)
    _end_wait(state, at, index, True)
    if state.stations[at].paced:
        work_clock.schedule_soonest(state, at, task.replica)


@inlined
def stop_work(state: State, at: int, index: int, is_done: bool) -> None:
    """Take a task off its server, and note the work that it has left. It keeps its slot."""
    station, task = state.stations[at], state.tasks[index]
    if station.paced:
        replica = state.replicas[task.replica]
        work_clock.catch_up(state, task.replica)
        work_clock.remove_work(state, index)
        if is_done:
            replica.reading = task.done_at
        task.work_left = max(task.done_at - replica.reading, 0.0)
    else:
        task.work_left = max(task.wakes - state.head[0].now, 0.0)
    if station.preemptive:
        lines.remove(state.tasks, lines.line_of(state, state.serving, index), index)
    if task.is_on_overtime:
        pass_time(state, at)
        station.busy -= busy_at(state, task.replica)
        state.replicas[task.replica].on_overtime -= 1
        station.busy += busy_at(state, task.replica)
        task.is_on_overtime = False


@inlined
def _make_room_for(state: State, at: int, index: int) -> None:
    """At a full replica, a task still takes a less urgent one's server. The last in line is turned away."""
    place = state.tasks[index].replica
    if state.replicas[place].in_slots > state.stations[at].slots or not _displace_for(state, at, index):
        return
    last = lines.less_urgent(state.lines, place, state.flows[state.tasks[index].flow].priority)
    lost = state.tasks[last]
    change_present(state, at, place, GOES)
    lines.remove(state.tasks, lines.line_of(state, state.lines, last), last)
    cancel(state, last)
    count_unfinished(state, at, last)
    state.totals[lost.interval, at].refused += 1
    state.tasks[lost.host].visit_outcome = LOST
    make_ready(state, last, state.steps[lost.step].otherwise)


@inlined
def _displace_for(state: State, at: int, index: int) -> bool:
    """Takes the server of a less urgent task. False if there is none.

    That task goes to the front of its line, since it came before all of its priority who are waiting.
    """
    task = state.tasks[index]
    other = lines.less_urgent(state.serving, task.replica, state.flows[task.flow].priority)
    if other != NONE:
        stop_work(state, at, other, False)
        cancel(state, other)
        state.replicas[task.replica].in_slots -= 1
        state.stations[at].held -= 1
        lines.insert(state.tasks, lines.line_of(state, state.lines, other), other, NONE)
        displaced = state.tasks[other]
        displaced.state, displaced.queued, displaced.was_displaced = IN_LINE, state.head[0].now, True
    return other != NONE


@inlined
def _end_wait(state: State, at: int, index: int, gave_up: bool) -> None:
    task = state.tasks[index]
    span = max(state.head[0].now - task.queued, 0.0)
    task.wait += span
    count_wait(state, at, index, span, gave_up)
    spend(state, index, state.steps[task.step].part, span)


@inlined
def _take_slot(state: State, at: int, index: int) -> None:
    """With a token the task goes on. With a server its work begins."""
    now, station, task = state.head[0].now, state.stations[at], state.tasks[index]
    step = state.steps[task.step]
    state.replicas[task.replica].in_slots += 1
    station.held += 1
    _end_wait(state, at, index, False)
    if step.action == ENTER:
        task.token_station, task.token_replica, task.when_withdrawn = at, task.replica, step.branch
        task.entered, task.visit_wait, task.visit_outcome = now, task.wait, SERVED
        make_ready(state, index, step.then)
        return
    task.state = IN_SERVICE
    if station.preemptive:
        line = lines.line_of(state, state.serving, index)
        lines.insert(state.tasks, line, index, line.last)
    if station.paced:
        work_clock.add_work(state, index)
    else:
        schedule(state, index, now + task.work_left, SERVICE_ENDS)
