"""The law of one count of a population."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import AccuracyError, LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import LISTED_TAIL, CountLaw, count_between
from qplan.models.infinite_server.exact.limits import MAX_LISTED
from qplan.models.infinite_server.exact.population import Population
from qplan.models.infinite_server.exact.windows import CountWindow, FourierWindow, PoissonWindow

_ROUGH, _FINE = 1e-7, 1e-11  # errors aimed at, in any sum of probabilities
_ROUGHEST_TAIL = 5e-4  # a percentile with a smaller tail than this needs the fine window
_LISTED_ERROR, _WORST_LISTED_ERROR = 1e-10, 1e-4  # of a listed law: the error aimed at, and the most accepted


class PopulationLaw(CountLaw):
    """The law of the count at position `count`. `peak_chance` is the highest chance of being counted."""

    def __init__(self, population: Population, count: int, peak_chance: float) -> None:
        self._population, self._count, self._peak_chance = population, count, peak_chance

    def mean(self) -> Estimate:
        return self._population.means[self._count]

    def std(self) -> Estimate:
        return self._population.std(self._count)

    def _window(self, tolerance: float, variance_error: float) -> CountWindow:
        if not self._population.bursty:
            return PoissonWindow(self.mean())
        population, variance_error = self._population.truncated(variance_error)
        return FourierWindow(population, self._count, self._peak_chance, tolerance, variance_error)

    @cached_property
    def _rough(self) -> CountWindow:
        """A cheap window. The error it allows in the variance moves a percentile by about 0.01."""
        return self._window(_ROUGH, 3e-3 * math.sqrt(self.mean().value) * min(1.0, self.mean().value))

    @cached_property
    def _fine(self) -> CountWindow:
        return self._window(_FINE, _FINE * self.mean().value)

    def percentile(self, share: float, tolerance: int = 0) -> Estimate:
        """The percentile, refined only until it is known to within `tolerance` customers."""
        if min(share, 1 - share) >= _ROUGHEST_TAIL:
            found = _percentile(self._rough, share, tolerance)
            if found and found.error <= tolerance:
                return found
        if found := _percentile(self._fine, share, tolerance):
            return found
        raise AccuracyError(
            f"the law is not known as far out as {min(share, 1 - share):.1g}",
            "ask for a less extreme percentile",
        )

    def probabilities(self) -> Floats:
        window = self._fine
        while window.errors.max() > _LISTED_ERROR and window.refine():
            pass
        if (error := window.errors.max()) > _WORST_LISTED_ERROR:
            raise AccuracyError(f"a sum of the law's probabilities could be off by {error:.1g}")
        length = 1 + int(np.argmax(window.above <= np.maximum(window.errors / 100, LISTED_TAIL / 100)))
        if window.first + length > MAX_LISTED:
            raise LimitError(f"a law reaches {window.first + length:,}, past the limit of {MAX_LISTED:,}")
        table = np.maximum(-np.diff(window.above[:length], prepend=1.0), 0.0)
        return np.append(np.zeros(window.first), table)


def _percentile(window: CountWindow, share: float, tolerance: int) -> Estimate | None:
    """None if the window's errors are as large as the tail that is asked for."""
    tail = 1 - share
    while True:
        # The allowance lets an exact tie, such as P(X <= x) = 1/2, count as reached.
        maybe, likely, surely = (
            window.above + side * window.errors <= tail + 4 * EPSILON for side in (-1, 0, 1)
        )
        low, value, high = (window.first + int(np.argmax(each)) for each in (maybe, likely, surely))
        known = surely.any() and window.errors[value - window.first] < share
        if (known and max(high - value, value - low) <= tolerance) or not window.refine():
            return count_between(value, low, high) if known else None
