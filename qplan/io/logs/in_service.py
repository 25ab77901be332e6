"""How many requests were in service at each moment of a log, and what each would have taken alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import compiled
from qplan.io.logs.waiting import AT_ONCE


@compiled
def _integrals(order: Array, lengths: Floats, counts: Array, paces: Floats) -> Floats:
    """Of the pace, over each request's service. `order` has the starts and ends, and `lengths` the gaps."""
    requests, total = len(order) // 2, 0.0
    integrals = np.zeros(requests)
    for position, moment in enumerate(order):
        if moment < requests:
            integrals[moment] -= total
        else:
            integrals[moment - requests] += total
        total += lengths[position] * paces[counts[position]]
    return integrals


class InService:
    """`factors` say how many times as long work takes, by the number in service."""

    def __init__(self, starts: Floats, ends: Floats) -> None:
        self.service = np.maximum(ends - starts, 0.0)
        moments = np.concatenate([np.minimum(starts, ends - 2 * AT_ONCE), ends - AT_ONCE])
        self._order = np.argsort(moments, kind="stable")
        self._counts = np.cumsum(np.where(self._order < len(starts), 1, -1), dtype=np.int32)  # from each on
        self._lengths = np.diff(moments[self._order], append=moments.max())
        self.most = int(self._counts.max())

    @cached_property
    def at_end(self) -> Array:
        """For each request, the number in service as it ended, itself included."""
        is_end = self._order >= len(self.service)
        counts = np.empty(len(self.service), dtype=np.int32)
        counts[self._order[is_end] - len(counts)] = self._counts[is_end] + 1
        return counts

    @cached_property
    def _time_by_count(self) -> Floats:
        return np.bincount(self._counts, self._lengths).astype(float)

    def work(self, factors: Floats) -> Floats:
        """For each request, its time in service with the slowdown taken out."""
        return np.clip(_integrals(self._order, self._lengths, self._counts, 1 / factors), 0, self.service)

    def total_work(self, factors: Floats) -> float:
        return float(self._time_by_count @ (np.arange(self.most + 1) / factors))
