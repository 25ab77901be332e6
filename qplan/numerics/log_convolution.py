"""Convolution of positive sequences given as logarithms, with every entry right in relative terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import SolverLimitError

MAX_PRODUCTS = 20_000_000_000

_BAND = 300.0  # the range of logs within a piece; the product of two scaled entries then cannot underflow
_LONG_GAP = 1024  # a piece is split at a longer gap, so that the zeros in between are not convolved


class _Piece(NamedTuple):
    start: int
    log_scale: float
    values: Floats


def log_convolve(first: Floats, second: Floats) -> Floats:
    """The log of the convolution of exp(first) with exp(second). Entries of -inf at either end cost nothing.

    Each sequence is cut into pieces of like size, and those are convolved directly: an FFT would drown
    the small entries. Raises SolverLimitError past MAX_PRODUCTS.
    """
    left, right = _pieces(first), _pieces(second)
    products = sum(len(piece.values) for piece in left) * sum(len(piece.values) for piece in right)
    if products > MAX_PRODUCTS:
        message = f"a convolution needs {products:.2g} products, past the limit of {MAX_PRODUCTS:.2g}"
        raise SolverLimitError(message, "count in larger units")
    result = np.full(len(first) + len(second) - 1, -np.inf)
    for a in left:
        for b in right:
            with np.errstate(divide="ignore"):
                part = np.log(np.convolve(a.values, b.values)) + (a.log_scale + b.log_scale)
            span = result[a.start + b.start :][: len(part)]
            np.logaddexp(span, part, out=span)
    return result


def log_correlate(first: Floats, second: Floats) -> Floats:
    """log Σ_c exp(first[c] + second[c + k]), for each k below len(second)."""
    return log_convolve(first[::-1], second)[len(first) - 1 :]


def _pieces(logs: Floats) -> list[_Piece]:
    finite = np.flatnonzero(np.isfinite(logs))
    bands = (logs.max() - logs[finite]) // _BAND
    pieces = []
    for band in np.unique(bands):
        members = finite[bands == band]
        for run in np.split(members, np.flatnonzero(np.diff(members) > _LONG_GAP) + 1):
            scale, values = float(logs[run].max()), np.zeros(run[-1] - run[0] + 1)
            values[run - run[0]] = np.exp(logs[run] - scale)
            pieces.append(_Piece(int(run[0]), scale, values))
    return pieces
