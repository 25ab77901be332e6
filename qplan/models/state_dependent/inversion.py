"""From intended traffic and peakedness to the traffic intensity and peaked factor that give them.

With the traffic intensity a and the peaked factor p, the intended law has P_j / P_(j-1) = a / j^(2-p)
(Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process", 2008).

That ratio is written here as exp(tilt) (centre / j)^curvature, with the centre at the wanted mean, so that
both unknowns are of modest size and nearly independent. The mean rises with the tilt, and at a fixed mean the
variance falls with the curvature.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import AccuracyError, LimitError
from qplan.models.state_dependent.system import LoadError
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import MAX_STATES

_REACH = 70  # in deviations; a law with positive curvature has no weight that matters further out


class Inversion(NamedTuple):
    log_intensity: float
    peaked_factor: float
    load_error: LoadError


def peakedness_range(traffic: float, sources: float) -> tuple[float, float]:
    """The open range of variance over mean, for a mean below `sources`.

    At the bottom the law is on two neighbouring counts. At the top it is on 0 and `sources`, or
    geometric when they are unlimited.
    """
    fraction = traffic % 1
    return fraction * (1 - fraction) / traffic, sources - traffic if math.isfinite(sources) else 1 + traffic


@lru_cache(maxsize=64)  # a search over the servers asks for the same one at every point
def invert(traffic: float, peakedness: float, sources: float) -> Inversion:
    """Costs about a hundred passes over the states near the mean, or over all of them when p > 2."""
    variance = traffic * peakedness
    reach = _REACH * (math.sqrt(variance) + 1)
    low, high = max(0, math.floor(traffic - reach)), min(sources, math.ceil(traffic + reach))
    family = _Family(traffic, low, high)
    if math.isfinite(sources) and family.variance(curvature=0.0) < variance:
        family = _Family(traffic, 0, sources)
    return family.fit(variance)


class _Family:
    """The intended laws with one mean, on the counts from `low` to `high`."""

    def __init__(self, mean: float, low: int, high: float) -> None:
        if high - low > MAX_STATES:
            message = f"the intended law has {high - low:,.0f} states, past the limit of {MAX_STATES:,}"
            raise LimitError(message, "give `arrivals` and `peaked_factor` instead", ("intended",))
        counts = np.arange(low, high + 1.0)
        centre = max(mean, 1.0)
        self._mean, self._log_centre = mean, math.log(centre)
        self._offsets = counts - mean
        self._slopes = -np.log1p((counts[1:] - centre) / centre)
        self._tilt = min(math.log(mean), 0.0)

    def _law(self, tilt: float, curvature: float) -> Floats:
        weights = np.exp(log_weights(tilt + curvature * self._slopes))
        return np.asarray(weights / weights.sum())

    def _centred_law(self, curvature: float) -> Floats:
        self._tilt = _rising_root(lambda tilt: float(self._law(tilt, curvature) @ self._offsets), self._tilt)
        return self._law(self._tilt, curvature)

    def variance(self, curvature: float) -> float:
        return float(self._centred_law(curvature) @ self._offsets**2)

    def fit(self, variance: float) -> Inversion:
        curvature = _rising_root(lambda c: variance - self.variance(c), 1.0)
        law, squares = self._centred_law(curvature), self._offsets**2

        # How far the residuals and rounding could move the unknowns, to first order.
        score = np.append(0.0, np.cumsum(self._slopes))
        score -= law @ score
        coupling = law @ (score * self._offsets) / variance
        sensitivity = abs(law @ ((score - coupling * self._offsets) * (squares - variance)))
        noise = EPSILON * (16 + abs(self._tilt) + abs(curvature))
        mean_error = abs(law @ self._offsets) + noise * (law @ np.abs(self._offsets)) + EPSILON * self._mean
        skew = abs(law @ self._offsets**3) / variance
        variance_error = abs(law @ squares - variance) + noise * variance + skew * mean_error
        if not variance_error < 1e-3 * sensitivity:
            raise AccuracyError(
                "the peakedness is too near the end of its range to fix the peaked factor",
                "give `arrivals` and `peaked_factor` instead",
                ("intended", "peakedness"),
            )
        factor_error = variance_error / sensitivity + EPSILON * (2 + abs(curvature))
        load_error = LoadError(
            float(mean_error / variance), float(factor_error), float(self._log_centre - coupling)
        )
        return Inversion(self._tilt + curvature * self._log_centre, 2 - curvature, load_error)


def _rising_root(function: Callable[[float], float], guess: float) -> float:
    from scipy.optimize import brentq

    step = 0.25 if function(guess) < 0 else -0.25
    while abs(step) < 1e15:
        if function(guess + step) * step >= 0:
            return float(brentq(function, guess, guess + step, xtol=1e-18, rtol=4 * EPSILON, maxiter=1000))
        guess, step = guess + step, 3 * step
    raise AccuracyError(
        "no peaked factor was found for this traffic and peakedness",
        "move the peakedness away from the end of its range",
        ("intended", "peakedness"),
    )
