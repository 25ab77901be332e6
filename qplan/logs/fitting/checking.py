"""What a draft's waits really are: from the exact solvers where they are quick, or else by simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qplan.arrays import Floats
from qplan.errors import LimitError, NoAnswerError, NoExactMethodError
from qplan.evaluation import Question, evaluate
from qplan.fields.spec import Context
from qplan.logs.fitting.draft import Draft
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.laws import Fields
from qplan.logs.fitting.trials import Evidence, Trial, measure
from qplan.processes.arrival_fields import ARRIVALS
from qplan.processes.duration_fields import DURATIONS
from qplan.result import Result
from qplan.scenario.scenario import scenario_of
from qplan.simulation.options import DEFAULT_BUDGET, Sampling

# In the operations that `exact_cost` counts: a blink, under a second, some seconds, and about a minute.
INSTANT, QUICK, BEARABLE, FEASIBLE = 2e4, 4e6, 1e8, 1.5e9

_METRICS = ("wait_mean", "wait_p99", "throughput")
_PRECISION = 0.03


class Solved(NamedTuple):
    figures: Floats  # as `measure` gives them
    half_width: float | None  # the widest 95% interval of a mean wait, relative; None if all is exact


def exact_cost(draft: Draft, evidence: Evidence) -> float:
    """Roughly how many operations an exact solve takes. Infinite where only simulation answers."""
    try:
        states = band = ARRIVALS.read(draft.arrivals.fields(), Context()).steady().order
    except NoExactMethodError:
        return math.inf
    if draft.classes:
        phases, tokens = _session_phases(draft), evidence.tokens or 1
        if phases is None:
            return math.inf
        states *= math.comb(tokens + phases, phases)
        band *= math.comb(tokens + phases - 1, tokens) if phases else 1
    if evidence.servers == 1:
        return float(states * band**2)
    order = DURATIONS.read(draft.service, Context()).order
    if order is None or order > 50:
        return math.inf
    return min(float(states * math.comb(evidence.servers + order - 1, order - 1)), 1e9) ** 3


def _session_phases(draft: Draft) -> int | None:
    only, *others = draft.classes
    if others or (isinstance(draft.linger, float) and draft.linger > 0):
        return None
    lingering = isinstance(draft.linger, dict)
    if only.requests == 1:
        return int(bool(draft.linger))
    if not isinstance(only.requests, dict) or only.requests["type"] != "geometric":
        return None
    order: int | None = DURATIONS.read(only.gap, Context()).order
    return order + lingering if order and order < 50 else None


def solve(draft: Draft, evidence: Evidence, trials: Sequence[Trial], events: int | None = None) -> Solved:
    """What `qplan solve` gives for the draft: exactly, or by simulating about this many events a trial."""
    rows, widths = [], []
    for trial, floor in zip(trials, evidence.floors(trials)[:, 0], strict=True):
        result = _evaluate(draft.fields(evidence.servers, trial.tokens, trial.stretch), events)
        rows.append([math.inf if (value := result.metrics[name]) is None else value for name in _METRICS])
        if value := result.metrics["wait_mean"]:
            widths.append(result.errors["wait_mean"] / max(value, floor))
    return Solved(np.array(rows), None if events is None else max(widths, default=0.0))


def _evaluate(fields: Fields, events: int | None) -> Result:
    method, sampling = "simulate" if events else "exact", Sampling(precision=_PRECISION, budget=events or 1)
    try:
        return evaluate(
            scenario_of(fields), Question(_METRICS, defaults=False, method=method, sampling=sampling)
        )
    except LimitError:
        if events is None or events >= DEFAULT_BUDGET:
            raise
        return _evaluate(fields, min(2 * events, DEFAULT_BUDGET))  # too short to forget how it started


def measure_well(
    draft: Draft, evidence: Evidence, trials: Sequence[Trial], effort: Effort, seed: int
) -> Floats:
    """For tuning and ranking: exactly if that is quick, or else on a long sample."""
    if exact_cost(draft, evidence) <= (QUICK if effort.thorough else 0 if draft.classes else INSTANT):
        with suppress(NoAnswerError):
            figures = solve(draft, evidence, trials).figures
            if np.isfinite(figures).all():
                return figures
    return measure(draft.sample(effort.long, seed), evidence.servers, trials)
