"""Names for the array types that signatures use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]  # real or complex
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types

EPSILON = float(np.finfo(float).eps)


def tail_sums(values: Floats) -> Floats:
    """The sum from each entry on. It runs from the far end, so that a small tail keeps its digits."""
    return np.cumsum(values[::-1])[::-1]


def sums_after(values: Floats) -> Floats:
    """The sum of the entries after each one. For a law, that is P(X > n)."""
    return np.append(tail_sums(values[1:]), 0.0)


def first_true(mask: Array) -> int | None:
    return int(mask.argmax()) if mask.any() else None
