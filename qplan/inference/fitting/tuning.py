"""Adjusting a candidate's parameters until its waits are those of the replay.

A short sample is quick, but has a sampling error that changes little between nearby parameters. So
each round measures one draft accurately, takes the difference from the short sample as that error, and
corrects the short sample by it while stepping.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.fitting.candidates import Candidate
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.situations import measure
from qplan.inference.fitting.solving import TUNING_SEED, exact_cost, measure_accurately
from qplan.numerics.least_squares import descend

_STEPS_A_ROUND = 2
_DIFFERENCE_STEP = (
    0.3  # the step of a finite difference: wide enough to see the slope through a sample's noise
)
_FINE_DIFFERENCE_STEP = 0.05  # the same, where the figures are exact
_LONGEST_STEP = 3.0  # of any one parameter, in a round
_RIDGE = 0.03  # towards the start, so that parameters that the waits leave open stay near their estimates
_CLOSE_ENOUGH = 0.03  # a score at which tuning stops


@dataclass(frozen=True)
class Tuned:
    candidate: Candidate
    draft: Draft
    score: float
    exact_cost: float  # operations, to solve the draft exactly
    parameters: Floats


@dataclass(frozen=True)
class _Point:
    parameters: Floats
    start: Floats  # where its descent began
    residuals: Floats  # flattened
    score: float


def tune(candidate: Candidate, reference: Reference, effort: Effort) -> Tuned:
    @cache
    def rough(*parameters: float) -> Floats:
        traffic = candidate.build(np.array(parameters)).sample(effort.short, seed=0)
        return reference.residuals(measure(traffic, reference.tuned)).ravel()

    def corrected(correction: Floats | float, start: Floats, parameters: Floats) -> Floats:
        return np.append(rough(*parameters) + correction, _RIDGE * (parameters - start))

    def measured(parameters: Floats, start: Floats) -> _Point:
        figures = measure_accurately(
            candidate.build(parameters), reference, reference.tuned, effort, seed=TUNING_SEED
        )
        return _Point(parameters, start, reference.residuals(figures).ravel(), reference.score(figures))

    starts = [np.array(start, dtype=float) for start in candidate.starts]
    if len(starts) > 1:
        starts = sorted(starts, key=lambda start: _loss(rough(*start)))[: effort.starts]
        tried = [measured(_one_round(partial(corrected, 0.0, x), x, _LONGEST_STEP), x) for x in starts]
    else:
        tried = [measured(starts[0], starts[0])]
    best, longest_step = min(tried, key=lambda each: _loss(each.residuals)), _LONGEST_STEP
    for _ in range(effort.rounds if len(best.parameters) else 0):
        if best.score < _CLOSE_ENOUGH:
            break
        correction = best.residuals - rough(*best.parameters)
        parameters = _one_round(partial(corrected, correction, best.start), best.parameters, longest_step)
        if np.array_equal(parameters, best.parameters):
            break
        tried.append(measured(parameters, best.start))
        if _loss(tried[-1].residuals) < _loss(best.residuals):
            best = tried[-1]
        else:  # the correction did not hold over so long a step
            longest_step = min(longest_step, float(np.abs(parameters - best.parameters).max())) / 4
    best = min(tried, key=lambda each: each.score)
    draft = candidate.build(best.parameters)
    return Tuned(candidate, draft, best.score, exact_cost(draft, reference.own), best.parameters)


def polish(tuned: Tuned, reference: Reference, effort: Effort) -> Tuned:
    """Further steps on the exact figures themselves, for a draft that is very cheap to solve."""

    @cache
    def figures(*parameters: float) -> Floats:
        return measure_accurately(
            tuned.candidate.build(np.array(parameters)), reference, reference.tuned, effort, seed=TUNING_SEED
        )

    best = tuned
    for _ in range(effort.rounds // 2 if len(tuned.parameters) else 0):
        parameters = _one_round(
            lambda at: reference.residuals(figures(*at)).ravel(),
            best.parameters,
            _LONGEST_STEP,
            _FINE_DIFFERENCE_STEP,
        )
        if (score := reference.score(figures(*parameters))) >= best.score:
            break
        best = replace(tuned, draft=tuned.candidate.build(parameters), score=score, parameters=parameters)
    return best


def _loss(residuals: Floats) -> float:
    return float(residuals @ residuals)


def _one_round(
    residuals_at: Callable[[Floats], Floats],
    parameters: Floats,
    longest_step: float,
    difference_step: float = _DIFFERENCE_STEP,
) -> Floats:
    reach = parameters - longest_step, parameters + longest_step
    return descend(
        residuals_at,
        parameters,
        reach,
        difference_step=difference_step,
        most_steps=_STEPS_A_ROUND,
        least_gain=0,
    ).parameters
