"""How far a schedule meets each target in each interval, as written and under each condition."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import CrowdedError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import WORK_LEFT, SolutionOverTime
from qplan.core.metrics.solution import Solution
from qplan.core.parallel import Progress
from qplan.core.result import Unit, Verdict
from qplan.planning.evaluator import Evaluator
from qplan.planning.trial import Demand, Point
from qplan.processes.timeline import Timeline
from qplan.scenario.targets import Target
from qplan.simulation.options import DEFAULT_PRECISION

_FAR = 30.0  # the cap on the size of a slack
_SHARE_OF_BUDGET = 1 / 32  # the usual effort on one schedule
_ROUGH_SHARE = 1 / 8  # of that, for a rough slack
_SHORT_DAY = 100  # intervals
_USUAL_TRIALS = 20  # only for the progress bar


class Slacks:
    """Each is an array of targets × intervals, which is below 0 where a target is not met."""

    def __init__(self, evaluator: Evaluator, timeline: Timeline, progress: Progress | None) -> None:
        self._evaluator, self._progress = evaluator, progress
        self._after_incidents = timeline.edges[1:] >= (timeline.incidents or (0, 0))[1]
        self._known: dict[tuple[Point, bool], Floats] = {}  # sure and rough, by whether the run was full
        self._kept: dict[str, Point] = {}  # whose whole results may be wanted
        self._stores: defaultdict[int, dict[str, Any]] = defaultdict(dict)  # by variant
        targets = [each.target for each in evaluator.demands if _follows_the_counts(each.target)]
        self.is_local = np.array([bool(target.metric.base) for target in targets])
        self.effort = (
            evaluator.budget * _SHARE_OF_BUDGET * min(DEFAULT_PRECISION / evaluator.precision, 1) ** 2
        )

    @property
    def trials(self) -> int:
        return len({point for point, _ in self._known})

    def is_cheap(self) -> bool:
        return not self._evaluator.simulated and len(self._after_incidents) <= _SHORT_DAY

    def sure(self, counts: Integers) -> Floats:
        """A simulated value counts by the worse end of its interval."""
        return np.asarray(self._both(counts, is_full=True)[0])

    def rough(self, counts: Integers, is_full: bool = False) -> Floats:
        """By the values alone, and as a rule from a shorter run."""
        return np.asarray(self._both(counts, is_full)[1])

    def _both(self, counts: Integers, is_full: bool) -> Floats:
        evaluator, point = self._evaluator, tuple(counts.tolist())
        if (point, is_full) in self._known:
            return self._known[point, is_full]
        before = evaluator.events
        try:
            variants = evaluator.read_runs(point, self._rows, self.effort * (1 if is_full else _ROUGH_SHARE))
        except CrowdedError:  # so large a backlog is not shown to meet anything
            variants = [np.full((2, len(self.is_local), len(point)), -_FAR)]
        both = self._known[point, is_full] = np.concatenate(variants, axis=1)
        if not evaluator.simulated or evaluator.events - before >= self.effort * len(variants):
            self._known[point, not is_full] = both  # no run is shorter than a full one
        self._kept.setdefault("first", point)
        self._kept["met" if both[0].min() >= 0 else "last"] = point
        evaluator.keep_only(*self._kept.values())
        if self._progress:
            self._progress(self.trials, max(_USUAL_TRIALS, self.trials + 3))
        return both

    def _rows(self, demands: list[Demand], solution: Solution) -> Floats:
        """Sure and rough, for each target of one variant."""
        assert isinstance(solution, SolutionOverTime)
        solution.share_work(self._stores[demands[0].variant if demands else 0])
        targets, busy = (
            [each.target for each in demands if _follows_the_counts(each.target)],
            solution.busy_intervals,
        )
        rows = np.full((len(targets), len(self._after_incidents), 2), _FAR)
        for row, target in zip(rows, targets, strict=True):
            if not solution.stable:
                row[busy] = -_FAR
            elif target.metric.base:
                target, column = _as_column(target, target.metric.base, solution)
                for interval in busy:
                    row[interval] = _slacks(target, column[interval])
            else:
                estimate = solution.estimate(target.metric)
                at = -1 if target.metric.name == WORK_LEFT.name else self._after_incidents
                row[at] = _slacks(target, estimate) if estimate.exists else -_FAR
        return rows.transpose(2, 0, 1)


def _as_column(target: Target, metric: Metric, solution: SolutionOverTime) -> tuple[Target, list[Estimate]]:
    """A limit on a percentile is one on the share above that limit, which can be far quicker to find."""
    limit = min(target.limit, target.safe_limit or math.inf)
    if metric.share and limit > 0 and target.is_ceiling and (shares := solution.shares_above(metric, limit)):
        return Target(target.text, replace(metric, unit=Unit.SHARE), "<=", 1 - metric.share), shares
    return target, solution.column(metric)


def _follows_the_counts(target: Target) -> bool:
    """Whether the search can mend it, by adding to the counts where it is missed."""
    return bool(target.metric.base) or target.metric.name.startswith((WORK_LEFT.name, "recovery_"))


def _slacks(target: Target, estimate: Estimate) -> tuple[float, float]:
    if math.isnan(estimate.value):
        return _FAR, _FAR
    sure = _slack(target, estimate)
    if estimate.interval is None:
        return sure, sure
    return sure, _slack(target, Estimate(0.0 if estimate.bounds[0] == 0 else estimate.value))


def _slack(target: Target, estimate: Estimate) -> float:
    """The distance to the limit, on a log or logit scale, on which each further server adds about as much."""

    def scaled(value: float) -> float:
        if target.metric.unit is Unit.SHARE and 0 < target.limit < 1:
            return math.log(max(value, 1e-12) / max(1 - value, 1e-12))
        return math.log(max(value, 0) + target.limit / 10) if target.limit > 0 else value

    low, high = map(scaled, estimate.bounds)
    slack = scaled(target.limit) - high if target.is_ceiling else low - scaled(target.limit)
    slack = min(max(slack, -_FAR), _FAR) if not math.isnan(slack) else -_FAR
    return max(slack, 0.0) if target.check(estimate).verdict is Verdict.MET else min(slack, -1e-9)
