"""Which stretches of an autoscaled day a short sample can stand for.

The autoscaler must live through the whole day, for its timers to be true. The requests need not. Between two
of its ticks, a system that forgets its past in a moment does the same over and over. So a run looks at each
such stretch as it comes, and samples it if nobody is failing, no line is long and no station is nearly full.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.engine.engine import Engine
from qplan.engine.sampling import PACES

_MEMORIES_IN_A_SYNC = 3  # sampling stretches the system's memory by the pace, and so many must still fit
_LEAST_EVENTS = 128  # in the samples of one sync period
_MOST_FAILING = 0.005  # of the events. Failures change the work in ways that no formula tells.
_EVENTS_REMEMBERED = 5000  # in that share


@dataclass(frozen=True, eq=False)
class Usage:
    """What the requests ask of each station of a layout, if none fails. The first two are flow × station."""

    visits: Floats
    holding: Floats  # the time for which a request has the station's servers or tokens
    biased_holding: Floats  # of the visit that is found in progress
    cpu_limits: Floats
    is_pooled: Array  # whether the replicas work off a backlog together


@dataclass(frozen=True, eq=False)
class Cells:
    """A run's time up to its closing, in cells with steady rates. The tables are cell × station."""

    cuts: list[float]
    event_rates: Floats
    visit_rates: Floats
    busy: Floats  # the servers or tokens in use, at full speed
    usage: Usage
    memory: float  # of the system if nobody waits
    clump: float  # the size of a batch
    sync: float


class Stretch(NamedTuple):
    end: float
    steady_until: float  # when the rates next change
    pace: int = 1
    visit_rates: Floats = np.empty(0)
    cores: Floats = np.empty(0)
    events_skipped: float = 0.0


class _Outlook(NamedTuple):
    """For one cell, with the stations as they are set."""

    pace: int
    longest_lines: Floats  # that chance alone explains
    cores: Floats


class QuietWatch:
    """Cuts one run into stretches, and gives each its pace."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._outlook_for = cells, (-1, -1)
        self._outlook: _Outlook
        self._failures, self._failing, self._events = 0, 0.0, 0.0  # the last is of the last stretch
        self._last_unrest = -math.inf

    def next_stretch(self, engine: Engine, end: float) -> Stretch:
        """From now on, and at most up to `end`."""
        cells, now = self._cells, engine.now
        cell = bisect_right(cells.cuts, now) - 1
        if cell == len(cells.event_rates):
            return Stretch(end, end)
        engine.make_due_changes()
        if self._outlook_for != (state := (cell, engine.changes_made)):
            self._outlook_for, self._outlook = state, self._look_out(engine, cell)
        end = min(end, cells.cuts[cell + 1])
        pace = self._outlook.pace if self._is_at_rest(engine, now) else 1
        events = cells.event_rates[cell] * (end - now)
        self._events = events / pace
        return Stretch(
            end,
            cells.cuts[cell + 1],
            pace,
            cells.visit_rates[cell],
            self._outlook.cores,
            events - self._events,
        )

    def _is_at_rest(self, engine: Engine, now: float) -> bool:
        """The last stretch's failures are added to a share that fades with the events since."""
        kept = math.exp(-self._events / _EVENTS_REMEMBERED)
        failed = engine.failures - self._failures
        self._failures += failed
        self._failing = kept * self._failing + (1 - kept) * failed / max(self._events, 1.0)
        is_crowded = self._outlook.pace == 1 or (engine.census.waiting > self._outlook.longest_lines).any()
        if is_crowded or self._failing > _MOST_FAILING or engine.is_timing:
            self._last_unrest = now
        return now - self._last_unrest >= self._cells.sync

    def _look_out(self, engine: Engine, cell: int) -> _Outlook:
        """The memory of each line is that of a Brownian queue with the same load and variance."""
        cells, usage = self._cells, self._cells.usage
        replicas, slots, speeds = engine.census.capacities
        busy, slots = cells.busy[cell] / speeds, np.minimum(slots, usage.cpu_limits)
        loads = busy / np.maximum(replicas * slots, 1e-100)
        if loads.max() >= 1:
            return _Outlook(1, loads, loads)
        lines = np.where(usage.is_pooled, 1, np.maximum(replicas, 1))
        turnover = cells.clump * usage.biased_holding / speeds / np.maximum(slots * replicas / lines, 1e-100)
        memory = cells.memory + float((2 * loads * turnover / (1 - loads) ** 2).sum())
        most = min(
            cells.sync / _MEMORIES_IN_A_SYNC / memory, cells.event_rates[cell] * cells.sync / _LEAST_EVENTS
        )
        # The spread of a line's length, and then its mean, as they are in heavy traffic.
        spreads = (
            cells.clump
            * usage.biased_holding
            * cells.visit_rates[cell]
            / np.maximum(busy, 1e-100)
            / (1 - loads)
        )
        pace = max((each for each in PACES if each <= most), default=1)
        return _Outlook(pace, spreads * (lines + 10), busy)
