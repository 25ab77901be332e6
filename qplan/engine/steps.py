"""What each kind of step does. `layout.py` says what each means to a model."""

import math
from typing import Any

from qplan.core.compiled import expanded, helper, inlined
from qplan.engine import branches, layout, requests, stations
from qplan.engine.calendar import DELAY_ENDS, TOKEN_RETURNS, cancel, schedule
from qplan.engine.draws import coin, draw, draw_correlated, normal_score
from qplan.engine.rules import NONE
from qplan.engine.state import (
    ABANDONED,
    ASLEEP,
    AWAITING,
    ENDED,
    FINISHING,
    IN_LINE,
    JOINING,
    LOST,
    SERVED,
    STARTING,
    State,
    Step,
    Task,
)
from qplan.engine.tallies import GOES, change_in_system, count_service, count_visit, log_request, record_time
from qplan.engine.tasks import free_if_unused, is_awaited, make_ready, new_child, new_part_of_request

_WORK, _SLOWED = 1, 2  # offsets from a step's `part`, which is the wait: the work, and the slowdown


@expanded
def take_step(state: State, task: Task) -> int:
    """Does the task's step. Returns its next one, or NONE if it does not go on by itself."""
    step = state.steps[task.step]
    drawn = 0.0 if step.law == NONE else _draw_for(state, task, step)
    if step.action == layout.WORK or step.action == layout.ENTER:
        return _visit(state, task, step, drawn)
    if step.action == layout.END or step.action == layout.FAIL:
        _end(state, task, step.action == layout.FAIL)
    elif step.action == layout.DELAY or step.action == layout.BACK_OFF:
        _sleep(state, task, step, drawn)
    elif step.action == layout.JOIN:
        branches.join(state, task, step, drawn)
    elif step.action == layout.FORK:
        _fork(state, task, step)
    elif step.action == layout.AWAIT and task.newest != NONE:
        task.status = AWAITING
    else:
        _act(state, task, step, drawn)
        return int(step.then if _succeeds(state, task, step, drawn) else step.otherwise)
    return NONE


@inlined
def draw_at(state: State, task: Task, step: Step, key: Any, round_: int, log_row: int) -> float:
    """A value of the step's law."""
    if step.correlation:
        return draw_correlated(state.laws[step.law], state.numbers, key, round_, task.score, step.correlation)
    return draw(state.laws, state.numbers, step.law, key, round_, log_row)


@inlined
def _draw_for(state: State, task: Task, step: Step) -> float:
    drawn = draw_at(state, task, step, task.key, task.round, task.log_row)
    if task.step == state.forced_step:
        state.forced_step, drawn = NONE, state.forced_draw
    step.draws += 1
    step.longest_draw = max(step.longest_draw, drawn)
    return drawn


@expanded
def _act(state: State, task: Task, step: Step, drawn: float) -> None:
    """What a step that takes no time changes."""
    if step.action == layout.REPEAT or step.action == layout.AGAIN:
        task.round += 1
    elif step.action == layout.COUNT:
        task.rounds = drawn
    elif step.action == layout.MOVE_IN_LOG:
        task.log_row = int(drawn)
    elif step.action == layout.LEAVE:
        if step.timer != NONE:
            count_visit(state, task, step)
        stations.release(state, state.stations[step.station], state.replicas[task.token_replica])
    elif step.action == layout.BRANCH:
        branches.start(state, task, step)
    elif step.action == layout.BEGIN:
        requests.begin(state, task)
        if step.correlation:
            task.score = normal_score(task.key, task.round)
    elif step.action == layout.DETACH:
        _detach(state, task, step)
    elif step.action == layout.ANSWER:
        requests.answer(state, task, step)
    elif step.action == layout.GIVE_UP:
        requests.give_up(state, task)
    elif step.action == layout.EARN:
        state.budgets[step.budget] = min(state.budgets[step.budget] + step.share, layout.MOST_SAVED)
    elif step.action == layout.TIME_SINCE_ENTRY:
        record_time(state, step.timer, state.now - task.entered, task.born_in)
    elif step.action == layout.TIME_SINCE_BIRTH:
        record_time(state, step.timer, state.now - task.born, task.born_in)
    elif step.action == layout.TIME_SINCE_BEGINNING:
        record_time(state, step.timer, state.now - task.began, task.began_in)
    elif step.action == layout.REFUSE:
        state.totals[state.interval, step.station].refused += 1
    elif step.action == layout.LOG_LOSS:
        _ask_for_work(state, task, drawn)
        log_request(state, task, LOST, math.nan)
    elif step.action == layout.INTERRUPT:
        _interrupt(state, state.tasks[task.parent])


@inlined
def _succeeds(state: State, task: Task, step: Step, drawn: float) -> bool:
    """Whether a step that takes no time leads to `then`."""
    succeeds = True
    if step.action == layout.REPEAT or step.action == layout.COUNT:
        succeeds = task.round < task.rounds
    elif step.action == layout.CHANCE:
        succeeds = drawn < step.share
    elif step.action == layout.IF_ROUNDS_LEFT:
        succeeds = task.round + 1 < step.limit
    elif step.action == layout.IF_FEWER:
        succeeds = state.stations[step.station].present < step.limit
    elif step.action == layout.IF_SOURCE_IDLE:
        succeeds = state.stations[step.station].present <= drawn * step.limit
    elif step.action == layout.IF_OPEN:
        succeeds = state.now < state.closing
    elif step.action == layout.IF_AWAITED:
        succeeds = is_awaited(state, task)
    elif step.action == layout.SPEND:
        succeeds = state.budgets[step.budget] >= 1 - 1e-9  # ten tenths are a hair short of one
        state.budgets[step.budget] -= succeeds
    return succeeds


@expanded
def wake(state: State, task: Task) -> int:
    """The task's event has come. Returns its next step."""
    step = state.steps[task.step]
    if task.status == ASLEEP:
        return int(step.then)
    if task.status == JOINING:
        branches.time_out(state, task, step)
        return int(step.otherwise)
    station = state.stations[step.station]
    if task.status == IN_LINE:
        stations.give_up(state, station, task)
        if step.action == layout.WORK:
            log_request(state, task, ABANDONED, math.nan)
        return int(step.otherwise)
    # At a steady pace, the wait plus the work is the sojourn, and is free of the clock's rounding.
    sojourn, slowed = task.wait + task.work, 0.0
    if station.is_paced:
        sojourn, slowed = state.now - task.asked, max(state.now - task.asked - sojourn, 0.0)
    if step.part != NONE:
        requests.spend(state, task, step.part + _WORK, sojourn - task.wait - slowed)
        if slowed:
            requests.spend(state, task, step.part + _SLOWED, slowed)
    count_service(state, task, step, sojourn)
    log_request(state, task, SERVED, sojourn)
    stations.stop_work(state, station, task, True)
    stations.release(state, station, state.replicas[task.replica])
    return int(step.then)


@inlined
def work_factor(state: State, flow: int) -> float:
    """The factor by which a profile stretches the work that this flow asks for now."""
    factor: float = state.work_factors[state.interval - state.lag_in_intervals, flow]
    return factor * _wave_factor(state, flow) if state.flows[flow].work_amplitude else factor


@helper
def _wave_factor(state: State, flow: int) -> float:
    index = (state.interval - state.lag_in_intervals) % state.own_intervals
    interval = state.intervals[index]
    passed = state.now - state.lag - state.cycle_start - (state.intervals[index - 1].end if index else 0.0)
    turns = (interval.true_start + passed * interval.true_pace) / state.flows[flow].work_period
    return float(1 + state.flows[flow].work_amplitude * math.sin(2 * math.pi * turns))


@inlined
def _ask_for_work(state: State, task: Task, work: float) -> None:
    task.request, task.asked = state.requests, state.now
    task.work = task.work_left = work * work_factor(state, task.flow)
    task.cpu, task.phase = 0.0, FINISHING
    state.requests += 1
    state.last_request = state.now


@expanded
def _visit(state: State, task: Task, step: Step, work: float) -> int:
    if step.action == layout.WORK:
        _ask_for_work(state, task, work)
        state.totals[state.interval, step.station].work_surplus += work - step.mean
        if step.cpu_law != NONE:
            cpu = draw(state.laws, state.numbers, step.cpu_law, task.key, task.round, task.log_row)
            task.cpu, task.phase = cpu * work_factor(state, task.flow), STARTING
    if stations.join(state, state.stations[step.station], task, step):
        return NONE
    if step.action == layout.WORK:
        log_request(state, task, LOST, math.nan)
    return int(step.otherwise)


@inlined
def _sleep(state: State, task: Task, step: Step, length: float) -> None:
    if step.action == layout.BACK_OFF and length > 0:
        length = min(length * step.factor ** float(task.round - 1), step.time_limit)
        if step.jitters:
            length *= coin(task.key + step.salt, task.round)
    requests.spend(state, task, step.part, length)
    returns_token = state.steps[step.then].action == layout.LEAVE
    task.status, task.fell_asleep = ASLEEP, state.now
    schedule(state, task, state.now + length, TOKEN_RETURNS if returns_token else DELAY_ENDS)


@inlined
def _fork(state: State, task: Task, step: Step) -> None:
    """The child goes first, so that its request is at the station before the parent does anything else."""
    child = new_child(state, task, step)
    task.newest = child.index
    make_ready(state, task, step.then)
    make_ready(state, child, step.branch)


@inlined
def _detach(state: State, task: Task, step: Step) -> None:
    detached = new_part_of_request(state, task, step)
    requests.count_in(state, detached)
    make_ready(state, detached, step.branch)


@inlined
def _interrupt(state: State, task: Task) -> None:
    if task.status == ASLEEP and state.steps[task.step].otherwise != NONE:
        cancel(state, task)
        make_ready(state, task, state.steps[task.step].otherwise)


@inlined
def _end(state: State, task: Task, has_failed: bool) -> None:
    task.status = ENDED
    if task.is_counted:
        change_in_system(state, GOES)
    if task.is_branch:
        branches.report(state, task, has_failed)
    elif task.parent != NONE:
        parent = state.tasks[task.parent]
        parent.children -= 1
        if parent.newest == task.index:
            parent.newest = NONE
            if parent.status == AWAITING:
                make_ready(state, parent, state.steps[parent.step].then)
        free_if_unused(state, parent)
    free_if_unused(state, task)
