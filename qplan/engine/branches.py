"""Tasks that wait for other tasks: joins, timeouts and cancelling."""

from __future__ import annotations

from qplan.core.compiled import inlined, routine
from qplan.engine import requests, station
from qplan.engine.calendar import TIMES_OUT, cancel, schedule
from qplan.engine.layout import WORK, Layout
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, IN_LINE, IN_SERVICE, JOINING, State
from qplan.engine.tallies import count_unfinished
from qplan.engine.tasks import make_ready, new_child

_FAIL = Layout.fail


@inlined
def start(state: State, index: int) -> None:
    task = state.tasks[index]
    step = state.steps[task.step]
    child = new_child(state, index, step.branch, step.salt)
    branch = state.tasks[child]
    branch.is_branch, branch.older, branch.younger = True, task.last_branch, NONE
    if task.last_branch != NONE:
        state.tasks[task.last_branch].younger = child
    task.last_branch = child
    task.unjoined += 1
    if step.own_ledger:
        requests.open_ledger(state, child)
    make_ready(state, child, step.branch)


@inlined
def join(state: State, index: int, timeout: float) -> None:
    task = state.tasks[index]
    task.state, task.has_failed_branch = JOINING, False
    if state.steps[task.step].law != NONE:
        schedule(state, index, state.head[0].now + timeout, TIMES_OUT)


@inlined
def report(state: State, index: int, has_failed: bool) -> None:
    """Tells the parent that a branch has ended. The last branch to end hands its ledger to the parent."""
    branch = state.tasks[index]
    if branch.is_abandoned or branch.is_withdrawn:
        return
    parent = state.tasks[branch.parent]
    parent.unjoined -= 1
    parent.has_failed_branch |= has_failed
    if parent.unjoined == 0:
        step = state.steps[parent.step]
        if parent.has_failed_branch:
            requests.spend(state, branch.parent, step.part, state.head[0].now - branch.born)
        else:
            requests.hand_over_ledger(state, index, branch.parent)
        cancel(state, branch.parent)
        make_ready(state, branch.parent, step.otherwise if parent.has_failed_branch else step.then)


@inlined
def time_out(state: State, index: int) -> None:
    task = state.tasks[index]
    step, attempt = state.steps[task.step], state.tasks[task.last_branch]
    task.unjoined, attempt.is_abandoned = 0, True
    requests.spend(state, index, step.part, state.head[0].now - attempt.born)
    if step.cancels:
        _withdraw(state, task.last_branch)
    else:
        requests.count_in(state, task.last_branch)


@routine
def _withdraw(state: State, root: int) -> None:
    """Stops a branch and all that it has started. Each of them gives its token back when it next runs.

    Tasks in line are stopped first. Otherwise one of them could be given the server that another has just
    lost.
    """
    for is_first_pass in (True, False):
        index = root
        while index != NONE:
            doing = state.tasks[index].state
            if doing == IN_LINE if is_first_pass else not (doing == ENDED or state.tasks[index].is_withdrawn):
                _stop(state, index)
            index = _next_under(state, root, index)


@inlined
def _next_under(state: State, root: int, index: int) -> int:
    """The task after this one in a walk through the branches under `root`, or NONE."""
    if state.tasks[index].last_branch != NONE:
        return int(state.tasks[index].last_branch)
    while index != root and state.tasks[index].older == NONE:
        index = state.tasks[index].parent
    return NONE if index == root else int(state.tasks[index].older)


@inlined
def _stop(state: State, index: int) -> None:
    task = state.tasks[index]
    step = state.steps[task.step]
    if task.state == IN_SERVICE:
        station.stop_work(state, step.station, index, False)
    cancel(state, index)
    if task.state == IN_LINE:
        station.give_up(state, step.station, index)
    elif task.state == IN_SERVICE:
        station.release(state, step.station, task.replica)
    if step.action == WORK:
        count_unfinished(state, step.station, index)
    task.is_withdrawn = True
    make_ready(state, index, _FAIL if task.when_withdrawn == NONE else task.when_withdrawn)
