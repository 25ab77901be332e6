"""The law of a delay whose tail can be computed at any time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import AccuracyError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import DurationLaw
from qplan.numerics.roots import crossing

# The relative errors that are tried for a percentile, smallest first.
PERCENTILE_MARGINS = 10.0 ** np.arange(-12, -0.9, 0.5)


@dataclass(frozen=True, eq=False)
class KnownTail(DurationLaw):
    tail: Callable[[Floats], Floats]  # P(delay > t)
    moment: Callable[[int], Estimate]  # of order 1 and 2
    relative: float  # error of the tail
    absolute: float = 0.0  # further error of the tail
    atoms: Floats = field(default_factory=lambda: np.empty(0))  # times above 0 at which the tail may jump

    def survival(self, times: Floats) -> Floats:
        return np.clip(self.tail(times), 0.0, 1.0)

    def mean(self) -> Estimate:
        return self.moment(1)

    def std(self) -> Estimate:
        return (self.moment(2) - self.moment(1) * self.moment(1)).sqrt()

    def percentile(self, share: float) -> Estimate:
        """The stated error is the least margin at which the tail is surely above, then below, the level."""
        level = 1 - share
        slack = self.relative * level + self.absolute + EPSILON

        def at(time: float) -> float:
            return float(self.tail(np.array([time]))[0])

        if (positive := at(0.0)) <= level + slack:
            if positive <= level - slack:
                return Estimate(0.0)
            # On the very edge of the atom at zero, the percentile could lie a little past it.
            mean = self.mean().value
            return Estimate(0.0, 1e3 * slack * mean / positive, floor=mean / positive)
        typical = self.mean().value / positive
        time = crossing(lambda time: math.log(max(at(time), 1e-300) / level), typical)
        time = float(next(iter(self.atoms[np.abs(self.atoms - time) <= 1e-12 * time]), time))
        for margin in PERCENTILE_MARGINS * time:
            if at(time - margin) > level + slack and at(time + margin) <= level - slack:
                return Estimate(time, float(margin), floor=1e-3 * typical)
        raise AccuracyError(f"the tail is known only to {slack:.1g}, which is too rough for this percentile")
