"""Names for the array types that signatures use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]  # real or complex
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types

EPSILON = float(np.finfo(float).eps)


def first_true(mask: Array) -> int | None:
    return int(mask.argmax()) if mask.any() else None
