"""Trying the candidates in turn, and putting them in order of preference."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.arrays import Floats
from qplan.errors import LimitError
from qplan.logs.fitting import checking
from qplan.logs.fitting.candidates import Candidate, propose
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.trials import Evidence, measure
from qplan.logs.fitting.tuning import Tuned, polish, tune
from qplan.logs.replay.solution import Replay
from qplan.logs.replay.traffic import Traffic
from qplan.parallel import Progress

_AS_GOOD = 0.04  # a simpler candidate wins if its typical miss is within this of the best
_GOOD_ENOUGH = 0.15  # a miss that chance explains is never tuned away if it is at most this
_FAR_OFF = 0.6  # a miss that is not put down to chance, however wild the candidate
_LOOKALIKES = 19
_TIME_SCALES = 6
_SLACK = 1.05
_LONGEST_LOOKALIKE = 100_000


@dataclass(frozen=True)
class Search:
    ranked: list[Tuned]
    by_chance: Tuned | None  # an untuned, steady candidate that this log could well have come from


def search(evidence: Evidence, exact: bool, effort: Effort, progress: Progress | None) -> Search:
    candidates = [each for each in propose(evidence, exact) if not exact or _is_solvable(each, evidence)]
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
            tried.append(tune(candidate, evidence, effort))

    try_each([each for each in candidates if not each.starts[0]])
    plain = _by_preference(tried)[0]
    is_chance = is_settled = plain.score <= _AS_GOOD
    if _AS_GOOD < plain.score <= _FAR_OFF:
        is_chance, is_alike = _against_lookalikes(plain, evidence)
        is_settled = is_chance and (is_alike or plain.score <= _GOOD_ENOUGH)
    if not is_settled:
        try_each([each for each in candidates if each.starts[0]])
    if exact and evidence.traffic.sessions is None:
        tried = [polish(each, evidence, effort) if each.cost <= checking.INSTANT else each for each in tried]
    return Search(_by_preference(tried), plain if is_chance else None)


def _is_solvable(candidate: Candidate, evidence: Evidence) -> bool:
    return checking.exact_cost(candidate.build(np.array(candidate.starts[0])), evidence) <= checking.FEASIBLE


def _by_preference(tried: list[Tuned]) -> list[Tuned]:
    least = min(each.score for each in tried)
    # A steady scenario is worth a little accuracy; fewer windows in a profile are worth less.
    return sorted(
        tried, key=lambda each: max(each.score - _AS_GOOD / (1 if each.candidate.steady else 4), least)
    )


def _against_lookalikes(tuned: Tuned, evidence: Evidence) -> tuple[bool, bool]:
    """Whether logs drawn from the draft miss its waits as far as this one, and whether they are as bursty."""
    size = min(len(evidence.traffic.times), _LONGEST_LOOKALIKE)
    mean_gap = evidence.traffic.span / len(evidence.traffic.times)
    windows = mean_gap * np.geomspace(1, size / 30, _TIME_SCALES)

    def burstiness(traffic: Traffic) -> Floats:
        times = Replay(traffic, evidence.servers, evidence.tokens).times
        counts = (np.bincount((times / window).astype(int)) for window in windows)
        return np.array([each[: max(len(each) - 1, 1)].var() / each.mean() for each in counts])

    figures, curves = [], []
    # What is drawn is thinned by the tokens again, as the log was.
    sessions = evidence.traffic.sessions
    drawn = round(size * (1 + len(evidence.turned_away) / sessions.count)) if sessions else size
    for number in range(1, _LOOKALIKES + 1):
        traffic = tuned.draft.sample(drawn, seed=1000 * number)
        figures.append(measure(traffic, evidence.servers, evidence.tuned))
        curves.append(burstiness(traffic))
    worst = max(evidence.score(np.mean(figures, axis=0), each) for each in figures)
    own = burstiness(evidence.traffic)
    is_alike = (np.min(curves, axis=0) / _SLACK <= own) & (own <= np.max(curves, axis=0) * _SLACK)
    return tuned.score <= worst * math.sqrt(size / len(evidence.traffic.times)), bool(is_alike.all())
