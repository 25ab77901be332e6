"""Trying an axis point by point, where no order can be relied on."""

from __future__ import annotations

import math
from itertools import groupby, islice, pairwise

from qplan.errors import LimitError
from qplan.planning.trials import Span, Trial, Trials

MAX_ENUMERATED = 5000
MAX_OPEN_ENDED = 1000

_STEPS, _SIMULATED_STEPS = 64, 12
_STRIDES = 12  # outwards on a real axis with no end, which is a thousand times the start
_SETTLED = 4  # this many neighbours that are alike end an enumeration that has no end
_NARROWER = "give a narrower --range LO..HI"


def feasible_spans(trials: Trials, low: float, high: float, wants_most: bool) -> tuple[list[Span], bool]:
    """The runs of feasible values, and whether it stopped before it knew where the last one ends."""
    if trials.axis.whole:
        tried = _each_whole_value(trials, int(low), high, wants_most)
    else:
        tried = _grid(trials, low, high if math.isfinite(high) else _reach(trials, low))
    runs = [list(run) for feasible, run in groupby(tried, lambda trial: trial.feasible) if feasible]
    spans = [(low if run[0] is tried[0] else run[0].value, run[-1].value) for run in runs]
    if not (math.isinf(high) and tried[-1].feasible):
        return spans, False
    return [*spans[:-1], (spans[-1][0], math.inf)], not _is_settled(trials, tried)


def _is_settled(trials: Trials, tried: list[Trial]) -> bool:
    """Whether the model says that more is pointless, or the last few points are all alike."""
    last, metrics = tried[-_SETTLED:], [target.metric for target in trials.targets]
    if trials.enough and not trials.aim:
        return trials.has_enough(last[0])
    metrics = [metric for metric in metrics if last[-1].metric(metric.name)]
    metrics += [trials.catalog.find(trials.aim)] if trials.aim else []
    return len(last) == _SETTLED and trials.have_settled(last, metrics)


def _each_whole_value(trials: Trials, low: int, high: float, wants_most: bool) -> list[Trial]:
    """With no upper end, until the least feasible value is found, or nothing changes any more."""
    path = trials.axis.path
    if math.isfinite(high):
        if high - low >= MAX_ENUMERATED:
            message = f"{high - low + 1:,} values of {path} to try are past the limit of {MAX_ENUMERATED:,}"
            raise LimitError(message, _NARROWER)
        return [trials.answered(value) for value in range(low, int(high) + 1)]
    tried: list[Trial] = []
    for value in range(low, low + MAX_OPEN_ENDED):
        tried.append(trials.answered(value))
        if (tried[-1].feasible and not wants_most and not trials.aim) or _is_settled(trials, tried):
            return tried
    message = f"no answer up to {trials.axis.text(tried[-1].value)}, the limit for a search with no range"
    raise LimitError(message, "give --range LO..HI")


def _reach(trials: Trials, low: float) -> float:
    """Walk outwards until the targets, once met, break again."""
    start = max(trials.axis.start, low)
    reach, was_met = start, False
    for value in (start, *islice(trials.axis.walk(start, upwards=True), _STRIDES)):
        trial = trials[value]
        if trial.failure:
            return (
                trials.answered(reach).value if not trials[reach].feasible else trials.answered(value).value
            )
        if not trial.feasible and (was_met or (not trial.stable and trials[start].stable)):
            return value
        reach, was_met = value, was_met or trial.feasible
    return reach


def _grid(trials: Trials, low: float, high: float) -> list[Trial]:
    """Even steps, those already tried, and the edges between any two that differ in being feasible."""
    start = trials.axis.start
    low = min(start, high) / 1000 if low < 1e-20 and trials.axis.starts_near_zero else low
    steps = _SIMULATED_STEPS if trials.simulated else _STEPS
    values = [low, high, *(float(f"{low + (high - low) * i / steps:.12g}") for i in range(1, steps))]
    for value in (*values, start / 4, start / 2, start):
        if low <= value <= high:
            _ = trials[value]

    def answered() -> list[Trial]:
        return [trial for trial in trials.in_order() if low <= trial.value <= high and trial.result]

    for a, b in pairwise(answered()):
        if a.feasible != b.feasible:
            trials.bisect(*((a, b) if a.feasible else (b, a)), lambda trial: not trial.feasible)
    return answered() or [trials.answered(high)]
