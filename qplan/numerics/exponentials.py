"""Exponentials and ordered products of many small matrices at once.

SciPy's `expm` takes a stack too, but spends some twenty microseconds on each matrix however small.

The method is scaling and squaring (Moler and Van Loan, "Nineteen Dubious Ways to Compute the Exponential of a
Matrix", 1978). The Taylor polynomial is evaluated in groups of four terms (Paterson and Stockmeyer, "On the
Number of Nonscalar Multiplications Necessary to Evaluate Polynomials", 1973).
"""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Array

_TAYLOR_NORM = 0.5  # matrices are halved until their norm is below this, where 16 terms are right to rounding
_TAYLOR = np.array([1 / math.factorial(k) for k in range(16)]).reshape(4, 4)


def exponentials(matrices: Array) -> Array:
    """exp of each matrix on the last two axes. The error is about the rounding of the matrix's norm."""
    order = matrices.shape[-1]
    if order == 2 and np.iscomplexobj(matrices):
        return _of_order_two(matrices)
    flat = matrices.reshape(-1, order, order)
    squarings = np.maximum(np.frexp(np.abs(flat).sum(axis=2).max(axis=1) / _TAYLOR_NORM)[1], 0)
    ranked = np.argsort(squarings, kind="stable")
    squarings = squarings[ranked]
    small = flat[ranked] * (0.5**squarings)[:, None, None]
    square = small @ small
    powers = np.array([np.broadcast_to(np.eye(order), small.shape), small, square, square @ small])
    *lower, total = np.tensordot(_TAYLOR, powers, 1)
    fourth = square @ square
    for part in reversed(lower):
        total = part + fourth @ total
    for first in np.searchsorted(squarings, np.arange(squarings[-1]), side="right"):
        total[first:] = total[first:] @ total[first:]
    return np.asarray(total[np.argsort(ranked)].reshape(matrices.shape))


def _of_order_two(matrices: Array) -> Array:
    """In closed form, from the two eigenvalues (a + d) / 2 ± root."""
    a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
    half_gap = (a - d) / 2
    root = np.sqrt(half_gap * half_gap + b * c) + 1e-150  # never 0, even if the eigenvalues are equal
    larger = np.exp((a + d) / 2 + root)
    fall = larger * np.expm1(-2 * root) / 2
    even, odd = larger + fall, -fall / root
    return _assembled(even + odd * half_gap, odd * b, odd * c, even - odd * half_gap)


def _assembled(*entries: Array) -> Array:
    """2 × 2 matrices, stored entry by entry so that arithmetic on one entry is contiguous."""
    return np.moveaxis(np.array(entries).reshape(2, 2, *entries[0].shape), (0, 1), (-2, -1))


def _products(left: Array, right: Array) -> Array:
    if left.shape[-1] != 2:
        return np.asarray(left @ right)
    return _assembled(
        *(
            left[..., i, 0] * right[..., 0, j] + left[..., i, 1] * right[..., 1, j]
            for i in (0, 1)
            for j in (0, 1)
        )
    )


def ordered_product(matrices: Array) -> Array:
    """matrices[0] @ matrices[1] @ ... Neighbours are multiplied in pairs, so n factors take log n rounds."""
    while len(matrices) > 1:
        paired = _products(matrices[:-1:2], matrices[1::2])
        if len(matrices) % 2:
            paired[-1] = paired[-1] @ matrices[-1]
        matrices = paired
    return np.asarray(matrices[0])
