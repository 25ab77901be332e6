"""Requests ready to be replayed: a log's arrivals and work, in sessions, at some scale of load."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import compiled
from qplan.core.errors import LimitError

MAX_REPEATED = 50_000_000  # requests


@dataclass(frozen=True, eq=False)
class Sessions:
    """Each array has an entry for each request, in order of time.

    Sessions are numbered in the order in which they start.
    """

    number: Array
    is_first: Array
    is_last: Array

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.is_first))

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.number)

    def lengths(self, times: Floats) -> Floats:
        """Of each session, from its first request to its last."""
        ends = np.empty(self.count)
        ends[self.number[self.is_last]] = times[self.is_last]
        return ends - times[self.is_first]

    def gaps(self, times: Floats) -> Floats:
        """Every gap within a session."""
        order = np.argsort(self.number, kind="stable")
        return np.diff(times[order])[~self.is_first[order][1:]]

    @cached_property
    def following(self) -> Array:
        """For each request, the index of its session's next; or its own, if it is the last."""
        return _following(self.number, self.count)

    def repeated(self, count: int) -> Sessions:
        """For requests that each come so many times in a row. Each copy of a session is one of its own."""
        numbers = (self.number[:, None] * count + np.arange(count, dtype=self.number.dtype)).ravel()
        return Sessions(numbers, self.is_first.repeat(count), self.is_last.repeat(count))

    def reordered(self, order: Array) -> Sessions:
        """For a new order of the requests that keeps sessions starting in the same order."""
        return Sessions(self.number[order], self.is_first[order], self.is_last[order])


def one_each(requests: int) -> Sessions:
    """Every request as a session of its own."""
    return Sessions(np.arange(requests, dtype=np.int32), *np.ones((2, requests), dtype=bool))


@compiled
def _following(number: Array, count: int) -> Array:
    following, latest = np.empty(len(number), dtype=np.int32), np.full(count, -1, dtype=np.int32)
    for row in range(len(number) - 1, -1, -1):
        following[row] = row if latest[number[row]] < 0 else latest[number[row]]
        latest[number[row]] = row
    return following


@dataclass(frozen=True, eq=False)
class Recording:
    """In order of time, from time 0.

    With closed pacing, `thinks` has the time from each reply to the session's next request. Only the first
    request of a session then comes at its own time.
    """

    times: Floats
    service: Floats
    sessions: Sessions | None = None
    linger: Floats | float = 0.0  # one time, or one for each session
    thinks: Floats | None = None
    rows: Array | None = None  # as in `RequestLog`

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @cached_property
    def work(self) -> float:
        return float(self.service.sum())

    @cached_property
    def pauses(self) -> Floats:
        """For each request, the time to its session's next: from the reply if pacing is closed."""
        assert self.sessions is not None
        return self.times[self.sessions.following] - self.times if self.thinks is None else self.thinks

    def repeated(self, count: int) -> Recording:
        """Every request, and so every session, comes this many times at once."""
        if count == 1:
            return self
        if len(self.times) * count > MAX_REPEATED:
            message = (
                f"the batches make {len(self.times) * count:,} requests, past the limit of {MAX_REPEATED:,}"
            )
            raise LimitError(message, "take a part of the log, with `busiest`")
        return Recording(
            self.times.repeat(count),
            self.service.repeat(count),
            self.sessions.repeated(count) if self.sessions else None,
            self.linger.repeat(count) if isinstance(self.linger, np.ndarray) else self.linger,
            None if self.thinks is None else self.thinks.repeat(count),
            None if self.rows is None else self.rows.repeat(count),
        )

    def compressed(self, scale: float, keep_gaps: bool = False) -> Recording:
        """`scale` times the load. With `keep_gaps`, sessions come sooner but each keeps its own pace."""
        if scale == 1:
            return self
        if not keep_gaps or self.sessions is None:
            return replace(
                self, times=self.times / scale, thinks=None if self.thinks is None else self.thinks / scale
            )
        starts = self.times[self.sessions.is_first][self.sessions.number]
        times = starts / scale + (self.times - starts)
        order = np.argsort(times, kind="stable")
        return Recording(
            times[order],
            self.service[order] if len(self.service) else self.service,
            self.sessions.reordered(order),
            self.linger,
            None if self.thinks is None else self.thinks[order],
            None if self.rows is None else self.rows[order],
        )
