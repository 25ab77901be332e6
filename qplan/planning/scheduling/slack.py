"""How far a schedule meets each target in each interval, as written and under each condition."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.special import logit

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import CrowdedError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import WORK_LEFT, SolutionOverTime
from qplan.core.metrics.solution import Solution
from qplan.core.parallel import Progress
from qplan.core.result import Unit, Verdict
from qplan.planning.evaluator import Evaluator
from qplan.planning.trial import Demand
from qplan.processes.timeline import Timeline
from qplan.scenario.targets import Target
from qplan.simulation.options import DEFAULT_PRECISION

_FAR = 30.0  # the cap on the size of a slack
_SHARE_OF_BUDGET = 1 / 32  # the usual effort on one schedule
_ROUGH_SHARE, _COMPARING_SHARE = 1 / 8, 1 / 2  # of that: for a rough slack, and for the steady plan's misses
_USUAL_TRIALS = 40  # only for the progress bar


class Slacks:
    def __init__(self, evaluator: Evaluator, timeline: Timeline, progress: Progress | None) -> None:
        self._evaluator, self._progress = evaluator, progress
        self._after_incidents = timeline.edges[1:] >= (timeline.incidents or (0, 0))[1]
        self.effort = (
            evaluator.budget * _SHARE_OF_BUDGET * min(DEFAULT_PRECISION / evaluator.precision, 1.0) ** 2
        )
        self._known: dict[tuple[float, ...], Floats] = {}

    @property
    def trials(self) -> int:
        return len(self._known)

    def slack(self, counts: Integers, share: float = 1.0) -> Floats:
        evaluator, point = self._evaluator, tuple(counts.tolist())
        if (key := (share if evaluator.simulated else 1.0, *point)) not in self._known:
            try:
                rows = evaluator.read_runs(point, partial(self._rows, share == 1), share * self.effort)
            except CrowdedError:  # so large a backlog is not shown to meet anything
                rows = [
                    [
                        np.full(len(point), -_FAR)
                        for each in evaluator.demands
                        if _follows_the_counts(each.target)
                    ]
                ]
            evaluator.keep_only()
            key = (share if evaluator.simulated else 1.0, *point)
            self._known[key] = np.array([row for own in rows for row in own])
            if self._progress:
                self._progress(self.trials, max(_USUAL_TRIALS, self.trials + 3))
        return self._known[key]

    def _rows(self, sure: bool, demands: list[Demand], solution: Solution) -> list[Floats]:
        assert isinstance(solution, SolutionOverTime)
        rows, sure = [], sure or solution.exact
        for target in filter(_follows_the_counts, (each.target for each in demands)):
            row, busy = np.full(len(self._after_incidents), _FAR), solution.busy_intervals
            if not solution.stable:
                row[busy] = -_FAR
            elif target.metric.base:
                column = solution.column(target.metric.base)
                row[busy] = [_slack(target, column[each], sure) for each in busy]
            else:
                estimate = solution.estimate(target.metric)
                at = -1 if target.metric.name == WORK_LEFT.name else self._after_incidents
                row[at] = _slack(target, estimate, sure) if estimate.exists else -_FAR
            rows.append(row)
        return rows

    def missed(self, counts: Integers) -> list[int]:
        """The intervals in which a target is missed, by the estimates alone."""
        return np.flatnonzero(self.slack(counts, _COMPARING_SHARE).min(axis=0) < 0).tolist()

    def rough_slack(self, counts: Integers) -> Floats:
        return self.slack(counts, _ROUGH_SHARE)


def _follows_the_counts(target: Target) -> bool:
    """Whether the search can mend it, by adding to the counts where it is missed."""
    return bool(target.metric.base) or target.metric.name.startswith((WORK_LEFT.name, "recovery_"))


def _slack(target: Target, estimate: Estimate, sure: bool) -> float:
    """The distance to the limit, on a log or logit scale, on which each further server adds about as much."""
    if math.isnan(estimate.value):
        return _FAR
    estimate = estimate if sure else Estimate(0.0 if estimate.bounds[0] == 0 else estimate.value)
    ends = np.array([estimate.bounds[target.is_ceiling], target.limit])
    if target.metric.unit is Unit.SHARE and 0 < target.limit < 1:
        ends = logit(np.clip(ends, 1e-12, 1 - 1e-12))
    elif target.limit > 0:
        ends = np.log(np.maximum(ends, 0) + target.limit / 10)
    slack = float(np.clip((ends[1] - ends[0]) * (1 if target.is_ceiling else -1), -_FAR, _FAR))
    return max(slack, 0.0) if target.check(estimate).verdict is Verdict.MET else min(slack, -1e-9)
