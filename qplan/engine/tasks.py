"""Making, waking and freeing tasks. The free ones and the ready ones are each a linked stack."""

from typing import Any

from qplan.core.compiled import inlined
from qplan.engine.draws import derived_key
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, RUNNING, State, Step, Task


@inlined
def counted_moment(state: State) -> tuple[float, int]:
    """The time and the interval in which a step counts as taken: now, unless its request was stored.

    A request of the backlog counts towards the last interval, which is not measured.
    """
    interval = state.own_intervals - 1 if state.is_of_backlog else state.interval - state.lag_in_intervals
    return state.now - state.lag, interval


@inlined
def end_lag(state: State) -> None:
    state.lag, state.lag_in_intervals, state.is_of_backlog = 0.0, 0, False


@inlined
def new_task(state: State, step: int, key: Any, flow: int, arrival: int) -> Task:
    task = state.tasks[state.free]
    state.free = task.behind
    if state.free == NONE:
        state.needs_space = True
    task.step, task.key, task.flow, task.priority = step, key, flow, state.flows[flow].priority
    task.arrival, task.log_row = arrival, arrival - 1
    task.status, task.round, task.ledger = RUNNING, 0, task.index
    task.born, task.born_in = counted_moment(state)
    task.parent = task.newest = task.last_branch = task.event = task.entry = NONE
    task.children = task.unjoined = 0
    task.is_on_overtime = False
    task.is_branch = task.has_failed_branch = task.is_abandoned = task.is_withdrawn = task.is_counted = False
    return task


@inlined
def new_request(state: State, index: int) -> Task:
    """The task of this flow's next arrival."""
    flow = state.flows[index]
    flow.arrivals += 1
    return new_task(state, flow.first_step, derived_key(flow.key, flow.arrivals), index, flow.arrivals)


@inlined
def new_part_of_request(state: State, maker: Task, step: Step) -> Task:
    """A task that starts at the step's `branch`, and belongs to the same request as its maker."""
    key = maker.key if step.shares_draws else derived_key(maker.key + step.salt, maker.round)
    task = new_task(state, step.branch, key, maker.flow, maker.arrival)
    task.log_row, task.score = maker.log_row, maker.score
    task.began, task.began_in = maker.began, maker.began_in
    return task


@inlined
def new_child(state: State, parent: Task, step: Step) -> Task:
    child = new_part_of_request(state, parent, step)
    child.parent, child.ledger = parent.index, parent.ledger
    parent.children += 1
    return child


@inlined
def free_if_unused(state: State, task: Task) -> None:
    """A task that has ended keeps its row for as long as a child may look at it.

    A branch looks at all its ancestors, so it lets go of its parent only when its own row is freed.
    """
    while task.status == ENDED and task.children == 0:
        task.behind, state.free = state.free, task.index
        if not task.is_branch:
            break
        parent = state.tasks[task.parent]
        parent.children -= 1
        if task.younger == NONE:
            parent.last_branch = task.older
        else:
            state.tasks[task.younger].older = task.older
        if task.older != NONE:
            state.tasks[task.older].younger = task.younger
        task = parent


@inlined
def is_awaited(state: State, task: Task) -> bool:
    """False once any caller above the task has timed out. The task's ancestors must all be branches."""
    while task.parent != NONE and not task.is_abandoned:
        task = state.tasks[task.parent]
    return not task.is_abandoned


@inlined
def make_ready(state: State, task: Task, step: int) -> None:
    """Has the task go on at this step, before the clock moves."""
    task.step, task.status = step, RUNNING
    task.behind, state.ready = state.ready, task.index
