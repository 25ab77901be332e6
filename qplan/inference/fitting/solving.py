"""What a draft's waits really are: from the exact solvers where they are quick, or else by simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError, NoAnswerError, NoExactMethodError
from qplan.core.result import Result
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.laws import Fields
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.situations import MEAN_WAIT, Situation, measure
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.files import scenario_of
from qplan.simulation.options import DEFAULT_BUDGET, Sampling

# In the operations that `exact_cost` counts: a blink, under a second, some seconds, and about a minute.
INSTANT, QUICK, BEARABLE, FEASIBLE = 2e4, 4e6, 1e8, 1.5e9

_METRICS = ("wait_mean", "wait_p99", "throughput")  # the columns of the figures
_PRECISION = 0.03  # of a simulation: well inside the tolerance of a fit
# A draft is checked on another sample than it was tuned on, so that tuning to noise does not flatter it.
TUNING_SEED, CHECKING_SEED = 100, 200


class Solved(NamedTuple):
    figures: Floats  # as `measure` gives them
    half_width: float | None  # the widest 95% interval of a mean wait, relative; None if all is exact


def exact_cost(draft: Draft, situation: Situation) -> float:
    """Roughly how many operations an exact solve takes. Infinite where only simulation answers."""
    model = scenario_of(draft.fields(situation.servers, situation.tokens or 1)).checked.model
    try:
        return model.exact_operations()
    except NoExactMethodError:
        return math.inf


def solve(
    draft: Draft, reference: Reference, situations: Sequence[Situation], events: int, most_cost: float
) -> Solved:
    """What `qplan solve` gives: exactly up to this cost, and else from about this many events."""
    rows, widths = [], []
    for situation, floor in zip(situations, reference.floors(situations)[:, MEAN_WAIT], strict=True):
        is_exact = exact_cost(draft, situation) <= most_cost
        result = _evaluate(
            draft.fields(situation.servers, situation.tokens, situation.service_factor),
            None if is_exact else events,
        )
        rows.append([math.inf if (value := result.metrics[name]) is None else value for name in _METRICS])
        if not is_exact:
            widths.append(result.errors["wait_mean"] / max(result.metrics["wait_mean"] or 0.0, floor))
    return Solved(np.array(rows), max(widths, default=None))


def _evaluate(fields: Fields, events: int | None) -> Result:
    method, sampling = "simulate" if events else "exact", Sampling(precision=_PRECISION, budget=events or 1)
    try:
        return evaluate(
            scenario_of(fields), Question(_METRICS, defaults=False, method=method, sampling=sampling)
        )
    except LimitError:
        if events is None or events >= DEFAULT_BUDGET:
            raise
        # The budget was too small for the warm-up.
        return _evaluate(fields, min(2 * events, DEFAULT_BUDGET))


def measure_accurately(
    draft: Draft, reference: Reference, situations: Sequence[Situation], effort: Effort, seed: int
) -> Floats:
    """For tuning and ranking: exactly in the situations where that is quick, and else on a long sample."""
    most_cost = 0 if draft.classes else INSTANT
    if effort.thorough:
        most_cost = QUICK
    is_quick = np.array([exact_cost(draft, each) <= most_cost for each in situations])
    figures = np.full((len(situations), len(_METRICS)), math.inf)
    if is_quick.any():
        with suppress(NoAnswerError):
            figures[is_quick] = solve(
                draft, reference, list(compress(situations, is_quick)), 0, most_cost
            ).figures
    if (is_left := ~np.isfinite(figures).all(axis=1)).any():
        figures[is_left] = measure(draft.sample(effort.long, seed), list(compress(situations, is_left)))
    return figures
