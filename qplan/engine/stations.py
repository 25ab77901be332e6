"""Taking and giving back the slots of a station, which are servers or tokens."""

from qplan.core.compiled import helper, inlined
from qplan.engine import cores, lines, work_clock
from qplan.engine.calendar import PATIENCE_ENDS, SERVICE_ENDS, cancel, schedule
from qplan.engine.draws import draw
from qplan.engine.layout import ENTER
from qplan.engine.requests import spend
from qplan.engine.routing import is_pulled, keep_ranked, route
from qplan.engine.rules import BY_OWNERS_VISIT, NONE
from qplan.engine.state import IN_LINE, IN_SERVICE, LOST, SERVED, Replica, State, Station, Step, Task
from qplan.engine.tallies import (
    COMES,
    GOES,
    change_draining,
    change_in_system,
    count_unfinished,
    count_wait,
    pass_time,
)
from qplan.engine.tasks import counted_moment, end_lag, make_ready


@inlined
def join(state: State, station: Station, task: Task, step: Step) -> bool:
    """Takes a slot, or a place in line. False if there is neither."""
    task.replica = route(state, station, task, step.salt)
    if station.front != NONE and _stays_in_front(state, station, task, step):
        task.replica = station.front if _has_room_in_front(state, station, step) else NONE
    task.asked, task.asked_in = counted_moment(state)
    task.queued, task.wait, task.was_displaced = task.asked, 0.0, False
    end_lag(state)
    station.visits += 1
    if station.preemptive and task.replica != NONE:
        _preempt_for(state, station, task, step)
    state.levels[station.index, station.present].seen += 1
    is_in_front = task.replica == station.front
    if task.replica == NONE or (not is_in_front and _is_full(station, state.replicas[task.replica], step)):
        _count_refusal(state, station, task)
        return False

    replica = state.replicas[task.replica]
    change_present(state, station, replica, COMES)
    if station.present + 1 == state.levels.shape[1]:
        state.needs_space = True
    if _has_free_slot(station, replica) and not is_in_front:
        _end_wait(state, station, task, False)
        _take_slot(state, station, replica, task)
    else:
        lines.append(state, state.lines, task)
        task.status = IN_LINE
        if station.patience != NONE:
            key = task.key + step.salt
            patience = draw(state.laws, state.numbers, station.patience, key, task.round, task.log_row)
            schedule(state, task, state.now + patience, PATIENCE_ENDS)
    if station.is_paced:
        work_clock.schedule_soonest(state, station, replica)
    return True


@inlined
def _stays_in_front(state: State, station: Station, task: Task, step: Step) -> bool:
    if task.replica == NONE or state.replicas[station.front].present:
        return True
    return is_pulled(state, station) and not _can_take(station, state.replicas[task.replica], step)


@inlined
def _can_take(station: Station, replica: Replica, step: Step) -> bool:
    return bool(replica.is_open and _has_free_slot(station, replica) and replica.present < step.limit)


@inlined
def _has_room_in_front(state: State, station: Station, step: Step) -> bool:
    """It has the waiting room of all open replicas. With none open, it holds what one replica would."""
    most_in_one = min(float(station.capacity), step.limit)
    room = (
        (most_in_one - min(float(station.slots), step.limit)) * station.open if station.open else most_in_one
    )
    return bool(state.replicas[station.front].present < room)


@inlined
def _count_refusal(state: State, station: Station, task: Task) -> None:
    state.totals[task.asked_in, station.index].refused += 1
    state.failures += 1
    if station.waits == BY_OWNERS_VISIT:
        state.tasks[task.host].visit_outcome = LOST


@inlined
def _is_full(station: Station, replica: Replica, step: Step) -> bool:
    """Tasks that still hold a slot that has since been taken away do not count against the capacity."""
    past_the_count = max(replica.in_slots - station.slots, replica.on_overtime)
    return bool(replica.present - past_the_count >= station.capacity or replica.present >= step.limit)


@inlined
def _has_free_slot(station: Station, replica: Replica) -> bool:
    return bool(replica.in_slots - replica.on_overtime < station.slots)


@inlined
def busy_at(replica: Replica) -> int:
    return int(min(replica.present - replica.on_overtime, replica.staffed))


@inlined
def change_present(state: State, station: Station, replica: Replica, change: int) -> None:
    pass_time(state, station)
    if station.is_paced:
        work_clock.catch_up(state, station, replica)
    if station.is_ranked:
        keep_ranked(state.replicas, replica, station.open, change)
    if station.counts_in_system:
        change_in_system(state, change)
    was_busy = busy_at(replica)
    station.present += change
    replica.present += change
    station.busy += busy_at(replica) - was_busy
    if not replica.is_open and replica.present == (change > 0):  # it has got its first task, or lost its last
        change_draining(state, station, change)


@inlined
def release(state: State, station: Station, replica: Replica) -> None:
    """A slot is given back, and goes to the first in line."""
    change_present(state, station, replica, GOES)
    replica.in_slots -= 1
    station.held -= 1
    serve_line(state, station, replica)
    if station.front != NONE:
        pull(state, station, replica)


@helper
def pull(state: State, station: Station, replica: Replica) -> bool:
    """The replica takes the first in the front line, if it can. Returns whether it did."""
    front = state.replicas[station.front]
    if not front.present:
        return False
    task = state.tasks[lines.most_urgent(state.lines, front.index)]
    if not _can_take(station, replica, state.steps[task.step]):
        return False
    lines.remove(state, state.lines, task)
    change_present(state, station, front, GOES)
    change_present(state, station, replica, COMES)
    task.replica = replica.index
    lines.append(state, state.lines, task)
    serve_line(state, station, replica)
    return True


@inlined
def serve_line(state: State, station: Station, replica: Replica) -> None:
    """Gives each free slot to the first in line."""
    while replica.in_slots < replica.present and _has_free_slot(station, replica):
        task = state.tasks[lines.most_urgent(state.lines, replica.index)]
        lines.remove(state, state.lines, task)
        cancel(state, task)
        _end_wait(state, station, task, False)
        _take_slot(state, station, replica, task)
    if station.is_paced:
        work_clock.schedule_soonest(state, station, replica)


@helper
def give_up(state: State, station: Station, task: Task) -> None:
    replica = state.replicas[task.replica]
    change_present(state, station, replica, GOES)
    lines.remove(state, state.lines, task)
    _end_wait(state, station, task, True)
    if station.is_paced:
        work_clock.schedule_soonest(state, station, replica)


@inlined
def stop_work(state: State, station: Station, task: Task, is_done: bool) -> None:
    """Takes a task off its server, and keeps the work that it has left. It keeps its slot."""
    replica = state.replicas[task.replica]
    if station.is_paced:
        cores.suspend(state, station, replica, task, is_done)
    else:
        task.work_left = max(task.wakes - state.now, 0.0)
    if station.preemptive:
        lines.remove(state, state.serving, task)
    if task.is_on_overtime:
        _end_overtime(state, station, replica, task)


@helper
def _end_overtime(state: State, station: Station, replica: Replica, task: Task) -> None:
    pass_time(state, station)
    was_busy = busy_at(replica)
    replica.on_overtime -= 1
    station.busy += busy_at(replica) - was_busy
    task.is_on_overtime = False


@helper
def _preempt_for(state: State, station: Station, task: Task, step: Step) -> None:
    """Takes the server of a less urgent task, if no server is free.

    That task goes to the front of its line, since it came before all of its priority who are waiting. At a
    full replica, the last in line is turned away to make room.
    """
    replica = state.replicas[task.replica]
    is_full, index = _is_full(station, replica, step), lines.less_urgent(state.serving, task)
    if index == NONE or (replica.in_slots > station.slots if is_full else _has_free_slot(station, replica)):
        return
    displaced = state.tasks[index]
    stop_work(state, station, displaced, False)
    cancel(state, displaced)
    replica.in_slots -= 1
    station.held -= 1
    lines.prepend(state, state.lines, displaced)
    displaced.status, displaced.queued, displaced.was_displaced = IN_LINE, state.now, True
    if is_full:
        last = state.tasks[lines.less_urgent(state.lines, task)]
        change_present(state, station, replica, GOES)
        lines.remove(state, state.lines, last)
        cancel(state, last)
        count_unfinished(state, station.index, last)
        _count_refusal(state, station, last)
        make_ready(state, last, state.steps[last.step].otherwise)


@inlined
def _end_wait(state: State, station: Station, task: Task, gave_up: bool) -> None:
    span = max(state.now - task.queued, 0.0)
    task.wait += span
    count_wait(state, station, task, span, gave_up)
    spend(state, task, state.steps[task.step].part, span)


@inlined
def _take_slot(state: State, station: Station, replica: Replica, task: Task) -> None:
    """With a token the task goes on. With a server its work begins."""
    step = state.steps[task.step]
    replica.in_slots += 1
    station.held += 1
    if step.action == ENTER:
        task.entry, task.token_replica = task.step, task.replica
        task.entered, task.visit_wait, task.visit_outcome = state.now, task.wait, SERVED
        make_ready(state, task, step.then)
        return
    task.status = IN_SERVICE
    if station.preemptive:
        lines.append(state, state.serving, task)
    if station.is_paced:
        cores.resume(state, station, replica, task)
    else:
        schedule(state, task, state.now + task.work_left, SERVICE_ENDS)
