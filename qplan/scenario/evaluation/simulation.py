"""One scenario's simulation, run for as long as a verdict or a precision needs."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qplan.core.findings.answers import BudgetSpent
from qplan.core.findings.values import NeverSeen
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.result import Result, Status, Unit, Verdict
from qplan.scenario.evaluation.question import Question
from qplan.scenario.evaluation.reading import estimate_of, misses_any, status_of
from qplan.scenario.targets import Target
from qplan.simulation.experiment import FULL_EVENTS, GLANCE_EVENTS, Experiment
from qplan.simulation.options import DEFAULT_PRECISION, Sampling
from qplan.simulation.simulator import Simulator

_CLOSEST_CALL = 0.2  # of the precision. A value that is this near its limit is not worth telling from it.
_EFFORT_ON_TARGETS = 2**24  # events, at the default precision
_BIN_WIDTH = 0.004  # of the histograms, below which a percentile's interval cannot shrink


class Simulation:
    """With `for_search`, it starts as short as it can."""

    def __init__(self, simulator: Simulator, catalog: Catalog, sampling: Sampling, for_search: bool) -> None:
        self.experiment = Experiment(simulator, sampling, GLANCE_EVENTS if for_search else FULL_EVENTS)
        self._simulator, self._catalog, self._sampling = simulator, catalog, sampling
        self._usual_effort = simulator.usual_effort * max(DEFAULT_PRECISION / sampling.precision, 1) ** 2

    def _narrowing_for(self, target: Target) -> float:
        """By how much its interval must shrink to decide it; 0 if it is decided, or never will be."""
        if target.metric.from_model:
            return 0.0
        estimate = estimate_of(self.experiment.cautious, target.metric)
        if target.check(estimate).verdict is not Verdict.UNDECIDED or self._is_hopeless(target, estimate):
            return 0.0
        if not estimate.exists:
            return math.inf
        (low, high), limit = estimate.bounds, _limit_at_issue(target, estimate)
        reach = high - estimate.value if estimate.value < limit else estimate.value - low
        return max(reach / abs(estimate.value - limit) if estimate.value != limit else math.inf, 1.4)

    def _is_hopeless(self, target: Target, estimate: Estimate) -> bool:
        limit = _limit_at_issue(target, estimate)
        is_between = target.safe_limit is not None and not any(
            estimate.bounds[0] <= each <= estimate.bounds[1] for each in (target.limit, target.safe_limit)
        )
        if estimate.is_unknowable or is_between:
            return True
        scale = min(limit, 1 - limit) if target.metric.unit is Unit.SHARE else limit
        if isinstance(estimate.caveat, NeverSeen):
            # Its bound falls with the length of the run. After a fair try, it is unlikely to be seen either.
            needed = self.experiment.events * estimate.error / scale if scale > 0 else math.inf
            return needed > self._sampling.budget and self.experiment.events >= FULL_EVENTS
        low, high = estimate_of(self.experiment.solution, target.metric).bounds
        closest = _CLOSEST_CALL * self._sampling.precision + (_BIN_WIDTH if target.metric.share else 0.0)
        return (high - low) / 2 <= closest * abs(scale)

    def can_decide(self, targets: Sequence[Target], most: float) -> bool:
        """Whether going on, to at most this many events, could still decide one of these."""
        if not self.experiment.events:
            return self.experiment.is_worth_starting(most)
        can_go_on = self.experiment.cautious.stable and self.experiment.can_grow(most)
        return can_go_on and any(map(self._narrowing_for, targets))

    def decide(self, targets: Sequence[Target], most: float = math.inf, *, all_of_them: bool = False) -> None:
        """Run until all are met. Unless `all_of_them` are wanted, one that is missed is enough."""

        def narrowing() -> float:
            cautious = self.experiment.cautious
            if not cautious.stable or (not all_of_them and misses_any(cautious, targets)):
                return 0.0
            return min(filter(None, map(self._narrowing_for, targets)), default=0.0)

        self.experiment.run_until(narrowing, most)

    def make_sure(self, targets: Sequence[Target], *, all_of_them: bool) -> None:
        """Decides the targets, on no fewer runs than it takes to trust one that is met."""
        experiment = self.experiment
        self.decide(targets, all_of_them=all_of_them)
        while experiment.can_grow(wanted := self._simulator.events_to_trust(experiment.solution)):
            if not (experiment.cautious.stable and self._has_met(targets, all_of_them)):
                return
            experiment.run_for(wanted)
            self.decide(targets, all_of_them=all_of_them)

    def _has_met(self, targets: Sequence[Target], any_will_do: bool) -> bool:
        cautious = self.experiment.cautious
        usual = [target for target in targets if not target.metric.from_model]
        met = [target.check(estimate_of(cautious, target.metric)).verdict is Verdict.MET for target in usual]
        return any(met) and (any_will_do or all(met))

    def _main(self, question: Question) -> list[Metric]:
        solution = self.experiment.solution
        return [*map(self._catalog.find, [*solution.main, *(solution.minor if question.metrics else ())])]

    def sharpen(self, question: Question, most: float = math.inf, metrics: Sequence[Metric] = ()) -> None:
        """Run until these metrics, or else the main ones, have the precision that was asked for."""
        experiment = self.experiment
        experiment.run_until(
            lambda: experiment.half_width(metrics or self._main(question)) / self._sampling.precision,
            min(most, self._usual_effort),
        )

    def sharpen_targets(self, targets: Sequence[Target]) -> None:
        """As far as a moderate effort allows, which grows as the precision gets finer."""
        experiment, precision = self.experiment, self._sampling.precision
        metrics = [target.metric for target in targets if not target.metric.from_model]

        def narrowing() -> float:
            estimates = [estimate_of(experiment.solution, metric) for metric in metrics]
            seen = [each for each in estimates if not isinstance(each.caveat, NeverSeen)]
            return (
                max((each.relative_error for each in seen if not each.is_unknowable), default=0.0) / precision
            )

        experiment.run_until(narrowing, _EFFORT_ON_TARGETS * (DEFAULT_PRECISION / precision) ** 2)

    def judge_cautiously(self, result: Result, targets: Sequence[Target]) -> None:
        cautious = self.experiment.cautious
        checked = {check.target for check in result.targets}
        result.targets = [
            target.check(estimate_of(cautious, target.metric)) for target in targets if target.text in checked
        ]
        result.status = status_of(result.status is not Status.UNSTABLE, result.targets)

    def described(self, result: Result, question: Question) -> Result:
        """With how the run went."""
        experiment, precision = self.experiment, self._sampling.precision
        reached = experiment.half_width(self._main(question))
        if reached <= precision:
            stopped_by = "precision"
        elif experiment.can_grow(math.inf):
            stopped_by = "decision" if experiment.can_grow(self._usual_effort) else "effort"
        else:
            stopped_by = "budget"
            result.findings.append(BudgetSpent(reached, precision))
        details = experiment.details(half_width=reached, stopped_by=stopped_by)
        result.details["simulation"] = {"seed": self._sampling.seed, **details}
        return result


def _limit_at_issue(target: Target, estimate: Estimate) -> float:
    """Of a target that has two, the one that is nearer to the value."""
    if target.safe_limit is None:
        return target.limit
    return min(target.limit, target.safe_limit, key=lambda limit: abs(limit - estimate.value))
