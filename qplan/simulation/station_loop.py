"""The event loop of a first-come, first-served station, with or without sessions and tokens.

Under that discipline a request's fate is known when it arrives: it starts when the earliest server is free,
unless its patience ends first. So a request is tallied at once, and only its departure is kept as an event.
The loop draws nothing and allocates nothing. It returns to Python for more random numbers or more space.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from qplan.arrays import Array, Floats, Integers
from qplan.simulation.compiled import compiled, inlined
from qplan.simulation.heap import pop, push, replace_first
from qplan.simulation.histogram import record

# Why the loop returned.
DONE, PAUSED = 0, 1
# Rows of the random numbers. Each session class has three more, from CLASS_DRAWS on.
SERVICE, PATIENCE, CHANCE, CLASS_DRAWS = 0, 1, 2, 3
COUNT, GAP, LINGER = 0, 1, 2
# Columns of `totals`, which has a row for each interval of the cycle.
(TIME, PRESENT, HELD, FULL, OFFERED, REFUSED, DROPPED, ADMITTED, ABANDONED) = range(9)
(WAITED, IN_TIME, WAITING, SERVED, RESPONDING, WORK, SESSIONS, GAPS, SQUARES, PRODUCTS, TOTALS) = range(9, 20)
# Rows of `delays`.
WAIT, FIRST_SOJOURN, LATER_SOJOURN, SESSION_SOJOURN, DELAYS = range(5)
# Columns of `sessions`.
CLASS, LEFT, STARTED, ANSWERED, NUMBER = range(5)
# Outcomes in the log.
OUTCOMES = ("served", "abandoned", "lost")

_TIE = 4e-15  # times this close, relative to the clock, differ by rounding alone
SPARE_DRAWS = 4


class Rules(NamedTuple):
    places: int  # in service and waiting
    tokens: int  # 0 if there are no sessions
    sources: int  # 0 unless arrivals come from a finite source, and must be thinned
    impatient: bool
    queueing: bool  # False skips the queue of an overloaded system, which would grow without end
    abort: float
    good_wait: float
    class_limits: Floats  # cumulative shares
    closed: Array
    edges: Floats  # of the intervals of one cycle, from 0 to its length
    service_factors: Floats  # by interval
    service_amplitude: float


class State(NamedTuple):
    clock: Floats  # now, the cycle's start, the last arrival, the gap before it
    counts: Integers  # present, held, interval, next arrival, sessions so far, rows logged
    free: Floats  # heap: when each server is next free
    departures: Floats  # heap
    agenda: Floats  # heap: each session's next step, with its row in `sessions`
    sessions: Floats
    time_at_present: Floats
    time_at_held: Floats
    totals: Floats
    delays: Floats
    log: Floats  # rows of time, service, wait, outcome, session; it has none when nothing is logged


@inlined
def _take(draws: Floats, cursors: Integers, row: int) -> float:
    cursors[row] += 1
    if cursors[row] > draws.shape[1] - SPARE_DRAWS:
        cursors[-1] = 1
    return float(draws[row, cursors[row] - 1])


@compiled
def advance(
    rules: Rules, state: State, draws: Floats, cursors: Integers, arrivals: Floats, end: float
) -> int:
    """Run until `end`, or until a buffer is nearly used up. The last of `cursors` is set when draws are."""
    clock, counts, free, departures, agenda, sessions, at_present, at_held, totals, delays, log = state
    edges, service_factors, class_limits, closed = (
        rules.edges,
        rules.service_factors,
        rules.class_limits,
        rules.closed,
    )
    now, cycle, last_arrival, last_gap = clock[0], clock[1], clock[2], clock[3]
    present, held, interval, cursor, numbered, logged = (
        counts[0],
        counts[1],
        counts[2],
        counts[3],
        counts[4],
        counts[5],
    )
    status = PAUSED
    while not (cursors[-1] or present == len(departures) or held == len(agenda) or 0 < logged == len(log)):
        arrival = arrivals[cursor] if cursor < len(arrivals) else math.inf
        step = agenda[0, 0] if held else math.inf
        departure = departures[0, 0] if present else math.inf
        edge = cycle + edges[interval + 1]
        when = min(arrival, step, departure, edge, end)
        span, now, tied = when - now, when, when * (1 + _TIE)
        at_present[present] += span
        at_held[held] += span
        totals[interval, TIME] += span
        totals[interval, PRESENT] += span * present
        totals[interval, HELD] += span * held
        totals[interval, FULL] += span * (present >= rules.places)

        # At one instant, those who leave go before those who come.
        if departure <= tied:
            pop(departures, present)
            present -= 1
            continue
        if edge <= tied:
            interval += 1
            if interval == len(edges) - 1:
                interval, cycle = 0, edge
            continue
        first = step > tied
        if first and arrival > now:
            status = DONE
            break

        slot = 0
        if first:
            cursor += 1
            if rules.sources and _take(draws, cursors, CHANCE) * rules.sources < present:
                continue
            gap, last_arrival = now - last_arrival, now
            totals[interval, SESSIONS] += 1
            totals[interval, GAPS] += gap
            totals[interval, SQUARES] += gap * gap
            totals[interval, PRODUCTS] += gap * last_gap
            last_gap = gap
        else:
            slot = int(agenda[0, 1])
            if sessions[slot, LEFT] == 0:
                record(delays, SESSION_SOJOURN, max(now, sessions[slot, ANSWERED]) - sessions[slot, STARTED])
                pop(agenda, held)
                held -= 1
                continue

        # A request is offered.
        totals[interval, OFFERED] += 1
        service = _take(draws, cursors, SERVICE) * service_factors[interval]
        if rules.service_amplitude:
            service *= 1 + rules.service_amplitude * math.sin(2 * math.pi * (now - cycle) / edges[-1])
        no_token = first and 0 < rules.tokens == held
        outcome, wait, reply = 2, 0.0, now
        if no_token or present >= rules.places:
            totals[interval, REFUSED if first else DROPPED] += 1
        else:
            outcome = 0
            totals[interval, ADMITTED] += 1
            if free[0, 0] > tied:
                wait = free[0, 0] - now
                totals[interval, WAITED] += 1
                patience = _take(draws, cursors, PATIENCE) if rules.impatient else math.inf
                if patience < wait:
                    outcome, wait = 1, patience
                    totals[interval, ABANDONED] += 1
            record(delays, WAIT, wait)
            totals[interval, WAITING] += wait
            reply = now + wait
            if outcome == 0:
                reply += service
                record(delays, FIRST_SOJOURN if first else LATER_SOJOURN, wait + service)
                totals[interval, SERVED] += 1
                totals[interval, RESPONDING] += wait + service
                totals[interval, WORK] += service
                totals[interval, IN_TIME] += now + wait <= tied + rules.good_wait
                if rules.queueing:
                    replace_first(free, len(free), reply, 0.0)
            if rules.queueing:
                push(departures, present, reply, 0.0)
                present += 1

        numbered += first
        if len(log):
            log[logged, 0], log[logged, 1], log[logged, 2], log[logged, 3] = now, service, wait, outcome
            log[logged, 4] = numbered if first else sessions[slot, NUMBER]
            logged += 1
        if not rules.tokens or (first and outcome == 2):
            continue

        # Its session plans the next step.
        if first:
            slot, kind = int(agenda[held, 1]), 0
            chance = _take(draws, cursors, CHANCE) if len(class_limits) > 1 else 0.0
            while chance >= class_limits[kind] and kind < len(class_limits) - 1:
                kind += 1
            sessions[slot, CLASS], sessions[slot, STARTED], sessions[slot, NUMBER] = kind, now, numbered
            sessions[slot, LEFT] = _take(draws, cursors, CLASS_DRAWS + 3 * kind + COUNT)
        kind = int(sessions[slot, CLASS])
        sessions[slot, LEFT] -= 1
        if outcome != 2:
            sessions[slot, ANSWERED] = reply
        if outcome and rules.abort and _take(draws, cursors, CHANCE) < rules.abort:
            sessions[slot, LEFT], step = 0, reply
        else:
            pause = _take(draws, cursors, CLASS_DRAWS + 3 * kind + (GAP if sessions[slot, LEFT] else LINGER))
            step = (reply if closed[kind] else now) + pause
        if first:
            push(agenda, held, step, slot)
            held += 1
        else:
            replace_first(agenda, held, step, slot)

    clock[0], clock[1], clock[2], clock[3] = now, cycle, last_arrival, last_gap
    counts[0], counts[1], counts[2], counts[3], counts[4], counts[5] = (
        present,
        held,
        interval,
        cursor,
        numbered,
        logged,
    )
    return status
