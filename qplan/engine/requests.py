"""What is counted by flow, and where a request's time goes.

Each request has a ledger with an entry for each part of its time, such as the wait at one station. When it is
answered, the ledger is added to a row of `time_spent` that is chosen by its response time. So the slowest
requests can be told apart afterwards.
"""

import numpy as np

from qplan.core.compiled import inlined
from qplan.engine.rules import NONE, SAME_INSTANT
from qplan.engine.state import State, Step, Task
from qplan.engine.tallies import COMES, change_in_system, record_time
from qplan.engine.tasks import counted_moment

_BITS_WITHIN_A_BAND = 52 - 3  # of a float's 52 bits of fraction, 3 count the bands of an octave
_FIRST_BAND = int(np.float64(2.0**-32).view(np.int64)) >> _BITS_WITHIN_A_BAND
BANDS = 64 * 8  # of response times: 8 to an octave, over 64 octaves


@inlined
def spend(state: State, task: Task, part: int, time: float) -> None:
    if part != NONE:
        state.ledgers[task.ledger, part] += time


@inlined
def open_ledger(state: State, task: Task) -> None:
    task.ledger = task.index
    for part in range(state.flows[task.flow].parts):
        state.ledgers[task.index, part] = 0.0


@inlined
def hand_over_ledger(state: State, branch: Task, parent: Task) -> None:
    """The time of a branch becomes that of its parent."""
    if branch.ledger == branch.index:
        for part in range(state.flows[branch.flow].parts):
            state.ledgers[parent.ledger, part] += state.ledgers[branch.index, part]


@inlined
def count_in(state: State, task: Task) -> None:
    """The task is one of those in the system, until it ends."""
    task.is_counted = True
    change_in_system(state, COMES)


@inlined
def begin(state: State, task: Task) -> None:
    task.began, task.began_in = counted_moment(state)
    state.last_request = state.now
    state.flow_totals[task.began_in, task.flow].begun += 1
    open_ledger(state, task)
    count_in(state, task)


@inlined
def answer(state: State, task: Task, step: Step) -> None:
    flow, sojourn = state.flows[task.flow], state.now - task.began
    totals = state.flow_totals[task.began_in, task.flow]
    totals.answered += 1
    totals.answered_in_time += sojourn <= step.time_limit + SAME_INSTANT * state.now
    totals.attempts += task.round + 1
    record_time(state, step.timer, sojourn, task.began_in)

    weight = state.intervals[task.began_in].weight
    band = int(np.float64(sojourn).view(np.int64) >> _BITS_WITHIN_A_BAND) - _FIRST_BAND
    band = min(max(band, 0), BANDS - 1)
    state.time_spent[band, flow.first_column] += weight
    for part in range(flow.parts):
        state.time_spent[band, flow.first_column + 1 + part] += weight * state.ledgers[task.index, part]


@inlined
def give_up(state: State, task: Task) -> None:
    totals = state.flow_totals[task.began_in, task.flow]
    totals.failed += 1
    totals.attempts += task.round + 1
