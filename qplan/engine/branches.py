"""Tasks that wait for other tasks: joins, timeouts and cancelling."""

from qplan.core.compiled import expanded, helper, inlined
from qplan.engine import requests, stations
from qplan.engine.calendar import TIMES_OUT, cancel, schedule
from qplan.engine.layout import WORK, Layout
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, IN_LINE, IN_SERVICE, JOINING, State, Step, Task
from qplan.engine.tallies import count_unfinished
from qplan.engine.tasks import make_ready, new_child

_FAIL = Layout.fail


@inlined
def start(state: State, task: Task, step: Step) -> None:
    branch = new_child(state, task, step)
    branch.is_branch, branch.older, branch.younger = True, task.last_branch, NONE
    if task.last_branch != NONE:
        state.tasks[task.last_branch].younger = branch.index
    task.last_branch = branch.index
    task.unjoined += 1
    if step.own_ledger:
        requests.open_ledger(state, branch)
    make_ready(state, branch, step.branch)


@inlined
def join(state: State, task: Task, step: Step, timeout: float) -> None:
    task.status, task.has_failed_branch = JOINING, False
    if step.law != NONE:
        schedule(state, task, state.now + timeout, TIMES_OUT)


@inlined
def report(state: State, branch: Task, has_failed: bool) -> None:
    """Tells the parent that a branch has ended. The last branch to end hands its ledger to the parent."""
    if branch.is_abandoned or branch.is_withdrawn:
        return
    parent = state.tasks[branch.parent]
    parent.unjoined -= 1
    parent.has_failed_branch |= has_failed
    if parent.unjoined == 0:
        step = state.steps[parent.step]
        if parent.has_failed_branch:
            requests.spend(state, parent, step.part, state.now - branch.born)
        else:
            requests.hand_over_ledger(state, branch, parent)
        cancel(state, parent)
        make_ready(state, parent, step.otherwise if parent.has_failed_branch else step.then)


@expanded
def time_out(state: State, task: Task, step: Step) -> None:
    attempt = state.tasks[task.last_branch]
    task.unjoined, attempt.is_abandoned = 0, True
    state.failures += 1
    requests.spend(state, task, step.part, state.now - attempt.born)
    if step.cancels:
        _withdraw(state, attempt)
    else:
        requests.count_in(state, attempt)


@helper
def _withdraw(state: State, root: Task) -> None:
    """Stops a branch and all that it has started. Each of them gives its token back when it next runs.

    Tasks in line are stopped first. Otherwise one of them could be given the server that another has just
    lost.
    """
    for is_second_pass in (False, True):
        index = root.index
        while index != NONE:
            task = state.tasks[index]
            if task.status == IN_LINE or (is_second_pass and task.status != ENDED and not task.is_withdrawn):
                _stop(state, task)
            index = _next_under(state, root, task)


@inlined
def _next_under(state: State, root: Task, task: Task) -> int:
    """The task after this one in a walk through the branches under `root`, or NONE."""
    following: int = task.last_branch
    while following == NONE and task.index != root.index:
        following, task = task.older, state.tasks[task.parent]
    return following


@expanded
def _stop(state: State, task: Task) -> None:
    step = state.steps[task.step]
    if task.status == IN_SERVICE:
        stations.stop_work(state, state.stations[step.station], task, False)
    cancel(state, task)
    if task.status == IN_LINE:
        stations.give_up(state, state.stations[step.station], task)
    elif task.status == IN_SERVICE:
        stations.release(state, state.stations[step.station], state.replicas[task.replica])
    if step.action == WORK:
        count_unfinished(state, step.station, task)
    task.is_withdrawn = True
    make_ready(state, task, _FAIL if task.entry == NONE else state.steps[task.entry].branch)
