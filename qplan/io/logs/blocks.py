"""A log cut into days or into blocks of equal length, and other logs resampled from those blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.io.logs.clock import DAY, LogClock
from qplan.io.logs.log import NO_CLIENT, RequestLog

FEWEST_BLOCKS, REQUESTS_IN_A_BLOCK = 3, 100

_MOST_BLOCKS, _MOST_DAYS = 8, 60
_CLEAR_TREND = 3.0  # standard errors
_LEAST_TREND = 0.1  # the change from the first block to the last, as a share of the mean load


class Trend(NamedTuple):
    level: float  # the load at time 0
    slope: float  # its rise in a second


@dataclass(frozen=True, eq=False)
class Blocks:
    are_days: bool
    starts: Floats
    ends: Floats
    loads: Floats  # work, or else requests, per second

    def __len__(self) -> int:
        return len(self.starts)

    @classmethod
    def of(cls, log: RequestLog) -> Blocks | None:
        """None if the log is too short to be cut up."""
        edges = _day_edges(log)
        if not (are_days := len(edges) > FEWEST_BLOCKS):
            count = min(len(log.times) // REQUESTS_IN_A_BLOCK, _MOST_BLOCKS)
            edges = np.linspace(0, np.nextafter(log.span, math.inf), count + 1)
        rows = np.searchsorted(log.times, edges)
        work = rows if log.service is None else np.append(0.0, np.cumsum(log.service))[rows]
        last = np.maximum(rows[1:] - 1, 0)
        is_used = (np.diff(rows) >= 2) & (log.times[last] > log.times[np.minimum(rows[:-1], last)])
        blocks = cls(
            are_days, edges[:-1][is_used], edges[1:][is_used], (np.diff(work) / np.diff(edges))[is_used]
        )
        return blocks if len(blocks) >= FEWEST_BLOCKS else None

    @cached_property
    def trend(self) -> Trend | None:
        """The least-squares line through the loads, if they clearly rise or fall."""
        middles = (self.starts + self.ends) / 2
        slope, level = np.polyfit(middles, self.loads, 1)
        scatter = math.sqrt(((self.loads - level - slope * middles) ** 2).sum() / (len(self) - 2))
        is_clear = (
            len(self) > FEWEST_BLOCKS
            and abs(slope) * middles.std() * math.sqrt(len(self)) > _CLEAR_TREND * scatter
        )
        is_large = abs(slope) * np.ptp(middles) > _LEAST_TREND * self.loads.mean()
        return Trend(float(level), float(slope)) if is_clear and is_large else None

    def growth_to(self, time: float) -> Floats:
        """For each block, the factor that brings its load to where a rising trend will be at this time."""
        if not self.trend or self.trend.slope < 0:
            return np.ones(len(self))
        level, slope = self.trend
        then = np.maximum(level + slope * (self.starts + self.ends) / 2, self.loads / 2)
        return np.asarray((level + slope * time) / np.maximum(then, 1e-300))

    @property
    def scatter(self) -> float:
        """The spread of the logarithms of the loads around any trend.

        Only the busier half of the blocks counts, so that a quiet weekend does not widen it.
        """
        level, slope = self.trend or (1.0, 0.0)
        expected = np.maximum(level + slope * (self.starts + self.ends) / 2, 1e-300)
        logs = np.log(np.maximum(self.loads, 1e-300) / expected)
        above = np.sort(logs - np.median(logs))[-(len(self) // 2) :]
        return float(np.sqrt((above**2).mean()))

    def joined(self, log: RequestLog, chosen: Sequence[int], speeds: Floats | None = None) -> RequestLog:
        """These blocks one after another, each sped up by its own factor, with no client in two of them."""
        rows, times, paces, offset = [], [], [], 0.0
        for block, speed in zip(chosen, np.ones(len(chosen)) if speeds is None else speeds, strict=True):
            start, end = self.starts[block], self.ends[block]
            rows.append(np.arange(*np.searchsorted(log.times, [start, end])))
            times.append(offset + (log.times[rows[-1]] - start) / speed)
            paces.append(np.full(len(rows[-1]), speed))
            offset += (end - start) / speed
        order, arrivals = np.concatenate(rows), np.concatenate(times)
        if len(order) < 2 or arrivals[0] == arrivals[-1]:  # another flow's log, with nothing in these blocks
            return log
        piece = np.repeat(np.arange(len(rows), dtype=np.uint64), list(map(len, rows)))
        clients = None if log.clients is None else log.clients[order]
        return replace(
            log,
            times=arrivals - arrivals[0],
            service=None if log.service is None else log.service[order],
            responses=None if log.responses is None else log.responses[order] / np.concatenate(paces),
            clients=None if clients is None else np.where(clients == NO_CLIENT, clients, clients ^ piece),
            rows=log.rows[order],
            clock=LogClock(),
            outcomes=None,
            is_remade=speeds is not None,
        )


def _day_edges(log: RequestLog) -> Floats:
    """The first arrival of each day, and the end of the last. A part of a day at either end is left out."""
    if log.clock.uncut(np.array(log.span)) < (FEWEST_BLOCKS - 1) * DAY:
        return np.empty(0)
    days = (log.clock.on_the_wall(log.times) if log.clock.dated else log.times) // DAY
    edges = np.append(
        log.times[np.flatnonzero(np.diff(days, prepend=-np.inf) > 0)], np.nextafter(log.span, math.inf)
    )
    edges = np.unique(edges)
    is_whole = np.diff(edges) >= 0.8 * np.median(np.diff(edges))
    if not is_whole[0]:
        edges = edges[1:]
    if not is_whole[-1]:
        edges = edges[:-1]
    return edges[-_MOST_DAYS - 1 :]
