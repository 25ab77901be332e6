"""The compiled event loop. It serves every unit of every customer, one by one.

All customers of a group run at one speed. So each group has one clock of work done, and one heap. For each
customer, the heap holds the clock's reading when its current unit will end, its units left, and the time at
which that unit began. In shapes, G is the number of groups.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.compiled import compiled

# How customers find a group: by its own stream, by either routing, or by a table of rates.
OWN, OVERFLOW, RANDOM_FREE, TABLE = range(4)

# The columns of `Counters.by_group`. The last three integrate 1, the units left and their square over the
# time that each customer is in service.
GROUP_TALLIES = (TIME_FULL, TRIED, REFUSED, ADMITTED, UNIT_TIME, UNIT_SUM, UNIT_SQUARES) = range(7)
OVERALL_TALLIES = (ARRIVED, LOST) = range(2)
DRAW_KINDS = (UNITS_USED, WORKS_USED) = range(2)  # the columns of `DrawnAhead.used`

# The columns of `jobs`: the customer's group, its units left, and the work left and the age of its unit.
JOB_COLUMNS = 4
_GROUP, _WORK_LEFT, _UNITS_LEFT, _AGE = range(JOB_COLUMNS)

_END = 0  # the first part of an entry in a heap
_NONE = -1  # in place of a group or a stream


class PoolArrays(NamedTuple):
    """What never changes. Under routing or a table, all customers come on stream 0."""

    rule: int
    servers: Floats
    widths: Floats
    limit: float
    exponents: Floats  # 1 - peaked_factor: with n busy, a group's speed is n to this power
    sources: Floats  # of each stream; infinite unless it is a finite source
    strides: Integers  # a state's code is the numbers busy times these, summed
    codes: Integers  # of the states in the table of rates, sorted
    thresholds: Floats  # running sums of the table's rates, over the highest total


class Candidates(NamedTuple):
    """Arrivals before thinning. There is one more gap, which leads to the end of the chunk."""

    gaps: Floats
    streams: Integers
    coins: Floats  # uniform, for the thinning
    picks: Floats  # uniform, to choose a free server


class DrawnAhead(NamedTuple):
    """Random numbers drawn in advance, with a row for each group."""

    units: Floats  # how many units a customer has
    works: Floats  # how long a unit takes at speed 1
    used: Integers  # G × 2: how many of each have been used


class Counters(NamedTuple):
    time_at_total: Floats  # by the number busy in all groups
    time_at_busy: Floats  # G × the number busy
    time_at_units: Floats  # G × the units left; the last column holds all larger counts too
    by_group: Floats  # G × GROUP_TALLIES
    overall: Floats  # OVERALL_TALLIES


@compiled
def _stream_of(layout: PoolArrays, busy: Integers, stream: int, coin: float) -> int:
    """Thin a candidate down to the rate of the present state. Gives its stream, or _NONE to drop it."""
    if layout.rule == TABLE:
        row = np.searchsorted(layout.codes, (busy * layout.strides).sum())
        group = int(np.searchsorted(layout.thresholds[row], coin, side="right"))
        return group if group < len(busy) else _NONE
    held = busy[stream] if layout.rule == OWN else busy.sum()
    return stream if coin >= held / layout.sources[stream] else _NONE


@compiled
def _route(
    layout: PoolArrays, busy: Integers, full: Array, stream: int, pick: float, by_group: Floats
) -> int:
    """The group that takes a customer, or _NONE."""
    first, last = (stream, stream + 1) if layout.rule in (OWN, TABLE) else (0, len(busy))
    chosen, free = _NONE, 0.0
    for group in range(first, last):
        by_group[group, TRIED] += 1
        if full[group]:
            by_group[group, REFUSED] += 1
        elif layout.rule != RANDOM_FREE:
            return group
        else:
            free += layout.servers[group] - busy[group]
    free *= pick
    for group in range(first, last):
        if not full[group] and free >= 0:
            chosen, free = group, free - (layout.servers[group] - busy[group])
    return chosen


@compiled
def advance(
    layout: PoolArrays,
    candidates: Candidates,
    position: int,
    draws: DrawnAhead,
    jobs: Floats,
    counters: Counters,
) -> tuple[Floats, int]:
    """Run from candidate `position` until the gaps or some group's draws are used up.

    `jobs` has a row for each customer in service. Returns the new `jobs`, and the position reached.
    """
    groups, by_group = len(layout.servers), counters.by_group
    heaps = [[(0.0, 0.0, 0.0) for _ in range(0)] for _ in range(groups)]  # empty, but typed for Numba
    busy, done, speeds = np.zeros(groups, np.int64), np.zeros(groups), np.ones(groups)
    for job in jobs:
        heapq.heappush(heaps[int(job[_GROUP])], (job[_WORK_LEFT], job[_UNITS_LEFT], -job[_AGE]))
        busy[int(job[_GROUP])] += 1
    for group in range(groups):
        speeds[group] = max(busy[group], 1) ** layout.exponents[group]
    total, taken, now = busy.sum(), (busy * layout.widths).sum(), 0.0
    full, last_units = np.zeros(groups, np.bool_), counters.time_at_units.shape[1] - 1

    while position < len(candidates.gaps):
        # The next event is a candidate's arrival, unless a unit ends sooner in some `group`.
        step, group = candidates.gaps[position], _NONE
        for each in range(groups):
            if busy[each] and heaps[each][0][_END] - done[each] <= step * speeds[each]:
                step, group = min(step, max(heaps[each][0][_END] - done[each], 0.0) / speeds[each]), each
        # Clocks restart when idle, so that a long silence costs no digits.
        now = now + step if total else 0.0
        counters.time_at_total[total] += step
        for each in range(groups):
            done[each] = done[each] + step * speeds[each] if busy[each] else 0.0
            full[each] = busy[each] >= layout.servers[each] or taken + layout.widths[each] > layout.limit
            counters.time_at_busy[each, busy[each]] += step
            by_group[each, TIME_FULL] += step * full[each]

        if group != _NONE:
            candidates.gaps[position] -= step
            _, units, since = heapq.heappop(heaps[group])
            counters.time_at_units[group, int(min(units, last_units))] += now - since
            by_group[group, UNIT_TIME] += now - since
            by_group[group, UNIT_SUM] += (now - since) * units
            by_group[group, UNIT_SQUARES] += (now - since) * units**2
            units -= 1
            change = 0 if units else -1
        else:
            position += 1
            if position == len(candidates.gaps):
                break
            stream = _stream_of(
                layout, busy, candidates.streams[position - 1], candidates.coins[position - 1]
            )
            if stream == _NONE:
                continue
            counters.overall[ARRIVED] += 1
            group = _route(layout, busy, full, stream, candidates.picks[position - 1], by_group)
            if group == _NONE:
                counters.overall[LOST] += 1
                continue
            by_group[group, ADMITTED] += 1
            units, change = draws.units[group, draws.used[group, UNITS_USED]], 1
            draws.used[group, UNITS_USED] += 1

        if change:
            busy[group] += change
            total, taken = total + change, taken + change * layout.widths[group]
            speeds[group] = math.pow(max(busy[group], 1), layout.exponents[group])
        if units:
            work = draws.works[group, draws.used[group, WORKS_USED]]
            heapq.heappush(heaps[group], (done[group] + work, units, now))
            draws.used[group, WORKS_USED] += 1
            if draws.used[group, WORKS_USED] == draws.works.shape[1]:
                break

    left, row = np.empty((total, JOB_COLUMNS)), 0
    for group in range(groups):
        for end, units, since in heaps[group]:
            left[row, _GROUP], left[row, _WORK_LEFT] = group, end - done[group]
            left[row, _UNITS_LEFT], left[row, _AGE] = units, now - since
            row += 1
    return left, position
