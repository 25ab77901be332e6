"""The loops that admit a log's sessions, and serve its requests first come, first served."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.compiled import compiled
from qplan.processes.recording import Recording

_ROUNDING = 64 * EPSILON  # times that are this close, relatively, are the same time


@compiled
def _admit(
    times: Floats, number: Array, is_first: Array, is_last: Array, lingers: Floats, tokens: int
) -> tuple[Array, int]:
    """Which sessions find a token, and the most tokens that were ever held."""
    admitted = np.zeros(len(lingers), dtype=np.bool_)
    returns = [np.inf]  # a heap of the times at which lingering tokens come back
    held = peak = 0
    for row, session in enumerate(number):
        if is_first[row]:
            while returns[0] <= times[row] * (1 + _ROUNDING):
                heapq.heappop(returns)
                held -= 1
            if held < tokens:
                admitted[session] = True
                held += 1
                peak = max(peak, held)
        if is_last[row] and admitted[session]:
            heapq.heappush(returns, times[row] + lingers[session])
    return admitted, peak


@compiled
def serve(times: Floats, service: Floats, servers: int, stretch: float) -> Floats:
    """The waits, first come first served, when every service time is multiplied by `stretch`.

    Kiefer and Wolfowitz, "On the Theory of Queues with Many Servers", 1955.
    """
    waits = np.empty(len(times))
    free = [0.0] * min(servers, len(times))  # a heap of the times at which the servers are next free
    for row, now in enumerate(times):
        # A server that is free at this very moment, give or take rounding, makes nobody wait.
        start = free[0] if free[0] > now * (1 + _ROUNDING) else now
        waits[row] = start - now
        if servers == 1:
            free[0] = start + stretch * service[row]
        else:
            heapq.heapreplace(free, start + stretch * service[row])
    return waits


@compiled
def _serve_closed(
    firsts: Array,
    times: Floats,
    service: Floats,
    thinks: Floats,
    following: Array,
    lingers: Floats,
    servers: int,
    tokens: int,
    stretch: float,
) -> tuple[Array, Floats, Floats]:
    """A replay with closed pacing: each request is sent a think time after the reply to the one before.

    Returns the rows of the requests in the order of sending, the times of sending, and the waits.
    """
    rows, sent, waits = np.empty(len(times), dtype=np.int32), np.empty(len(times)), np.empty(len(times))
    free = [0.0] * min(servers, len(times))
    coming = [(np.inf, following[0], 0)]  # a heap of (time, request, session)
    returns = [np.inf]  # a heap of the times at which tokens come back
    count = arrived = held = 0
    while arrived < len(firsts) or len(coming) > 1:
        if arrived < len(firsts) and times[firsts[arrived]] < coming[0][0]:
            now, row, session = times[firsts[arrived]], firsts[arrived], arrived
            arrived += 1
            while returns[0] <= now * (1 + _ROUNDING):
                heapq.heappop(returns)
                held -= 1
            if held == tokens:
                continue
            held += 1
        else:
            now, row, session = heapq.heappop(coming)
        start = free[0] if free[0] > now * (1 + _ROUNDING) else now
        end = start + stretch * service[row]
        heapq.heapreplace(free, end)
        rows[count], sent[count], waits[count] = row, now, start - now
        count += 1
        if following[row] == row:
            heapq.heappush(returns, end + lingers[session])
        else:
            heapq.heappush(coming, (end + thinks[row], following[row], session))
    return rows[:count], sent[:count], waits[:count]


@compiled
def idle_time(times: Floats, sojourns: Floats, span: float) -> float:
    """How long no request is present, from 0 to `span`."""
    idle = empty_from = 0.0
    for row, now in enumerate(times):
        idle += max(now - empty_from, 0.0)
        empty_from = max(empty_from, now + sojourns[row])
    return idle + max(span - empty_from, 0.0)


class Served(NamedTuple):
    """The requests that were let in, in the order in which they were sent."""

    rows: Array | slice  # of the recording
    times: Floats
    waits: Floats
    span: float  # up to the last request, whether that was let in or not


def admitted(recording: Recording, tokens: int | None) -> tuple[Array, int]:
    """At the logged times: whether each session finds a token, and the most that are ever held."""
    sessions = recording.sessions
    assert sessions is not None
    lingers, most = np.zeros(sessions.count) + recording.linger, min(tokens or sessions.count, sessions.count)
    return _admit(recording.times, sessions.number, sessions.is_first, sessions.is_last, lingers, most)


def peak_sessions(recording: Recording) -> int:
    """The fewest tokens with which no session is turned away, at the logged times."""
    return admitted(recording, None)[1]


def served(recording: Recording, servers: int, tokens: int | None = None, stretch: float = 1.0) -> Served:
    """Replays a recording on these servers and tokens, with every service time multiplied by `stretch`."""
    sessions = recording.sessions
    if sessions and recording.thinks is not None:
        firsts, lingers = (
            np.flatnonzero(sessions.is_first).astype(np.int32),
            np.zeros(sessions.count) + recording.linger,
        )
        columns = recording.times, recording.service, recording.thinks, sessions.following
        order, times, waits = _serve_closed(
            firsts, *columns, lingers, servers, tokens or sessions.count, stretch
        )
        return Served(order, times, waits, float(max(times[-1], recording.times[firsts[-1]])))
    rows: Array | slice = slice(None)
    if sessions and tokens is not None and tokens < sessions.count:
        rows = admitted(recording, tokens)[0][sessions.number]
    times = recording.times[rows]
    return Served(rows, times, serve(times, recording.service[rows], servers, stretch), recording.span)
