"""Solving v T = r for many matrices T that are weighted sums of the same few sparse ones.

Each T is n × n, and v and r are rows of length n. `weights` has a row for each T, and a column for each of
the sparse matrices. Every T must be diagonally dominant, as shifted generators are, so no pivoting is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.linalg import splu

from qplan.core.arrays import Array, Floats, Sparse
from qplan.core.errors import AccuracyError, SolverLimitError

Solver = Callable[[Array], Array]

_WIDEST_BAND = 40  # past this, a sparse factorization has less fill
_ENTRIES_AT_A_TIME = 100_000  # of the factors in `solve_once`, so that they fit the processor's cache


class Pencil:
    """T = Σ_k weights[k] matrices[k]."""

    def __init__(self, matrices: Sequence[Sparse]) -> None:
        self.order = int(matrices[0].shape[0])
        parts = [sparse.coo_array(matrix) for matrix in matrices]
        keys = [part.row.astype(np.int64) * self.order + part.col for part in parts]
        pattern = np.sort(np.concatenate(keys))
        pattern = pattern[np.diff(pattern, prepend=-1) > 0]  # many times as fast as np.unique
        self._rows, self._columns = np.divmod(pattern, self.order)
        self._values = np.array(
            [
                np.bincount(np.searchsorted(pattern, key), part.data, len(pattern))
                for key, part in zip(keys, parts, strict=True)
            ]
        )
        offsets = self._columns - self._rows
        self._right, self._left = int(offsets.max(initial=0)), int(-offsets.min(initial=0))

    @property
    def bandwidth(self) -> int:
        return max(self._left, self._right)

    def solve_once(self, weights: Array, sides: Array) -> Array:
        """As `factor` and one solve, but with only a few factors in memory at a time."""
        sides = np.broadcast_to(sides, (len(weights), self.order))
        step = max(_ENTRIES_AT_A_TIME // (self.order * (self.bandwidth + 1)), 1)
        chunks = (slice(first, first + step) for first in range(0, len(weights), step))
        return np.vstack([self.factor(weights[chunk])(sides[chunk]) for chunk in chunks])

    def factor(self, weights: Array) -> Solver:
        """Factor one T for each row of `weights`.

        The solver takes one right-hand side for all of them, or a row for each, and gives a row for each.
        """
        band = self._left + self._right
        banded = band <= _WIDEST_BAND or 8 * len(self._rows) > band * self.order
        solve = self._banded(weights) if banded else self._sparse(weights)
        shape = (len(weights), self.order)
        return lambda sides: solve(np.array(np.broadcast_to(sides, shape), dtype=weights.dtype, order="C"))

    @cached_property
    def _tilt(self) -> Floats:
        """A power of two for each row of LAPACK's band storage, halving from one row to the next.

        Scaling by these shrinks the entries below the diagonal, so that LAPACK keeps the diagonal as its
        pivot. A wide band gets all ones.
        """
        diagonal = self._left + self._right
        return np.asarray(
            2.0 ** ((diagonal - np.arange(diagonal + self._right + 1)) * (diagonal <= _WIDEST_BAND))
        )

    @cached_property
    def _bands(self) -> Floats:
        """The transpose of each matrix in LAPACK's band storage, tilted, as one row."""
        band_rows = self._left + self._right + self._columns - self._rows
        bands = np.zeros((len(self._values), self.order, len(self._tilt)))
        bands[:, self._rows, band_rows] = self._values * self._tilt[band_rows]
        return bands.reshape(len(bands), -1)

    def _banded(self, weights: Array) -> Solver:
        """Factor all the matrices in one call of LAPACK, as the blocks of one block-diagonal matrix.

        A narrow band is first scaled by `_tilt`, which keeps LAPACK from swapping rows and rounds nothing.
        The factors then stay as narrow as the band, and two triangular solves apply them.
        """
        below, above, height = self._right, self._left, len(self._tilt)
        diagonal, size = below + above, len(weights) * self._bands.shape[1]
        storage = np.empty(size + height, dtype=weights.dtype)  # with room to view it from a lower row on
        band = np.matmul(weights, self._bands, out=storage[:size].reshape(len(weights), -1))

        def from_row(row: int) -> Array:
            return storage[row : row + size].reshape(-1, height).T

        factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        lu, pivots, singular = factor(from_row(0), below, above, overwrite_ab=True)
        swapped = (pivots != np.arange(len(pivots))).any()
        if singular:
            raise singular_rates()
        if swapped and diagonal <= _WIDEST_BAND:
            return self._sparse(weights)  # the tilt was not enough, and the swaps cannot be untilted
        if swapped:
            return lambda sides: solve(lu, below, above, sides.ravel(), pivots)[0].reshape(sides.shape)
        (triangular,) = get_blas_funcs(("tbsv",), (lu,))
        if diagonal <= _WIDEST_BAND:
            band *= np.tile(1 / self._tilt, self.order)
        upper, lower = from_row(below), from_row(diagonal)

        def substitute(sides: Array) -> Array:
            half = triangular(below, lower, sides.ravel(), lower=True, diag=True, overwrite_x=True)
            return np.asarray(triangular(above, upper, half, overwrite_x=True)).reshape(sides.shape)

        return substitute

    def _sparse(self, weights: Array) -> Solver:
        starts = np.searchsorted(self._rows, np.arange(self.order + 1)).astype(np.int32)
        columns = self._columns.astype(np.int32)
        factors = [sparse_lu(sparse.csc_array((row @ self._values, columns, starts))) for row in weights]
        return lambda sides: np.array([lu.solve(side) for lu, side in zip(factors, sides, strict=True)])


def sparse_lu(matrix: Sparse, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU's factors of a diagonally dominant matrix, with the diagonal as the pivots."""
    try:
        # Small panels and no padding suit the grids that chains make.
        return splu(
            matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=4, options={"SymmetricMode": True}
        )
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise singular_rates() from None
        message = (
            f"factoring a chain of {matrix.shape[0]:,} states reached the limit of this machine's memory"
        )
        raise SolverLimitError(message, "use fewer phases or places, or --method simulate") from None


def singular_rates() -> AccuracyError:
    return AccuracyError("the rates lie too far apart to be solved in double precision")
