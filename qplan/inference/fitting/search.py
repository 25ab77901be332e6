"""Trying the candidates in turn, and putting them in order of preference."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError
from qplan.core.parallel import Progress
from qplan.inference.fitting import solving
from qplan.inference.fitting.candidates import Candidate, propose
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.situations import measure
from qplan.inference.fitting.tuning import Tuned, polish, tune
from qplan.processes.recording import Recording
from qplan.simulation.replay.recursions import served

_AS_GOOD = 0.04  # a simpler candidate wins if its score is within this of the best
_GOOD_ENOUGH = 0.15  # a score up to this is not tuned further, if chance explains it
_FAR_OFF = 0.6  # a score above this is never put down to chance
_SURROGATES = 19  # logs drawn from a draft, which gives a test at the 5% level
_FEWEST_SWINGS = 4  # cycles of each switch that the log must span
_TIME_SCALES = 6  # lengths of window at which burstiness is compared
_SLACK = 1.05  # the factor by which the log's burstiness may lie outside that of the surrogates
_LONGEST_SURROGATE = 100_000  # requests


@dataclass(frozen=True)
class Search:
    ranked: list[Tuned]
    by_chance: Tuned | None  # an untuned, steady candidate that this log could well have come from


def search(reference: Reference, exact: bool, effort: Effort, progress: Progress | None) -> Search:
    candidates = [each for each in propose(reference, exact) if not exact or _is_solvable(each, reference)]
    if not candidates:
        raise LimitError(
            "with this many tokens and servers, every candidate is past the limit of the exact solvers",
            "leave out --method exact, or fit plain requests with --session none",
        )
    tried: list[Tuned] = []

    def try_each(some: list[Candidate]) -> None:
        for candidate in some:
            if any(each.score <= _AS_GOOD for each in tried):  # nothing later could be enough better
                return
            if progress:
                progress(len(tried), len(candidates) + 1)
            tried.append(tune(candidate, reference, effort))

    try_each([each for each in candidates if not each.has_parameters])
    untuned = _by_preference(tried)[0]
    is_chance = is_settled = untuned.score <= _AS_GOOD
    if _AS_GOOD < untuned.score <= _FAR_OFF and _swings_often(untuned, reference):
        is_chance, is_alike = _against_surrogates(untuned, reference)
        is_settled = is_chance and (is_alike or untuned.score <= _GOOD_ENOUGH)
    if not is_settled:
        try_each([each for each in candidates if each.has_parameters])
    if exact and reference.recording.sessions is None:
        tried = [
            polish(each, reference, effort) if each.exact_cost <= solving.INSTANT else each for each in tried
        ]
    return Search(_by_preference(tried), untuned if is_chance else None)


def _swings_often(tuned: Tuned, reference: Reference) -> bool:
    """Whether the log spans several cycles of each switch.

    If it does not, any rush that the log shows once or twice could pass for chance under a slow switch.
    """
    return all(_FEWEST_SWINGS * each.cycle <= reference.recording.span for each in tuned.draft.switches)


def _is_solvable(candidate: Candidate, reference: Reference) -> bool:
    return (
        solving.exact_cost(candidate.build(np.array(candidate.starts[0])), reference.own) <= solving.FEASIBLE
    )


def _by_preference(tried: list[Tuned]) -> list[Tuned]:
    least = min(each.score for each in tried)
    # Ties keep the order of trying, simplest first. A steady candidate ties with the best if it is within
    # `_AS_GOOD`, and a profile if it is within a quarter of that.
    return sorted(
        tried, key=lambda each: max(each.score - _AS_GOOD / (1 if each.candidate.steady else 4), least)
    )


def _against_surrogates(tuned: Tuned, reference: Reference) -> tuple[bool, bool]:
    """Compares the log with surrogate logs, which are drawn from the draft.

    Returns whether some of them are as far from the draft's waits as the log is, and whether the log is as
    bursty as they are. This is a Monte Carlo test (Hope, "A Simplified Monte Carlo Significance Test
    Procedure", 1968).
    """
    size = min(len(reference.recording.times), _LONGEST_SURROGATE)
    mean_gap = reference.recording.span / len(reference.recording.times)
    windows = mean_gap * np.geomspace(1, size / 30, _TIME_SCALES)

    def burstiness(traffic: Recording) -> Floats:
        """For each length of window, the variance of the count of requests over its mean."""
        times = served(traffic, reference.servers, reference.tokens).times
        counts = (np.bincount((times / window).astype(int)) for window in windows)
        return np.array([each[: max(len(each) - 1, 1)].var() / each.mean() for each in counts])

    figures, curves = [], []
    # The log lacks the sessions that were turned away. The tokens will thin each surrogate too, so draw more.
    sessions = reference.recording.sessions
    drawn = round(size * (1 + len(reference.turned_away) / sessions.count)) if sessions else size
    for number in range(1, _SURROGATES + 1):
        traffic = tuned.draft.sample(drawn, seed=1000 * number)
        figures.append(measure(traffic, reference.tuned))
        curves.append(burstiness(traffic))
    worst = max(reference.score(np.mean(figures, axis=0), each) for each in figures)
    own = burstiness(reference.recording)
    is_alike = (np.min(curves, axis=0) / _SLACK <= own) & (own <= np.max(curves, axis=0) * _SLACK)
    return tuned.score <= worst * math.sqrt(size / len(reference.recording.times)), bool(is_alike.all())
