"""A service's workers, and the waiting for them.

Most servers begin a span when a worker takes the request. Its wait then lies before the span, and no more
spans are open at once than there are workers. A database's wait, and a pool's, lies inside the span instead.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.io.logs.clock import LogClock
from qplan.io.logs.log import LogReading, RequestLog
from qplan.io.logs.ties import has_a_fine_clock, tolerance_of
from qplan.io.logs.waiting import first_come_waits
from qplan.io.logs.workers import workers_shown

EXAMINED = 4000  # visits of each service, for the costly methods of a log

_FEWEST_WAITED = 20
_STRAYS = 0.01  # the share of visits that may begin with all workers busy, if spans begin at a worker
# How soon a waiting visit takes a freed worker, as shares of the mean gap between visits
_AT_ONCE = (0.02, 0.05, 0.1, 0.2)
_CLEAR = 6.0  # standard errors
# If this share of the freed workers is taken at once, a load tester's users may be the limit.
_CLOSED_LOOP = 0.9


class Waiting(NamedTuple):
    """For each visit. A wait is in its transit, in its caller's own time, or inside the visit."""

    in_transit: Floats
    in_caller: Floats
    inside: Floats
    unawaited: Floats  # of a call in the background
    handover: float = 0.0  # the time for which a visit holds its worker outside its span

    @property
    def total(self) -> Floats:
        return self.in_transit + self.in_caller + self.inside + self.unawaited


@dataclass(frozen=True, eq=False)
class Visits:
    """Those of one service, by host and then by start. The hosts' times are laid end to end."""

    start: Floats
    end: Floats
    lead: Floats  # the time before its start in which it can have waited
    has_transit: Array  # whether that is its transit
    in_background: Array
    is_a_root: Array  # with no client span, so that its wait is in no trace
    tick: float
    rate: float  # at one host
    makes_calls: bool

    @cached_property
    def _ends(self) -> Floats:
        """Sorted. They are a little early, so that rounding makes no overlap."""
        return np.sort(np.maximum(self.end - 1.5 * self.tick, self.start + 1e-9))

    @cached_property
    def open_at_start(self) -> Array:
        """For each visit, itself included."""
        return np.asarray(
            np.arange(1, len(self.start) + 1) - np.searchsorted(self._ends, self.start, "right")
        )

    @cached_property
    def _open_at_end(self) -> Array:
        """Just before each of the sorted ends."""
        return np.asarray(np.searchsorted(self.start, self._ends) - np.arange(len(self._ends)))

    def no_waiting(self) -> Waiting:
        return Waiting(*np.zeros((4, len(self.start))))

    def workers_shown(self) -> int | None:
        return self.ceiling() or (None if self.makes_calls else self._by_overtaking())

    def ceiling(self) -> int | None:
        """The most spans that are open at once, if the next one then begins as soon as one ends."""
        counts = np.bincount(self.open_at_start)
        most = int(np.argmax(len(self.start) - np.cumsum(counts) <= counts / 50))
        following = np.searchsorted(self.start, self._ends).clip(max=len(self.start) - 1)
        pauses, was_full = (self.start[following] - self._ends) * self.rate, self._open_at_end >= most
        for limit in _AT_ONCE:
            is_quick = (pauses >= 0) & (pauses < limit + 2 * self.tick * self.rate)
            quick, share = int(np.sum(is_quick & was_full)), float(is_quick[was_full].mean())
            chance = max(
                -math.expm1(-limit - 2 * self.tick * self.rate),
                float(is_quick[~was_full].sum() / max((~was_full).sum(), 1)),
            )
            is_clear = share - chance > max(chance, _CLEAR * math.sqrt(chance / was_full.sum()))
            if quick >= _FEWEST_WAITED and is_clear:
                return most if self._had_waited(following[is_quick & was_full], share) else None
        return None

    def _had_waited(self, visits: Array, share: float) -> bool:
        """A caller's own limit, or a loop of calls, also makes one visit follow another at once."""
        if self.is_a_root[visits].mean() > 0.5:
            return share < _CLOSED_LOOP
        met_no_crowd = self.open_at_start < self.open_at_start[visits].max()
        usual = (
            self.lead[met_no_crowd] if met_no_crowd.sum() >= _FEWEST_WAITED else np.delete(self.lead, visits)
        )
        return bool(len(usual) and np.median(self.lead[visits]) > 1.5 * np.median(usual) + self.tick)

    def _by_overtaking(self) -> int | None:
        log = log_of(self.start, self.end, self.tick).crowded_part(EXAMINED)
        return (
            workers_shown(log.times, log.stays, tolerance_of(log), 1).count if has_a_fine_clock(log) else None
        )

    def waits_inside(self, workers: int) -> bool:
        return bool(np.mean(self.open_at_start > workers) > _STRAYS)

    def waiting(self, workers: int) -> Waiting:
        if self.waits_inside(workers):
            return self.no_waiting()._replace(
                inside=first_come_waits(self.start, self.end - self.start, workers)
            )
        freed = np.append(-np.inf, self._ends[self._open_at_end >= workers] + 1.5 * self.tick)
        since_freed = self.start - freed[np.searchsorted(freed, self.start + 1.5 * self.tick, "right") - 1]
        usual = float(np.median(self.lead[self.has_transit])) if self.has_transit.any() else 0.0
        surely_waited = self.has_transit & (
            self._time_full(workers, 0.0) > usual + since_freed.clip(max=usual)
        )
        handover = 0.0
        if surely_waited.sum() >= _FEWEST_WAITED / 2:
            handover = float(
                np.median(since_freed[surely_waited]).clip(0, np.quantile(self.lead[self.has_transit], 0.1))
            )
        full = self._time_full(workers, handover)
        # Without a client span, only a visit that took a worker just as it was freed is known to have waited.
        took_a_freed_one = since_freed < _AT_ONCE[-1] / self.rate + 2 * self.tick
        return Waiting(
            in_transit=self._beyond_the_usual(np.where(self.has_transit, full, 0.0), self.has_transit),
            in_caller=self._beyond_the_usual(
                np.where(self._is_direct & took_a_freed_one, full, 0.0), self._is_direct
            ),
            inside=np.zeros(len(full)),
            unawaited=np.where(self.in_background & took_a_freed_one, full, 0.0),
            handover=handover,
        )

    @property
    def _is_direct(self) -> Array:
        """Awaited calls that have no client span."""
        return np.asarray(~(self.has_transit | self.in_background | self.is_a_root))

    def _time_full(self, workers: int, handover: float) -> Floats:
        """For each visit, how long all the workers were busy during its lead."""
        moments = np.concatenate([self._ends + handover, self.start])
        order = np.argsort(moments, kind="stable")
        is_full = np.cumsum(np.where(order < len(self.start), -1, 1)) >= workers
        full = np.append(0.0, np.cumsum(np.diff(moments[order]) * is_full[:-1]))
        return np.asarray(
            np.interp(self.start, moments[order], full)
            - np.interp(self.start - self.lead, moments[order], full)
        )

    def _beyond_the_usual(self, at_most: Floats, among: Array) -> Floats:
        """A lead also holds the way there. That part is drawn from the visits that cannot have waited."""
        clear = self.lead[among & (at_most <= 0)]
        usual = np.random.default_rng(0).choice(clear, len(at_most)) if len(clear) >= _FEWEST_WAITED else 0.0
        return np.asarray(np.clip(self.lead - usual, 0, at_most + 2 * self.tick * (at_most > 0)))


def log_of(start: Floats, end: Floats, tick: float) -> RequestLog:
    """For the methods that read a log. The starts are sorted."""
    lengths = end - start
    log = RequestLog(start, lengths, lengths, None, np.arange(len(start)), LogClock(), LogReading(tick=tick))
    return replace(log, times=start - start[0])
