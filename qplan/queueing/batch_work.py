"""The work that a batch brings, and the part of it that stands ahead of one of its members."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, sums_after
from qplan.core.errors import SolverLimitError
from qplan.numerics.breaks import Breaks
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.processes.transforms import Transforms

MAX_BATCH = 20_000

_MOST_SUMMED = 500  # the breaks of a sum of more services than this are left to the numerical inversion


def batch_reach(size: Count) -> int:
    reach = size.reach(MAX_BATCH)
    if reach is None:
        message = f"batches can be larger than the limit of {MAX_BATCH:,}"
        raise SolverLimitError(message, "use a batch law with a shorter tail", ("arrivals", "batch"))
    return reach


class WorkAhead(NamedTuple):
    """The transforms of the work ahead of a request in its own batch, named as in `Transforms`."""

    plain: Array
    tail: Array


class BatchBreaks(NamedTuple):
    """The breaks of two distribution functions."""

    whole: Breaks  # of the work of a whole batch
    ahead: Breaks  # of the work ahead of one of its members


@dataclass(frozen=True, eq=False)
class BatchWork:
    above: Floats  # P(size > n)
    service: Duration

    @classmethod
    def of(cls, size: Count, service: Duration) -> BatchWork:
        return cls(np.ones(1) if size.mean == 1 else size.survival(batch_reach(size)), service)

    @cached_property
    def _size(self) -> float:
        return float(self.above.sum())

    @property
    def first_share(self) -> float:
        """The chance that a request is the first of its batch."""
        return 1 / self._size

    @cached_property
    def _further(self) -> Floats:
        """Σ_(k > n) P(size > k)."""
        return sums_after(self.above)

    def _choose(self, k: int) -> float:
        """E[size (size - 1) ... (size - k + 1)], for k of 2 or 3."""
        n = np.arange(len(self.above))
        return float(k * self.above @ (n if k == 2 else n * (n - 1)))

    def moment(self, order: int) -> float:
        mean, own = self.service.mean, self._size * self.service.moment(order)
        if order == 1 or len(self.above) == 1:
            return own
        if order == 2:
            return own + self._choose(2) * mean**2
        return own + 3 * self._choose(2) * mean * self.service.moment(2) + self._choose(3) * mean**3

    def ahead_moment(self, order: int) -> float:
        own = self._choose(2) / 2 * self.service.moment(order)
        return (own if order == 1 else own + self._choose(3) / 3 * self.service.mean**2) / self._size

    def _series(self, own: Transforms) -> tuple[Array, Array]:
        powers = np.vander(own.plain, len(self.above), increasing=True)
        return powers @ self.above, powers @ self._further

    def transforms(self, own: Transforms) -> Transforms:
        """The transforms of a whole batch's work, from those of one service."""
        above, further = self._series(own)
        plain = 1 - (1 - own.plain) * above
        return Transforms(plain, own.tail * above, self._size * own.excess + own.tail**2 * further)

    def ahead(self, own: Transforms) -> WorkAhead:
        above, further = self._series(own)
        return WorkAhead(above / self._size, own.tail * further / self._size)

    @cached_property
    def breaks(self) -> BatchBreaks:
        chances = -np.diff(self.above, append=0.0)  # of the sizes 1, 2, ...
        whole = ahead = Breaks.at(0.0)
        total = Breaks.at(0.0, jump=1.0)  # of the sum of `count` services
        for count in range(min(len(self.above), _MOST_SUMMED)):
            ahead = (ahead + total * float(self.above[count] / self._size)).largest()
            total = total.delayed_by(self.service.breaks)
            whole += total * float(chances[count])
            whole = whole.largest() if count else whole
        return BatchBreaks(whole, ahead)
