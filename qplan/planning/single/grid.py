"""Trying an axis point by point, where no order can be relied on."""

from __future__ import annotations

import math
from itertools import groupby, islice, pairwise

from qplan.core.errors import LimitError
from qplan.core.result import Verdict
from qplan.planning.single.edge import EdgeSearch
from qplan.planning.single.trials import FeasibleSet, Trials
from qplan.planning.trial import Demand, Trial
from qplan.scenario.targets import Target

MAX_ENUMERATED = 10_000
MAX_OPEN_ENDED = 1000

_STEPS, _SIMULATED_STEPS = 64, 12  # into which a real range is cut
_STRIDES = 12  # outwards on a real axis with no end, which is a thousand times the start
_SETTLED = 4  # this many neighbours that are alike end an enumeration that has no end
_EFFORT_ON_EACH = 2**21  # events


def try_each(trials: Trials, low: float, high: float, wants_most: bool) -> FeasibleSet:
    if trials.axis.whole:
        tried = _each_whole_value(trials, int(low), high, wants_most)
    else:
        tried = _even_steps(trials, low, high if math.isfinite(high) else _reach(trials, low), wants_most)
    runs = [list(run) for feasible, run in groupby(tried, lambda trial: trial.feasible) if feasible]
    spans = [(low if run[0] is tried[0] else run[0].value, run[-1].value) for run in runs]
    open_ended = False
    if math.isinf(high) and tried[-1].feasible:
        spans[-1], open_ended = (spans[-1][0], math.inf), not _is_settled(trials, tried)
    undecided = [trial.value for trial in tried if trial.verdict() is Verdict.UNDECIDED]
    return FeasibleSet(
        spans, "exhaustive" if trials.axis.whole else "assumed-monotone", undecided, open_ended=open_ended
    )


def _is_settled(trials: Trials, tried: list[Trial]) -> bool:
    """Whether the model says that more is pointless, or the last few points are all alike."""
    last = tried[-_SETTLED:]
    if trials.enough and not trials.aim:
        return trials.has_enough(last[0])
    watched = [demand for demand in trials.demands if last[-1].metric(demand.metric.name, demand.variant)]
    if trials.aim:
        watched.append(Demand(Target("", trials.evaluator.catalog.find(trials.aim), "<=", math.inf)))
    return len(last) == _SETTLED and trials.have_settled(last, watched)


def _each_whole_value(trials: Trials, low: int, high: float, wants_most: bool) -> list[Trial]:
    """With no upper end, until the least feasible value is found, or nothing changes any more."""
    if math.isfinite(high) and high - low >= MAX_ENUMERATED:
        message = (
            f"{high - low + 1:,} values of {trials.axis.path} to try are past the limit of {MAX_ENUMERATED:,}"
        )
        raise LimitError(message, "give a narrower --range LO..HI")
    tried: list[Trial] = []
    seeks_first = not wants_most and not trials.aim
    for value in range(low, int(high) + 1 if math.isfinite(high) else low + MAX_OPEN_ENDED):
        tried.append(trials.judge(value, math.inf if seeks_first else _EFFORT_ON_EACH))
        if math.isinf(high) and ((seeks_first and tried[-1].feasible) or _is_settled(trials, tried)):
            return tried
        if math.isinf(high) and trials.is_failing(tried) and any(trial.stable for trial in tried):
            return tried
        seeks_first &= not tried[-1].feasible
    if math.isfinite(high):
        return tried
    if tried[-1].failure:
        raise trials.stuck(tried[0])
    message = (
        f"no answer up to {trials.axis.label.text(tried[-1].value)}, the limit for a search with no range"
    )
    raise LimitError(message, "give --range LO..HI")


def _reach(trials: Trials, low: float) -> float:
    """Walk outwards until the targets, once met, break again."""
    start = max(trials.axis.start, low)
    reach, was_met = start, False
    for value in (start, *islice(trials.axis.walk(start, upwards=True), _STRIDES)):
        trial = trials[value]
        if trial.failure:
            return value if trials[reach].feasible else reach
        if trial.verdict() is Verdict.MISSED and (was_met or (not trial.stable and trials[start].stable)):
            return value
        reach, was_met = value, was_met or trial.feasible
    return reach


def _even_steps(trials: Trials, low: float, high: float, wants_most: bool) -> list[Trial]:
    """Tries even steps over a real range, and then bisects wherever feasibility changes between two.

    Returns every trial in the range, including those from before.
    """
    start = trials.axis.start
    low = min(start, high) / 1000 if low < 1e-20 and trials.axis.starts_near_zero else low
    steps = _SIMULATED_STEPS if trials.simulated else _STEPS
    values = [low, high, *(trials.axis.rounded(low + (high - low) * i / steps) for i in range(1, steps))]
    for value in (*values, *map(trials.axis.rounded, (start / 4, start / 2)), start):
        if low <= value <= high:
            trials.judge(value, _EFFORT_ON_EACH)

    def inside() -> list[Trial]:
        return [trial for trial in trials.in_order() if low <= trial.value <= high]

    for a, b in pairwise([trial for trial in inside() if trial.verdict() is not Verdict.UNDECIDED]):
        if a.feasible != b.feasible:
            side, thorough = 1 if a.feasible else -1, a.feasible == wants_most
            EdgeSearch(trials, side, trials.demands, within=(a.value, b.value), thorough=thorough).run(
                a.value
            )
    # A failure inside a run of feasible values is no gap in it.
    return [trial for trial in inside() if trial.result or not _lies_within_feasible(trial, inside())]


def _lies_within_feasible(trial: Trial, tried: list[Trial]) -> bool:
    below = [each for each in tried if each.result and each.value < trial.value][-1:]
    above = [each for each in tried if each.result and each.value > trial.value][:1]
    return bool(above) and all(each.feasible for each in below + above)
