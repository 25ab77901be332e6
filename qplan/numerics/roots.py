"""Where a falling function crosses a level. Importing SciPy's root finders would slow every start."""

from __future__ import annotations

import math
from collections.abc import Callable

from qplan.errors import AccuracyError

_STEPS = 300


def crossing(falling: Callable[[float], float], guess: float, tolerance: float = 1e-13) -> float:
    """The least x > 0 with falling(x) <= 0, to a relative tolerance. The function may jump.

    The Illinois form of false position, with a bisection whenever three steps fail to halve the bracket.
    """
    low = high = guess
    at_low = at_high = falling(guess)
    for _ in range(_STEPS):
        if at_high > 0:
            low, at_low, high = high, at_high, 3 * high
            at_high = falling(high)
        elif at_low <= 0:
            high, at_high, low = low, at_low, low / 3
            at_low = falling(low)
        else:
            break
    else:
        raise AccuracyError("a percentile lies outside the range that can be searched")
    side, checkpoint = 0, high - low
    for step in range(1, _STEPS):
        if high - low <= tolerance * high:
            break
        share = at_low / (at_low - at_high)
        if step % 3 == 0:
            share, checkpoint = share if high - low < checkpoint / 2 else 0.5, high - low
        margin = tolerance * high / (high - low) / 2
        x = low + (high - low) * min(max(share if math.isfinite(share) else 0.5, margin), 1 - margin)
        if (value := falling(x)) > 0:
            low, at_low, at_high, side = x, value, at_high / 2 if side > 0 else at_high, 1
        else:
            high, at_high, at_low, side = x, value, at_low / 2 if side < 0 else at_low, -1
    return high
