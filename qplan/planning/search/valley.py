"""The search on a setting of which both too much and too little miss the targets.

Each target's metric is taken to fall and then rise, or to do only one of the two. The worst shortfall then
has one valley, and the feasible values are one run at its bottom.
"""

from __future__ import annotations

import math
from dataclasses import replace

from qplan.core.result import Verdict
from qplan.planning.search.trials import Finding, Trials
from qplan.planning.trial import Trial

_FARTHEST = 64  # a walk upwards gives up at about this many times its start
_NEAR = 32  # values past twice the start that are tried one by one, if strides find none that is stable
_MOST_INSISTED_ON = 3  # undecided points that get full effort, if no point is met with the first effort
_EFFORT_AT_THE_END = 2**23  # events


def search_valley(trials: Trials) -> Finding:
    if not (inside := _bottom(trials)).feasible:
        near = [value for value in trials.tried if abs(value - inside.value) <= 1 or not inside.stable]
        undecided = [value for value, trial in trials.tried.items() if trial.result or value in near]
        return Finding([], "assumed-monotone", trials.undecided_among(undecided))
    search = trials.edge_search(-1, trials.demands, True, lambda _: True)
    search.within = (-math.inf, inside.value)
    search.verdicts = {
        value: trial.verdict() for value, trial in trials.tried.items() if value <= inside.value
    }
    met, missed, undecided = search.run(inside.value)
    assert met is not None
    undecided = undecided if missed is None else list(range(int(missed) + 1, int(met)))
    return with_upper_end(trials, Finding([(met, inside.value)], "assumed-monotone", sorted(undecided)))


def _is_far(trials: Trials, value: float) -> bool:
    return value > _FARTHEST * (trials.axis.start + 16)


def _has_levelled_off(trials: Trials, path: list[Trial]) -> bool:
    return trials.has_enough(path[-1]) or (len(path) > 3 and trials.have_settled(path[-3:], trials.demands))


def _shortfall(trial: Trial) -> float:
    return trial.shortfall


def _bottom(trials: Trials) -> Trial:
    """A feasible point, or else the nearest. Stride upwards while the shortfall falls, and then close in."""
    axis = trials.axis
    path = [trials[axis.start]]
    for value in axis.walk(axis.start, upwards=True):
        last, best = path[-1], min(path, key=_shortfall)
        is_past = last.shortfall > best.shortfall and last.verdict() is Verdict.MISSED
        if last.feasible or is_past or _has_levelled_off(trials, path) or _is_far(trials, value):
            break
        path.append(trials[value])
    if math.isinf((best := min(path, key=_shortfall)).shortfall):
        near = range(int(axis.start), int(min(2 * axis.start + _NEAR, axis.high)) + 1)
        best = next((trials[value] for value in near if trials[value].stable), best)
    while not best.feasible and math.isfinite(best.shortfall):
        below = max((value for value in trials.tried if value < best.value), default=axis.low - 1)
        above = min((value for value in trials.tried if value > best.value), default=best.value + 1)
        farther = below if best.value - below > above - best.value else above
        if (middle := axis.between(best.value, farther, 0)) is None:
            break
        best = min(best, trials[middle], key=_shortfall)
    undecided = sorted(
        map(trials.tried.__getitem__, trials.undecided_among(list(trials.tried))), key=_shortfall
    )
    for trial in undecided[: 0 if best.feasible else _MOST_INSISTED_ON]:
        if (trial := trials.decided(trial.value)).feasible:
            return trial
    return trials.tried[best.value]


def with_upper_end(trials: Trials, found: Finding) -> Finding:
    """Finds where the last feasible span ends.

    That end does not change the choice, so a search that has been exact so far does not simulate for it.
    """
    axis, is_exact = trials.axis, not trials.simulated
    must_end, (low, inside) = bool(axis.lever and axis.lever.collapses), found.spans[-1]
    inside = inside if math.isfinite(inside) else low
    reached_rest = False

    def should_stop(path: list[float]) -> bool:
        nonlocal reached_rest
        if path[-1] not in trials.tried:
            return True
        known = [trials.tried[value] for value in path]
        reached_rest = not must_end and _has_levelled_off(trials, known)
        return reached_rest or trials.is_failing(known) or (not must_end and _is_far(trials, path[-1]))

    def judge_exactly(value: float, _effort: float) -> Verdict:
        return trial.verdict() if (trial := trials.exact_at(value)) else Verdict.UNDECIDED

    search = replace(
        trials.edge_search(1, trials.demands, True, lambda _: True, thorough=False), should_stop=should_stop
    )
    if is_exact:
        search = replace(search, judge=judge_exactly, can_learn=lambda _value, _effort: False)
    search.verdicts = {value: trial.verdict() for value, trial in trials.tried.items() if value >= inside}
    met, missed, undecided = search.run(inside, thorough=False)
    if missed is None and undecided and not is_exact:
        # If the farthest value is met, so are all before it. That is worth one longer run.
        search.verdicts[undecided[-1]] = trials.decided(undecided[-1], _EFFORT_AT_THE_END).verdict()
        met, missed, undecided = search.edge
    assert met is not None
    if missed is None and undecided:
        high, is_known = met, False
    elif missed is None and (reached_rest or met == axis.high):
        high, is_known = axis.high, True
    else:
        high = met if missed is not None or must_end else axis.high
        is_known = missed is not None and not (is_exact and undecided)
    return replace(found, spans=[*found.spans[:-1], (low, high)], open_ended=not is_known)
