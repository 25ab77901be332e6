"""A load test, and the Universal Scalability Law that fits it best.

Gunther, "Guerrilla Capacity Planning", 2007.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import AccuracyError, InputError
from qplan.models.state_dependent.latencies import AGREEMENT, Latencies
from qplan.models.state_dependent.speeds import Measured
from qplan.processes.slowdowns import UniversalScalability

FEWEST_TO_FIT = 3  # concurrencies, because the law has three unknowns


class Contradiction(NamedTuple):
    column: str
    concurrency: float
    ratio: float  # the measured time over the model's


@dataclass(frozen=True, eq=False)
class LoadTest:
    """The throughput at each concurrency, which may have been measured several times."""

    concurrency: Floats
    throughput: Floats
    latencies: tuple[Latencies, ...] = ()

    @cached_property
    def contradiction(self) -> Contradiction | None:
        """The measured time that is furthest from the model's, if that is too far."""
        found = []
        for column in self.latencies:
            ratios = column.over(self.concurrency / self.throughput)
            row = int(np.nanargmax(np.abs(np.log(ratios))))
            found.append(Contradiction(column.name, float(self.concurrency[row]), float(ratios[row])))
        worst = max(found, key=lambda each: abs(math.log(each.ratio)), default=None)
        return worst if worst and not 1 / AGREEMENT <= worst.ratio <= AGREEMENT else None

    def least_percentile(self, share: float) -> float:
        """A lower bound on this percentile, if the test goes down to one request at a time; or else 0."""
        columns = [each for each in self.latencies if each.has_unit and 0 < each.share <= share]
        is_alone = self.concurrency <= 1
        return max(
            (float(np.nanmin(each.times)) for each in columns if np.isfinite(each.times[is_alone]).any()),
            default=0.0,
        )

    @cached_property
    def measured(self) -> Measured:
        levels, level_of = np.unique(self.concurrency, return_inverse=True)
        return Measured(levels, np.bincount(level_of, self.throughput) / np.bincount(level_of))

    @cached_property
    def fit(self) -> ScalabilityFit:
        """By least squares on throughput.

        A negative coherency would have throughput rise without bound, so it is held at zero or above.
        """
        if len(self.measured.concurrency) < FEWEST_TO_FIT:
            message = f"a fit needs the throughput at {FEWEST_TO_FIT} or more concurrencies"
            raise InputError(message, "measure more of them, or leave out `usl: fit`", ("load_test",))
        fit = self._least_squares(with_coherency=True)
        fit = fit if fit.law.coherency > 0 else self._least_squares(with_coherency=False)
        if not (fit.rate_alone > 0 and fit.law.contention <= 1):
            message = "the law does not fit a throughput that falls like this one"
            raise InputError(message, "leave out `usl: fit`, to use the test as it is", ("load_test",))
        return fit

    def _least_squares(self, with_coherency: bool) -> ScalabilityFit:
        """The time per request, n / throughput, is a polynomial in n. Its coefficients are the unknowns."""
        from scipy.optimize import least_squares

        n, scale = self.concurrency, self.throughput.max()
        seen = self.throughput / scale
        terms = np.column_stack([np.ones(len(n)), n - 1, n * (n - 1)])[:, : 3 if with_coherency else 2]
        sizes = np.abs(terms).max(axis=0)
        terms = terms / sizes

        def residuals(unknowns: Floats) -> Floats:
            return np.asarray(n / (terms @ unknowns) - seen)

        def jacobian(unknowns: Floats) -> Floats:
            return np.asarray(-terms * (n / (terms @ unknowns) ** 2)[:, None])

        # Two starting points: the linearized fit, and a constant time per request, which is always positive.
        linear = np.linalg.lstsq(terms * (seen**2 / n)[:, None], seen)[0]
        constant = np.eye(len(sizes))[0] * (n / seen).mean()
        starts = [start for start in (linear, constant) if (terms @ start > 0).all()]
        runs = [
            least_squares(residuals, start, jacobian, xtol=1e-15, ftol=None, gtol=1e-15) for start in starts
        ]
        best = min(runs, key=lambda run: run.cost).x
        step = np.linalg.lstsq(jacobian(best), -residuals(best))[0]
        if (uncertainty := float(np.abs(step).max() / np.abs(best).max())) > 1e-6 or (
            terms @ best <= 0
        ).any():
            raise AccuracyError(
                "the fit did not settle", "leave out `usl: fit`, to use the test as it is", ("load_test",)
            )
        alone, contention, coherency = (*(best / sizes), 0.0)[:3]
        # An error of `uncertainty` in each scaled unknown is this much in each coefficient.
        errors = (uncertainty + 1e-14) * np.abs(best).max() / abs(alone) * 4 / np.append(sizes, 1.0)[1:3]
        law = UniversalScalability(float(contention / alone), float(coherency / alone))
        coherency_error = float(errors[1]) if with_coherency else 0.0
        return ScalabilityFit(self, float(scale / alone), law, float(errors[0]), coherency_error)


@dataclass(frozen=True, eq=False)
class ScalabilityFit:
    """The errors are those of the arithmetic. How well the law describes the test is `worst_residual`."""

    test: LoadTest
    rate_alone: float
    law: UniversalScalability
    contention_error: float
    coherency_error: float

    def throughput(self, concurrency: Floats) -> Floats:
        return self.rate_alone * concurrency / self.law.factor(concurrency)

    @property
    def worst_residual(self) -> float:
        """As a share of the measured throughput."""
        measured = self.test.measured
        return float(np.abs(self.throughput(measured.concurrency) / measured.throughput - 1).max())
