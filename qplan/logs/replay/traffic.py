"""Requests ready to be replayed, and the loops that admit and serve them."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.arrays import EPSILON, Array, Floats
from qplan.logs.sessions import Sessions
from qplan.simulation.compiled import compiled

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
    """The waits, first come first served, when every service time is multiplied by `stretch`."""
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
def idle_time(times: Floats, sojourns: Floats, span: float) -> float:
    """How long no request is present, from 0 to `span`."""
    idle = empty_from = 0.0
    for row, now in enumerate(times):
        idle += max(now - empty_from, 0.0)
        empty_from = max(empty_from, now + sojourns[row])
    return idle + max(span - empty_from, 0.0)


@dataclass(frozen=True, eq=False)
class Traffic:
    """Requests in order of time, from time 0. `linger` is one time, or one for each session."""

    times: Floats
    service: Floats
    sessions: Sessions | None = None
    linger: Floats | float = 0.0

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @cached_property
    def work(self) -> float:
        return float(self.service.sum())

    @cached_property
    def peak_sessions(self) -> int:
        """The fewest tokens with which no session is turned away."""
        return self._admission(len(self.times))[1]

    def admitted(self, tokens: int) -> Array:
        """For each session, whether it finds one of this many tokens."""
        return self._admission(min(tokens, len(self.times)))[0]

    def _admission(self, tokens: int) -> tuple[Array, int]:
        sessions = self.sessions
        assert sessions is not None
        lingers = np.zeros(sessions.count) + self.linger
        return _admit(self.times, sessions.number, sessions.is_first, sessions.is_last, lingers, tokens)

    def compressed(self, scale: float, keep_gaps: bool = False) -> Traffic:
        """`scale` times the load. With `keep_gaps`, sessions come sooner but each keeps its own pace."""
        if scale == 1:
            return self
        if not keep_gaps or self.sessions is None:
            return replace(self, times=self.times / scale)
        starts = self.times[self.sessions.is_first][self.sessions.number]
        times = starts / scale + (self.times - starts)
        order = np.argsort(times, kind="stable")
        return Traffic(times[order], self.service[order], self.sessions.reordered(order), self.linger)
