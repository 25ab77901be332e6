"""Making, waking and freeing tasks. The free ones and the ready ones are each a linked stack."""

from __future__ import annotations

from typing import Any

from qplan.core.compiled import inlined
from qplan.engine.draws import derived_key
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, RUNNING, State


@inlined
def new_task(state: State, step: int, key: Any, flow: int, number: int) -> int:
    head = state.head[0]
    index: int = head.free
    task = state.tasks[index]
    head.free = task.behind
    if head.free == NONE:
        head.needs_space = True
    task.step, task.key, task.flow, task.number, task.place = step, key, flow, number, number - 1
    task.state, task.round, task.ledger = RUNNING, 0, index
    task.born, task.born_in = head.now, head.interval
    task.parent = task.newest = task.last_branch = task.event = NONE
    task.token_station = task.when_withdrawn = NONE
    task.children = task.unjoined = 0
    task.is_on_overtime = False
    task.is_branch = task.has_failed_branch = task.is_abandoned = task.is_withdrawn = task.is_counted = False
    return index


@inlined
def new_child(state: State, parent: int, step: int, salt: Any) -> int:
    """A task that belongs to the same request as its parent."""
    own = state.tasks[parent]
    index = new_task(state, step, derived_key(own.key + salt, own.round), own.flow, own.number)
    child = state.tasks[index]
    child.parent, child.place, child.ledger = parent, own.place, own.ledger
    child.began, child.began_in = own.began, own.began_in
    own.children += 1
    return index


@inlined
def free_if_unused(state: State, index: int) -> None:
    """A task that has ended keeps its row for as long as a child may look at it.

    A branch looks at all its ancestors, so it lets go of its parent only when its own row is freed.
    """
    head = state.head[0]
    while index != NONE and state.tasks[index].state == ENDED and state.tasks[index].children == 0:
        task = state.tasks[index]
        task.behind, head.free = head.free, index
        index = task.parent if task.is_branch else NONE
        if index != NONE:
            state.tasks[index].children -= 1
            if task.younger == NONE:
                state.tasks[index].last_branch = task.older
            else:
                state.tasks[task.younger].older = task.older
            if task.older != NONE:
                state.tasks[task.older].younger = task.younger


@inlined
def is_awaited(state: State, index: int) -> bool:
    """False once any caller above the task has timed out. The task's ancestors must all be branches."""
    while index != NONE and not state.tasks[index].is_abandoned:
        index = state.tasks[index].parent
    return index == NONE


@inlined
def make_ready(state: State, index: int, step: int) -> None:
    """Has the task go on at this step, before the clock moves."""
    head, task = state.head[0], state.tasks[index]
    task.step, task.state = step, RUNNING
    task.behind, head.ready = head.ready, index


@inlined
def take_ready(state: State) -> int:
    head = state.head[0]
    index: int = head.ready
    head.ready = state.tasks[index].behind
    return index
