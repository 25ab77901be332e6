"""What each kind of step does. `layout.py` says what each means to a model."""

from __future__ import annotations

import math

from qplan.core.compiled import inlined
from qplan.engine import branches, layout, requests, station
from qplan.engine.calendar import DELAY_ENDS, TOKEN_RETURNS, cancel, schedule
from qplan.engine.draws import coin, draw
from qplan.engine.rules import NONE
from qplan.engine.state import (
    ABANDONED,
    ASLEEP,
    AWAITING,
    ENDED,
    IN_LINE,
    JOINING,
    LOST,
    SERVED,
    State,
)
from qplan.engine.tallies import (
    count_service,
    count_visit,
    log_request,
    record_time,
    service_factor,
)
from qplan.engine.tasks import free_if_unused, is_awaited, make_ready, new_child

_WORK, _SLOWED = 1, 2  # offsets from a step's `part`, which is the wait: the work, and the slowdown


@inlined
def take_step(state: State, index: int) -> int:
    """Do the task's step. Returns its next one, or NONE if it does not go on by itself."""
    task = state.tasks[index]
    step = state.steps[task.step]
    drawn = 0.0 if step.law == NONE else _draw_for(state, index)
    if step.action == layout.WORK or step.action == layout.ENTER:
        return _visit(state, index, drawn)
    if step.action == layout.END or step.action == layout.FAIL:
        _end(state, index, step.action == layout.FAIL)
    elif step.action == layout.DELAY or step.action == layout.BACK_OFF:
        _sleep(state, index, drawn)
    elif step.action == layout.JOIN:
        branches.join(state, index, drawn)
    elif step.action == layout.FORK:
        _fork(state, index)
    elif step.action == layout.AWAIT and task.newest != NONE:
        task.state = AWAITING
    else:
        _act(state, index, drawn)
        return int(step.then if _succeeds(state, index, drawn) else step.otherwise)
    return NONE


@inlined
def _draw_for(state: State, index: int) -> float:
    head, task = state.head[0], state.tasks[index]
    step = state.steps[task.step]
    step.draws += 1
    if task.step == head.forced_step:
        head.forced_step = NONE
        return float(head.forced_draw)
    return draw(state.laws, state.numbers, step.law, task.key, task.round, task.place)


@inlined
def _act(state: State, index: int, drawn: float) -> None:
    """What a step that takes no time changes."""
    now, task = state.head[0].now, state.tasks[index]
    step = state.steps[task.step]
    if step.action == layout.REPEAT or step.action == layout.AGAIN:
        task.round += 1
    elif step.action == layout.COUNT:
        task.rounds = drawn
    elif step.action == layout.MOVE_IN_LOG:
        task.place = int(drawn)
    elif step.action == layout.LEAVE:
        if step.timer != NONE:
            count_visit(state, index)
        station.release(state, step.station, task.token_replica)
    elif step.action == layout.BRANCH:
        branches.start(state, index)
    elif step.action == layout.BEGIN:
        requests.begin(state, index)
    elif step.action == layout.COUNT_IN:
        requests.count_in(state, index)
    elif step.action == layout.ANSWER:
        requests.answer(state, index)
    elif step.action == layout.GIVE_UP:
        requests.give_up(state, index)
    elif step.action == layout.EARN:
        state.budgets[step.budget] = min(state.budgets[step.budget] + step.limit, layout.MOST_SAVED)
    elif step.action == layout.TIME_SINCE_ENTRY:
        record_time(state, step.timer, now - task.entered, task.born_in)
    elif step.action == layout.TIME_SINCE_BIRTH:
        record_time(state, step.timer, now - task.born, task.born_in)
    elif step.action == layout.TIME_SINCE_BEGINNING:
        record_time(state, step.timer, now - task.began, task.began_in)
    elif step.action == layout.REFUSE:
        state.totals[state.head[0].interval, step.station].refused += 1
    elif step.action == layout.LOG_LOSS:
        ask_for_work(state, index, drawn)
        log_request(state, index, LOST, math.nan)
    elif step.action == layout.INTERRUPT:
        _interrupt(state, task.parent)


@inlined
def _succeeds(state: State, index: int, drawn: float) -> bool:
    """Whether a step that takes no time leads to `then`."""
    task = state.tasks[index]
    step, succeeds = state.steps[task.step], True
    if step.action == layout.REPEAT or step.action == layout.COUNT:
        succeeds = task.round < task.rounds
    elif step.action == layout.CHANCE:
        succeeds = drawn < step.limit
    elif step.action == layout.IF_ROUNDS_LEFT:
        succeeds = task.round + 1 < step.limit
    elif step.action == layout.IF_FEWER:
        succeeds = state.stations[step.station].present < step.limit
    elif step.action == layout.IF_SOURCE_IDLE:
        succeeds = state.stations[step.station].present <= drawn * step.limit
    elif step.action == layout.IF_OPEN:
        succeeds = state.head[0].now < state.head[0].closing
    elif step.action == layout.IF_AWAITED:
        succeeds = is_awaited(state, index)
    elif step.action == layout.SPEND:
        succeeds = state.budgets[step.budget] >= 1 - 1e-9  # ten tenths are a hair short of one
        state.budgets[step.budget] -= succeeds
    return succeeds


@inlined
def wake(state: State, index: int) -> int:
    """The task's event has come. Returns its next step."""
    task = state.tasks[index]
    step = state.steps[task.step]
    if task.state == ASLEEP:
        return int(step.then)
    if task.state == JOINING:
        branches.time_out(state, index)
        return int(step.otherwise)
    if task.state == IN_LINE:
        station.give_up(state, step.station, index)
        if step.action == layout.WORK:
            log_request(state, index, ABANDONED, math.nan)
        return int(step.otherwise)
    # At a steady pace, the wait plus the work is the sojourn, and is free of the clock's rounding.
    sojourn = state.head[0].now - task.asked if state.stations[step.station].paced else task.wait + task.work
    if step.part != NONE:
        slowed = max(sojourn - (task.wait + task.work), 0.0)
        requests.spend(state, index, step.part + _WORK, sojourn - task.wait - slowed)
        requests.spend(state, index, step.part + _SLOWED, slowed)
    count_service(state, step.station, index, sojourn)
    log_request(state, index, SERVED, sojourn)
    station.stop_work(state, step.station, index, True)
    station.release(state, step.station, task.replica)
    return int(step.then)


@inlined
def ask_for_work(state: State, index: int, work: float) -> None:
    head, task = state.head[0], state.tasks[index]
    task.request, task.asked = head.requests, head.now
    task.work = task.work_left = work * service_factor(state, task.flow)
    head.requests += 1
    head.last_request = head.now


@inlined
def _visit(state: State, index: int, work: float) -> int:
    step = state.steps[state.tasks[index].step]
    if step.action == layout.WORK:
        ask_for_work(state, index, work)
        state.totals[state.head[0].interval, step.station].work_surplus += work - step.mean
    if station.join(state, index):
        return NONE
    if step.action == layout.WORK:
        log_request(state, index, LOST, math.nan)
    return int(step.otherwise)


@inlined
def _sleep(state: State, index: int, length: float) -> None:
    task = state.tasks[index]
    step = state.steps[task.step]
    if step.action == layout.BACK_OFF and length > 0:
        length = min(length * step.factor ** float(task.round - 1), step.limit)
        if step.jitters:
            length *= coin(task.key + step.salt, task.round)
    requests.spend(state, index, step.part, length)
    returns_token = state.steps[step.then].action == layout.LEAVE
    task.state, task.fell_asleep = ASLEEP, state.head[0].now
    schedule(state, index, state.head[0].now + length, TOKEN_RETURNS if returns_token else DELAY_ENDS)


@inlined
def _fork(state: State, index: int) -> None:
    """The child goes first, so that its request is at the station before the parent does anything else."""
    task = state.tasks[index]
    step = state.steps[task.step]
    task.newest = new_child(state, index, step.branch, step.salt)
    make_ready(state, index, step.then)
    make_ready(state, task.newest, step.branch)


@inlined
def _interrupt(state: State, index: int) -> None:
    task = state.tasks[index]
    if task.state == ASLEEP and state.steps[task.step].otherwise != NONE:
        cancel(state, index)
        make_ready(state, index, state.steps[task.step].otherwise)


@inlined
def _end(state: State, index: int, has_failed: bool) -> None:
    task = state.tasks[index]
    task.state = ENDED
    requests.count_out(state, index)
    if task.is_branch:
        branches.report(state, index, has_failed)
    elif task.parent != NONE:
        parent = state.tasks[task.parent]
        parent.children -= 1
        if parent.newest == index:
            parent.newest = NONE
            if parent.state == AWAITING:
                make_ready(state, task.parent, state.steps[parent.step].then)
        free_if_unused(state, task.parent)
    free_if_unused(state, index)
