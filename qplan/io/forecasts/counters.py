"""Counters: running totals, which start again from 0 when their process does."""

from __future__ import annotations

import re

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show_number
from qplan.core.fields.quantities import is_plain
from qplan.core.fields.spec import Context
from qplan.core.result import Notice
from qplan.io.forecasts.amounts import read_counts
from qplan.io.forecasts.intervals import Intervals
from qplan.io.tables.table import Table

QUERY_HINT = "query sum(rate(COUNTER[5m])), with the query's step in the brackets"

_NAME_OF_A_TOTAL = re.compile(r"(?i)_(total|count)\b|cumul|running|counter")
_MOST_AFTER_A_RESET = 3  # times the largest increase elsewhere


def refuse_a_likely_counter(table: Table, name: str, from_query: bool, context: Context) -> None:
    """A counter that is read as counts or rates can be wrong by any factor, so a suspect column is refused.

    A real load may rise all morning too. So unless a query or the column's name suggests a counter, the rise
    must be longer or higher to count.
    """
    try:
        values = read_counts(table, name, context)
    except InputError:
        return  # rates with their units, or cells that are refused later
    steps = np.diff(values)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if (values % 1).any() or len(rises) < 2 * max(len(falls), 1) or (falls <= rises.max()).any():
        return
    if from_query or _NAME_OF_A_TOTAL.search(table.full_name(name)):
        is_likely = len(rises) >= 5 or values.max() >= 1000
    else:
        is_long_or_high = len(rises) >= 12 or values[0] >= 10 * rises.max()
        is_likely = is_long_or_high and values.max() >= 10_000 and not len(falls)
    if is_likely:
        first, second, third = map(show_number, values[:3])
        raise InputError(
            f"{quote(name)} keeps rising, as a counter does: {first}, {second}, {third}, ...",
            "add `counter: true` if these are running totals, or else `counter: false`",
        )


def read_increases(table: Table, name: str, intervals: Intervals, context: Context) -> Floats:
    """The arrivals between each two readings. After a reset, only those since the reset are known."""
    for row, cell in enumerate(table.column(name, str)):
        if re.search(r"\d\s*[KMB]", cell) and not is_plain(cell):
            message = f"{name}: {quote(cell)} is rounded, so the counter's increases are lost"
            raise table.fault(row, message, "export the data unformatted")
    totals = read_counts(table, name, context)
    steps = np.diff(totals)
    resets = np.flatnonzero(steps < 0)
    for row in resets.tolist():
        # When one of several summed counters is reset, the sum falls, but not to near 0.
        if totals[row + 1] > _MOST_AFTER_A_RESET * steps.max() or len(resets) > max(1, len(steps) / 4):
            fall = f"{show_number(totals[row])} to {show_number(totals[row + 1])}"
            message = f"{name} falls from {fall}, which is not how one counter is reset"
            raise table.fault(row + 1, message, f"{QUERY_HINT}; if it is no counter, add `counter: false`")
    context.notices.append(Notice("counter", f"{name} is a counter, so its increases are the arrivals"))
    if len(resets):
        clock = intervals.clock
        when = f" from {clock.label(resets[0] * intervals.length / clock.unit)}" if clock else ""
        which = f"{len(resets)} intervals, the first{when}" if len(resets) > 1 else f"the interval{when}"
        message = f"{name} was reset in {which}, so too few arrivals are counted there; {QUERY_HINT}"
        context.notices.append(Notice("counter-reset", message))
    return np.where(steps < 0, totals[1:], steps)
