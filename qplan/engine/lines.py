"""Lists of tasks, one for each replica and priority. They are linked both ways, so any task can leave."""

from typing import Any

from qplan.core.arrays import Array
from qplan.core.compiled import inlined
from qplan.engine.rules import NONE
from qplan.engine.state import State, Task


@inlined
def append(state: State, lines: Array, task: Task) -> None:
    line = lines[task.replica, task.priority]
    _link(state, line, line.last, task.index)
    task.behind, line.last = NONE, task.index


@inlined
def prepend(state: State, lines: Array, task: Task) -> None:
    line = lines[task.replica, task.priority]
    _link(state, line, task.index, line.first)
    task.ahead, line.first = NONE, task.index


@inlined
def remove(state: State, lines: Array, task: Task) -> None:
    _link(state, lines[task.replica, task.priority], task.ahead, task.behind)


@inlined
def _link(state: State, line: Any, ahead: int, behind: int) -> None:
    if ahead == NONE:
        line.first = behind
    else:
        state.tasks[ahead].behind = behind
    if behind == NONE:
        line.last = ahead
    else:
        state.tasks[behind].ahead = ahead


@inlined
def most_urgent(lines: Array, replica: int) -> int:
    """The first in line at a replica where somebody waits."""
    priority = 0
    while lines[replica, priority].first == NONE:
        priority += 1
    first: int = lines[replica, priority].first
    return first


@inlined
def less_urgent(lines: Array, task: Task) -> int:
    """The last task of the least urgent priority at this task's replica, if less urgent than it; or NONE."""
    priority = lines.shape[1] - 1
    while priority > task.priority and lines[task.replica, priority].last == NONE:
        priority -= 1
    return lines[task.replica, priority].last if priority > task.priority else NONE
