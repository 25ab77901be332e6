"""Least squares where each residual is costly, and may be a little noisy because it comes from a simulation.

The search is SciPy's trust-region method. What this adds is finite differences that are wide enough to see
through the noise, and a stop as soon as a step gains too little to matter.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats


class Descent(NamedTuple):
    parameters: Floats
    residuals: Floats
    slopes: Floats  # residual × parameter

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals)


def descend(
    residuals_at: Callable[[Floats], Floats],
    start: Floats,
    bounds: tuple[Floats, Floats],
    *,
    difference_step: float,
    most_steps: int,
    least_gain: float,
    slopes: Floats | None = None,
) -> Descent:
    """Parameters must be scaled so that 1 is a long step. Given `slopes` are used throughout.

    It ends with a step that lowers the sum of squares by less than `least_gain`, or by under 1%.
    """
    from scipy.optimize import least_squares

    low, high = bounds[0] - start, bounds[1] - start

    @cache
    def at(*moved: float) -> Floats:
        return residuals_at(start + moved)

    def slopes_at(moved: Floats) -> Floats:
        steps = np.where(moved + difference_step <= high, difference_step, -difference_step)
        return np.column_stack([(at(*moved + step) - at(*moved)) / step.sum() for step in np.diag(steps)])

    if not len(start):
        return Descent(start, at(), np.empty((len(at()), 0)))
    # SciPy judges a gain against the whole sum. A constant residual puts a floor under that sum.
    floor, no_slope = np.sqrt(least_gain / 0.01), np.zeros(len(start))
    found = least_squares(
        lambda moved: np.append(at(*moved), floor),
        np.zeros(len(start)),
        lambda moved: np.vstack([slopes_at(moved) if slopes is None else slopes, no_slope]),
        (low, high),
        method="dogbox",
        ftol=0.01,
        xtol=difference_step / 100,
        max_nfev=most_steps + 1,
    )
    return Descent(start + found.x, found.fun[:-1], found.jac[:-1])
