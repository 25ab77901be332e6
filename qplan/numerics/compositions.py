"""Compositions: the ways to put identical items in bins, such as sessions or servers in their phases."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, Sparse


def count_compositions(bins: int, most: int) -> int:
    """How many ways there are with at most `most` items."""
    return math.comb(most + bins, bins) if most >= 0 else 0


class Compositions:
    """Every vector of `bins` counts with a total of at most `most`, ordered by total.

    `counts` has a row for each vector. In this order, `Compositions(bins, most - 1)` is a prefix of it.
    """

    def __init__(self, bins: int, most: int) -> None:
        self.bins, self.most = bins, most
        counts = np.zeros((1, 0), dtype=np.int64)
        # _below[d][t] is the number of vectors of d bins whose total is below t.
        self._below = [np.minimum(np.arange(most + 2), 1)]
        for _ in range(bins):
            sizes = self._below[-1][1:]
            self._below.append(np.concatenate([[0], np.cumsum(sizes)]))
            totals = np.repeat(np.arange(most + 1), sizes)
            rest = counts[np.arange(len(totals)) - self._below[-1][totals]]
            counts = np.column_stack([totals - rest.sum(axis=1), rest])
        self.counts: Integers = counts
        self.totals: Integers = counts.sum(axis=1)

    def __len__(self) -> int:
        return len(self.counts)

    def with_total(self, total: int) -> slice:
        return slice(int(self._below[-1][total]), int(self._below[-1][total + 1]))

    def rank(self, counts: Integers) -> Integers:
        """The position in this list of each row of `counts`."""
        suffixes = np.cumsum(counts[:, ::-1], axis=1)
        ranks = np.zeros(len(counts), dtype=np.int64)
        for depth in range(self.bins):
            ranks += self._below[depth + 1][suffixes[:, depth]]
        return ranks

    @cached_property
    def _grown(self) -> Integers:
        """[i, b] is the position of vector i with one more in bin b, for the vectors that have room."""
        roomy = self.counts[self.totals < self.most]
        columns = [self.rank(roomy + step) for step in np.eye(self.bins, dtype=np.int64)]
        return np.array(columns, dtype=np.int64).reshape(self.bins, len(roomy)).T

    def _matrix(self, values: Floats, rows: Integers, columns: Integers) -> Sparse:
        values, rows, columns = (np.ravel(each) for each in np.broadcast_arrays(values, rows, columns))
        used = values != 0
        return sparse.csr_array((values[used], (rows[used], columns[used])), shape=(len(self), len(self)))

    def adding(self, chances: Floats) -> Sparse:
        """One more item, in bin b with chance chances[b]. The rows of full vectors are empty."""
        return self._matrix(chances, np.arange(len(self._grown))[:, None], self._grown)

    def removing(self, rates: Floats) -> Sparse:
        """Each item in bin b leaves at rates[b]."""
        smaller = np.arange(len(self._grown))
        return self._matrix((self.counts[smaller] + 1) * rates, self._grown, smaller[:, None])

    def moving(self, rates: Floats) -> Sparse:
        """Each item in bin a moves to bin b at rates[a, b], and a may be b."""
        source, goal = np.nonzero(rates)
        values = (self.counts[: len(self._grown), source] + 1) * rates[source, goal]
        return self._matrix(values, self._grown[:, source], self._grown[:, goal])
