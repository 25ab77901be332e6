"""How a schedule does in each interval, as written and under each condition."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import CrowdedError, InputError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import WORK_LEFT, SolutionOverTime
from qplan.core.metrics.solution import Solution
from qplan.core.parallel import Progress
from qplan.core.result import Result, Unit, Verdict
from qplan.models.over_time import TimedModel
from qplan.processes.timeline import Timeline
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.inquiry import Inquiry, question_under_condition, with_conditions
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import variants_of
from qplan.simulation.options import DEFAULT_PRECISION

_FAR = 30.0  # the cap on the size of a slack
_SHARE_OF_BUDGET = 1 / 32  # the usual effort on one schedule
_ROUGH_SHARE, _COMPARING_SHARE = 1 / 8, 1 / 2  # of that: for a rough slack, and for the steady plan's misses
_USUAL_TRIALS = 40  # only for the progress bar


class Judge:
    """Simulations all have the same length and the same random numbers, so that two can be compared."""

    def __init__(
        self,
        scenario: Scenario,
        path: str,
        timeline: Timeline,
        fewest: Integers,
        question: Question,
        progress: Progress | None,
    ) -> None:
        self._path, self._edges, self._question, self._progress = path, timeline.edges, question, progress
        self._scenario, self._by_times = scenario.for_schedule(), False
        self._by_times = not np.array_equal(self.model_with(fewest).cycle().edges, self._edges)
        self._after_incidents = self._edges[1:] >= (timeline.incidents or (0, 0))[1]
        # Those of the leanest schedule, since one that closes a station has a further way to lose requests.
        self._targets = [each.scenario.checked.targets for each in variants_of(self.scenario_with(fewest))]
        if not any(target.metric.base for targets in self._targets for target in targets):
            hint = "add one such as `service_level >= 80%`"
            raise InputError("a schedule needs a target that each interval can meet", hint, ("targets",))
        sampling = question.sampling
        self._effort = (
            sampling.budget * _SHARE_OF_BUDGET * min(DEFAULT_PRECISION / sampling.precision, 1.0) ** 2
        )
        self._slacks: dict[tuple[Any, ...], Floats] = {}
        self.is_simulated = False

    def scenario_with(self, counts: Integers) -> Scenario:
        values = counts.tolist()
        written = {"times": self._edges[:-1].tolist(), "values": values} if self._by_times else values
        return self._scenario.with_settings({self._path: written})

    def model_with(self, counts: Integers) -> TimedModel:
        model = self.scenario_with(counts).checked.model
        assert isinstance(model, TimedModel)
        return model

    @property
    def trials(self) -> int:
        return len(self._slacks)

    def _inquiries(self, counts: Integers) -> list[Inquiry]:
        question = replace(self._question, method="simulate") if self.is_simulated else self._question
        return [Inquiry(each, question, for_search=True) for each in variants_of(self.scenario_with(counts))]

    def _run(self, inquiry: Inquiry, effort: float) -> Solution:
        self.is_simulated = True
        with inquiry.locating():
            inquiry.simulated.experiment.run_until(lambda: math.inf, effort)
        return inquiry.simulated.experiment.cautious

    def slack(self, counts: Integers, share: float = 1.0) -> Floats:
        """Targets × intervals: how far each target is met, which is below 0 where it is not.

        With a `share` of the usual effort below 1, estimates count without their intervals.
        """
        if (key := (share if self.is_simulated else 1.0, *counts)) not in self._slacks:
            rows = []
            for inquiry, targets in zip(self._inquiries(counts), self._targets, strict=True):
                rows += self._rows(inquiry, [each for each in targets if _follows_the_counts(each)], share)
            key = (share if self.is_simulated else 1.0, *counts)
            self._slacks[key] = np.array(rows)
            if self._progress:
                self._progress(self.trials, max(_USUAL_TRIALS, self.trials + 3))
        return self._slacks[key]

    def _rows(self, inquiry: Inquiry, targets: list[Target], share: float) -> list[Floats]:
        if (exact := inquiry.exactly(partial(self._slacks_of, targets=targets, sure=True))) is not None:
            return exact
        try:
            return self._slacks_of(self._run(inquiry, share * self._effort), targets, share == 1)
        except CrowdedError:  # so large a backlog is not shown to meet anything
            return [np.full(len(self._edges) - 1, -_FAR) for _ in targets]

    def _slacks_of(self, solution: Solution, targets: list[Target], sure: bool) -> list[Floats]:
        """A row of slacks for each target. Unless `sure`, the estimates count without their intervals."""
        assert isinstance(solution, SolutionOverTime)
        rows = []
        for target in targets:
            row, busy = np.full(len(self._edges) - 1, _FAR), solution.busy_intervals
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

    def collapsing(self, counts: Integers) -> list[int]:
        """The intervals that are not shown to meet a target on the time to a collapse."""
        intervals = []
        for variant in variants_of(self.scenario_with(counts)):
            model, targets = variant.scenario.checked.model, variant.scenario.checked.targets
            assert isinstance(model, TimedModel)
            for target in targets if model.may_collapse else ():
                if target.metric.from_model and target.limit > 0:
                    for own, time in model.collapse_times(target.limit):
                        intervals += own if target.check(time).verdict is not Verdict.MET else []
        return intervals

    def missed(self, counts: Integers) -> list[int]:
        """The intervals in which a target is missed, by the estimates alone."""
        return np.flatnonzero(self.slack(counts, _COMPARING_SHARE).min(axis=0) < 0).tolist()

    def rough_slack(self, counts: Integers) -> Floats:
        return self.slack(counts, _ROUGH_SHARE)

    def answer(self, counts: Integers, question: Question) -> Result:
        """The result under a schedule. A simulation has the length and random numbers of the search's own."""
        results = []
        for inquiry in [
            Inquiry(each, question, for_search=True) for each in variants_of(self.scenario_with(counts))
        ]:
            own = (
                question_under_condition(question, self._scenario) if inquiry.variant.condition else question
            )
            if not (result := inquiry.exact(own)):
                self._run(inquiry, self._effort)
                inquiry.simulated.describe(result := inquiry.simulated_result(own), own)
            results.append(result)
        return with_conditions(results[0], results[1:])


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
