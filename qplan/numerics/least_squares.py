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

_FORESEEN = 0.5  # a step that gains this share of what the slopes promised shows that they still hold

Residuals = Callable[[Floats], Floats]


class Descent(NamedTuple):
    parameters: Floats
    residuals: Floats

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals)


def slopes_of(residuals_at: Residuals, point: Floats, high: Floats, difference_step: float) -> Floats:
    """Residual × parameter. No parameter is moved past `high`."""
    steps, here = (
        np.where(point + difference_step <= high, difference_step, -difference_step),
        residuals_at(point),
    )
    return np.column_stack([(residuals_at(point + step) - here) / step.sum() for step in np.diag(steps)])


def _updated(slopes: Floats, step: Floats, before: Floats, after: Floats) -> Floats | None:
    """So that they give the change over this step (Broyden, "A Class of Methods for Solving Nonlinear
    Simultaneous Equations", 1965). None if they were too far off.
    """
    promised = before + slopes @ step
    if before @ before - after @ after < _FORESEEN * (before @ before - promised @ promised):
        return None
    return np.asarray(slopes + np.outer(after - promised, step) / (step @ step))


def descend(
    residuals_at: Residuals,
    start: Floats,
    bounds: tuple[Floats, Floats],
    *,
    difference_step: float,
    most_steps: int,
    least_gain: float,
    slopes: Floats | None = None,
    most_updates: int = 0,
) -> Descent:
    """Parameters must be scaled so that 1 is a long step. `slopes` are those at the start, if they are known.

    Slopes cost a residual for each parameter, so up to `most_updates` steps in a row only correct the last.
    It ends with a step that lowers the sum of squares by less than `least_gain`, or by under 1%.
    """
    from scipy.optimize import least_squares

    low, high = bounds[0] - start, bounds[1] - start
    known = cache(lambda *moved: residuals_at(start + moved))
    last: Floats = np.zeros(len(start))  # where the slopes hold
    updates = 0

    def at(moved: Floats) -> Floats:
        return np.asarray(known(*moved))

    def slopes_at(moved: Floats) -> Floats:
        nonlocal slopes, last, updates
        if slopes is not None and (moved != last).any():
            slopes = _updated(slopes, moved - last, at(last), at(moved)) if updates < most_updates else None
            updates += 1
        if slopes is None:
            slopes, updates = slopes_of(at, moved, high, difference_step), 0
        last = moved.copy()
        return slopes

    if not len(start):
        return Descent(start, at(start))
    # SciPy judges a gain against the whole sum. A constant residual puts a floor under that sum.
    floor, no_slope = np.sqrt(least_gain / 0.01), np.zeros(len(start))
    found = least_squares(
        lambda moved: np.append(at(moved), floor),
        np.zeros(len(start)),
        lambda moved: np.vstack([slopes_at(moved), no_slope]),
        (low, high),
        method="dogbox",
        ftol=0.01,
        xtol=difference_step / 100,
        max_nfev=most_steps + 1,
    )
    return Descent(start + found.x, found.fun[:-1])
