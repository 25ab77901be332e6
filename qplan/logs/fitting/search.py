"""Trying the candidates in turn, and putting them in order of preference."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.errors import LimitError
from qplan.logs.fitting import checking
from qplan.logs.fitting.candidates import Candidate, propose
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.trials import Evidence, measure
from qplan.logs.fitting.tuning import Tuned, polish, tune
from qplan.parallel import Progress

_AS_GOOD = 0.04  # a simpler candidate wins if its typical miss is within this of the best
_GOOD_ENOUGH = 0.15  # a miss that chance explains is not tuned away if it is at most this
_FAR_OFF = 0.6  # a miss that is not put down to chance, however wild the candidate
_LOOKALIKES = 19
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
    is_chance = plain.score <= _AS_GOOD or (
        plain.score <= _FAR_OFF and plain.score <= _chance(plain, evidence)
    )
    if not (is_chance and plain.score <= _GOOD_ENOUGH):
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


def _chance(tuned: Tuned, evidence: Evidence) -> float:
    """The miss that 19 in 20 logs of this length stay within, when they do come from the draft."""
    size = min(len(evidence.traffic.times), _LONGEST_LOOKALIKE)
    logs = [
        measure(tuned.draft.sample(size, seed=1000 * (number + 1)), evidence.servers, evidence.tuned)
        for number in range(_LOOKALIKES)
    ]
    worst = max(evidence.score(np.mean(logs, axis=0), figures) for figures in logs)
    return worst * math.sqrt(size / len(evidence.traffic.times))
