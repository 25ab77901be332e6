"""Turning a candidate's knobs until its waits are those of the replay.

A short sample is quick, but has a sampling error that changes little between nearby settings of the knobs. So
each round measures one draft accurately, takes the difference from the short sample as that error, and
corrects the short sample by it while stepping.

The steps are damped Gauss-Newton steps (Levenberg, "A Method for the Solution of Certain Non-Linear Problems
in Least Squares", 1944; Marquardt, "An Algorithm for Least-Squares Estimation of Nonlinear Parameters",
1963).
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
from qplan.inference.fitting.situations import measure
from qplan.inference.fitting.solving import TUNING_SEED, exact_cost, measure_accurately
from qplan.inference.fitting.yardstick import Yardstick

_STEPS_A_ROUND = 2
_PROBE = 0.3  # the step of a finite difference: wide enough to see the slope through a sample's noise
_FINE_PROBE = 0.05  # the same, where the figures are exact
_LONGEST_STEP = 1.5  # of any one knob
_PULL = 0.03  # towards the start, so that knobs that the waits do not settle stay near what was measured
_DAMPINGS = (0.003, 0.05, 0.5, 3.0)  # tried in turn, until a step lowers the loss
_CLOSE_ENOUGH = 0.03  # a score at which tuning stops


@dataclass(frozen=True)
class Tuned:
    candidate: Candidate
    draft: Draft
    score: float
    exact_cost: float  # operations, to solve the draft exactly
    knobs: Floats


@dataclass(frozen=True)
class _Measured:
    knobs: Floats
    start: Floats  # the knobs that its descent began from
    misses: Floats  # flattened
    score: float


def tune(candidate: Candidate, yardstick: Yardstick, effort: Effort) -> Tuned:
    @cache
    def rough(*knobs: float) -> Floats:
        traffic = candidate.build(np.array(knobs)).sample(effort.short, seed=0)
        return yardstick.misses(measure(traffic, yardstick.tuned)).ravel()

    def corrected(correction: Floats | float, start: Floats, knobs: Floats) -> Floats:
        return np.append(rough(*knobs) + correction, _PULL * (knobs - start))

    def measured(knobs: Floats, start: Floats) -> _Measured:
        figures = measure_accurately(
            candidate.build(knobs), yardstick, yardstick.tuned, effort, seed=TUNING_SEED
        )
        return _Measured(knobs, start, yardstick.misses(figures).ravel(), yardstick.score(figures))

    starts = [np.array(start, dtype=float) for start in candidate.starts]
    if len(starts) > 1:
        starts = sorted(starts, key=lambda start: _loss(rough(*start)))[: effort.starts]
        tried = [measured(_descend(partial(corrected, 0.0, x), x, _LONGEST_STEP), x) for x in starts]
    else:
        tried = [measured(starts[0], starts[0])]
    best, longest_step = min(tried, key=lambda each: _loss(each.misses)), _LONGEST_STEP
    for _ in range(effort.rounds if len(best.knobs) else 0):
        if best.score < _CLOSE_ENOUGH:
            break
        correction = best.misses - rough(*best.knobs)
        knobs = _descend(partial(corrected, correction, best.start), best.knobs, longest_step)
        if knobs is best.knobs:
            break
        tried.append(measured(knobs, best.start))
        if _loss(tried[-1].misses) < _loss(best.misses):
            best = tried[-1]
        else:  # the correction did not hold over so long a step
            longest_step = min(longest_step, float(np.abs(knobs - best.knobs).max())) / 4
    best = min(tried, key=lambda each: each.score)
    draft = candidate.build(best.knobs)
    return Tuned(candidate, draft, best.score, exact_cost(draft, yardstick.own), best.knobs)


def polish(tuned: Tuned, yardstick: Yardstick, effort: Effort) -> Tuned:
    """Further steps on the exact figures themselves, for a draft that is very cheap to solve."""

    @cache
    def figures(*knobs: float) -> Floats:
        return measure_accurately(
            tuned.candidate.build(np.array(knobs)), yardstick, yardstick.tuned, effort, seed=TUNING_SEED
        )

    best = tuned
    for _ in range(effort.rounds // 2 if len(tuned.knobs) else 0):
        knobs = _descend(
            lambda at: yardstick.misses(figures(*at)).ravel(), best.knobs, _LONGEST_STEP, _FINE_PROBE
        )
        if (score := yardstick.score(figures(*knobs))) >= best.score:
            break
        best = replace(tuned, draft=tuned.candidate.build(knobs), score=score, knobs=knobs)
    return best


def _loss(misses: Floats) -> float:
    return float(misses @ misses)


def _descend(
    misses_at: Callable[[Floats], Floats], knobs: Floats, longest_step: float, probe: float = _PROBE
) -> Floats:
    """The knobs after a few Levenberg-Marquardt steps. The very same array if no step helped."""
    identity = np.eye(len(knobs))
    for _ in range(_STEPS_A_ROUND):
        misses = misses_at(knobs)
        slopes = np.column_stack([(misses_at(knobs + probe * unit) - misses) / probe for unit in identity])
        steps = (
            np.linalg.solve(slopes.T @ slopes + each * identity, -slopes.T @ misses) for each in _DAMPINGS
        )
        moved = (knobs + step * longest_step / max(np.abs(step).max(), longest_step) for step in steps)
        better = next((each for each in moved if _loss(misses_at(each)) < _loss(misses)), None)
        if better is None:
            break
        knobs = better
    return knobs
