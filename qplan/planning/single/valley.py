"""The search on a setting of which both too much and too little miss the targets.

Each target's metric is taken to fall and then rise, or to do only one of the two. The worst shortfall then
has one valley, and the feasible values are one run at its bottom.
"""

from __future__ import annotations

import math
from dataclasses import replace
from operator import attrgetter

from qplan.core.result import Verdict
from qplan.planning.single.edge import EdgeSearch
from qplan.planning.single.trials import FeasibleSet, Trials
from qplan.planning.trial import Trial

_FARTHEST = 64  # a walk upwards gives up at about this many times its start
_NEAR = 32  # values past twice the start that are tried one by one, if strides find none that is stable
_MOST_INSISTED_ON = 3  # undecided points that get full effort, if no point is met with the first effort
_EFFORT_AT_THE_END = 2**23  # events

_shortfall = attrgetter("shortfall")


def search_valley(trials: Trials) -> FeasibleSet:
    if not (inside := _bottom(trials)).feasible:
        undecided = [
            value
            for value, trial in trials.tried.items()
            if trial.verdict() is Verdict.UNDECIDED
            and (trial.result or abs(value - inside.value) <= 1 or not inside.stable)
        ]
        return FeasibleSet([], "assumed-monotone", undecided)
    search = EdgeSearch(trials, -1, trials.demands, within=(-math.inf, inside.value))
    met, missed, undecided = search.run(inside.value)
    assert met is not None
    undecided = undecided if missed is None else list(range(int(missed) + 1, int(met)))
    return with_upper_end(trials, FeasibleSet([(met, inside.value)], "assumed-monotone", sorted(undecided)))


def _is_far(trials: Trials, value: float) -> bool:
    return value > _FARTHEST * (trials.axis.start + 16)


def _has_levelled_off(trials: Trials, path: list[Trial]) -> bool:
    return trials.has_enough(path[-1]) or (len(path) > 3 and trials.have_settled(path[-3:], trials.demands))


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
    undecided = [trial for trial in trials.in_order() if trial.verdict() is Verdict.UNDECIDED]
    for trial in sorted(undecided, key=_shortfall)[: 0 if best.feasible else _MOST_INSISTED_ON]:
        if (trial := trials.judge(trial.value, math.inf)).feasible:
            return trial
    return trials.tried[best.value]


def with_upper_end(trials: Trials, found: FeasibleSet) -> FeasibleSet:
    """Finds where the last feasible span ends.

    That end does not change the choice, so a search that has been exact so far does not simulate for it.
    """
    axis, is_exact = trials.axis, not trials.simulated
    must_end, (low, inside) = bool(axis.lever and axis.lever.collapses), found.spans[-1]
    inside = inside if math.isfinite(inside) else low

    def ends_walk(path: list[Trial]) -> bool:
        return not must_end and (_has_levelled_off(trials, path) or _is_far(trials, path[-1].value))

    search = EdgeSearch(
        trials,
        1,
        trials.demands,
        within=(inside, math.inf),
        thorough=False,
        exact_only=is_exact,
        ends_walk=ends_walk,
    )
    met, missed, undecided = search.run(inside)
    reached_rest = bool(search.ended_walk) and _has_levelled_off(trials, search.ended_walk)
    if missed is None and undecided and not is_exact:
        # If the farthest value is met, so are all before it. That is worth one longer run.
        search.judge(undecided[-1], _EFFORT_AT_THE_END)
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
