"""What is counted by flow, and where a request's time goes.

Each request has a ledger with an entry for each part of its time, such as the wait at one station. When it is
answered, the ledger is added to a row of `time_spent` that is chosen by its response time. So the slowest
requests can be told apart afterwards.
"""

from __future__ import annotations

import numpy as np

from qplan.core.compiled import inlined
from qplan.engine.rules import NONE, SAME_INSTANT
from qplan.engine.state import State
from qplan.engine.tallies import COMES, GOES, change_in_system, record_time

_BITS_WITHIN_A_BAND = 52 - 3  # of a float's 52 bits of fraction, 3 count the bands of an octave
_FIRST_BAND = int(np.float64(2.0**-32).view(np.int64)) >> _BITS_WITHIN_A_BAND
BANDS = 64 * 8  # of response times: 8 to an octave, over 64 octaves


@inlined
def spend(state: State, index: int, part: int, time: float) -> None:
    if part != NONE:
        state.ledgers[state.tasks[index].ledger, part] += time


@inlined
def open_ledger(state: State, index: int) -> None:
    state.tasks[index].ledger = index
    for part in range(state.ledgers.shape[1]):
        state.ledgers[index, part] = 0.0


@inlined
def hand_over_ledger(state: State, index: int, parent: int) -> None:
    """The time of a branch becomes that of its parent."""
    if state.tasks[index].ledger == index:
        for part in range(state.ledgers.shape[1]):
            spend(state, parent, part, state.ledgers[index, part])


@inlined
def count_in(state: State, index: int) -> None:
    """The task is one of those in the system, until it ends."""
    state.tasks[index].is_counted = True
    change_in_system(state, COMES)


@inlined
def count_out(state: State, index: int) -> None:
    if state.tasks[index].is_counted:
        change_in_system(state, GOES)


@inlined
def begin(state: State, index: int) -> None:
    head, task = state.head[0], state.tasks[index]
    task.began, task.began_in = head.now, head.interval
    head.last_request = head.now
    state.flow_totals[head.interval, task.flow].begun += 1
    open_ledger(state, index)
    count_in(state, index)


@inlined
def answer(state: State, index: int) -> None:
    now, task = state.head[0].now, state.tasks[index]
    step, flow, sojourn = state.steps[task.step], state.flows[task.flow], now - task.began
    totals = state.flow_totals[task.began_in, task.flow]
    totals.answered += 1
    totals.answered_in_time += sojourn <= step.limit + SAME_INSTANT * now
    totals.attempts += task.round + 1
    record_time(state, step.timer, sojourn, task.began_in)
    weight = state.intervals[task.began_in].weight
    band = min(
        max(int(np.float64(sojourn).view(np.int64) >> _BITS_WITHIN_A_BAND) - _FIRST_BAND, 0), BANDS - 1
    )
    state.time_spent[band, flow.first_column] += weight
    for part in range(flow.parts):
        state.time_spent[band, flow.first_column + 1 + part] += weight * state.ledgers[index, part]


@inlined
def give_up(state: State, index: int) -> None:
    task = state.tasks[index]
    totals = state.flow_totals[task.began_in, task.flow]
    totals.failed += 1
    totals.attempts += task.round + 1
