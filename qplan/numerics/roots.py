"""Where a falling function crosses zero.

SciPy's `brentq` would do for a smooth function, but importing it slows every start. It also returns a point
on either side of a jump, where a percentile needs the least point past it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qplan.core.errors import AccuracyError

_TOLERANCE = 1e-13  # relative
_STEPS = 300  # bounds both loops; 300 triplings of the guess span 143 orders of magnitude


def crossing(falling: Callable[[float], float], guess: float) -> float:
    """The least x > 0 with falling(x) <= 0. The function may jump.

    The Illinois form of false position (Dowell and Jarratt, "A Modified Regula Falsi Method for Computing the
    Root of an Equation", 1971), with a bisection whenever three steps fail to halve the bracket.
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
    last_moved, checkpoint = None, high - low
    for step in range(1, _STEPS):
        if high - low <= _TOLERANCE * high:
            break
        share = at_low / (at_low - at_high)
        if step % 3 == 0:
            if high - low >= checkpoint / 2:
                share = 0.5
            checkpoint = high - low
        margin = _TOLERANCE * high / (high - low) / 2
        x = low + (high - low) * min(max(share if math.isfinite(share) else 0.5, margin), 1 - margin)
        # When the same end moves twice running, the value at the other end is halved.
        if (value := falling(x)) > 0:
            at_high = at_high / 2 if last_moved == "low" else at_high
            low, at_low, last_moved = x, value, "low"
        else:
            at_low = at_low / 2 if last_moved == "high" else at_low
            high, at_high, last_moved = x, value, "high"
    return high
