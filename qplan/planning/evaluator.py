"""The trials of a search. The evaluator alone runs, keeps and counts them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qplan.core.errors import NoAnswerError, QplanError
from qplan.core.findings.answers import WorkAloneMisses
from qplan.core.metrics.solution import Solution
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status, Verdict
from qplan.planning.trial import Demand, Point, Trial
from qplan.scenario.evaluation.question import Question
from qplan.scenario.evaluation.variant import Evaluation, Reading, evaluations_of, with_conditions
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import variants_of

FIRST_EFFORT = 2**17  # events for one point, until a search finds that it needs more
EFFORT_GROWTH = 4  # four times the events halve an interval

# The most that an exact solve of one point may cost: while a search is exact, and once it has simulated.
_MOST_COST_WHILE_EXACT, _MOST_COST_ONCE_SIMULATED = 5.0, 0.2
# The allowance for improving on a feasible point: this share of the budget, and at least this many events.
_SHARE_TO_IMPROVE, _LEAST_TO_IMPROVE = 1 / 12, 2**24
_TO_MAKE_SURE = 3  # times that allowance, to rule out the remaining points of a search on several settings
_EFFORT_ON_ANSWER = 2**21  # events for the final result; eight times as many if metrics were asked for

Placing = Callable[[Scenario, Point], Scenario]  # gives the scenario at a point


def on_paths(*paths: str) -> Placing:
    return lambda scenario, point: scenario.with_settings(dict(zip(paths, point, strict=True)))


class Watched(NamedTuple):
    """The metrics of each trial, besides those of the targets."""

    needed: tuple[str, ...] = ()
    if_cheap: tuple[str, ...] = ()
    if_simulated: tuple[str, ...] = ()
    aim: str | None = None  # which a simulation sharpens at a feasible point


class Evaluator:
    """Of a scenario with its conditions. Simulations use the same random numbers at every point."""

    def __init__(
        self, scenario: Scenario, place: Placing, start: Point, question: Question, progress: Progress | None
    ) -> None:
        self._scenario, self._place, self._question, self._progress = scenario, place, question, progress
        self._evaluations: dict[Point, list[Evaluation]] = {}
        self._watched = Watched()
        self._shortest_runs: dict[Point, float] = {}  # in events
        self._never_exact: set[str] = set()  # metrics
        self._last_simulated: dict[int, Evaluation] = {}  # by variant
        self.tried: dict[Point, Trial] = {}
        self.rejected: set[Point] = set()  # by their whole result, after a shorter run had met the targets
        self.events = 0  # that were simulated in all
        self.first_effort: float = FIRST_EFFORT
        self.precision, self.budget = question.sampling.precision, question.sampling.budget
        first, *others = evaluations = self._evaluations_at(start)
        self.model, self.catalog = (
            first.variant.scenario.checked.model,
            first.variant.scenario.checked.catalog,
        )
        self.can_overload = bool(others) or self.model.can_overload
        self.demands = tuple(
            Demand(target, index, evaluation.variant.condition)
            for index, evaluation in enumerate(evaluations)
            for target in evaluation.targets
        )

    def watch(self, metrics: Watched) -> None:
        self._watched = metrics

    def at(self, point: Point) -> Scenario:
        return self._place(self._scenario, point)

    def with_settings(self, settings: dict[str, float], start: Point) -> Evaluator:
        """A new one, for a scenario that differs in these other settings."""
        return Evaluator(self._scenario.with_settings(settings), self._place, start, self._question, None)

    def _evaluations_at(self, point: Point) -> list[Evaluation]:
        if point not in self._evaluations:
            self._evaluations[point] = evaluations_of(self.at(point), self._question, for_search=True)
        return self._evaluations[point]

    def judge(
        self, point: Point, demands: Sequence[Demand] | None = None, effort: float | None = None
    ) -> Trial:
        """The trial at a point, run until these demands are met, or one is missed, or the effort is spent."""
        demands, effort = self.demands if demands is None else demands, effort or self.first_effort
        if point in self.tried and not self.can_learn(point, demands, effort):
            return self.tried[point]
        evaluations = self._evaluations_at(point)
        trial = self.tried.get(point) or Trial(point, self.demands, (None,) * len(evaluations))
        for index in self._order_of_variants(point, len(evaluations)):
            evaluation = evaluations[index]
            if trial.verdict(demands, stability=False) is Verdict.MISSED and not evaluation.may_be_exact:
                continue
            try:
                result = (trial.results[index] if evaluation.may_be_exact else None) or self._exact(
                    evaluation
                )
                if not result and self._is_worth_running(point, evaluation, effort):
                    before, targets = evaluation.events, _own_targets(evaluation, index, demands)
                    aim = None if index else self._watched.aim
                    result = evaluation.decide(self._question_for(evaluation), targets, effort, aim)
                    self.events += evaluation.events - before
            except NoAnswerError as failure:
                trial, result = replace(trial, failure=failure), None
            trial = replace(trial, results=(*trial.results[:index], result, *trial.results[index + 1 :]))
        self.tried[point] = trial
        if self._progress:
            self._progress(len(self.tried), len(self.tried) + 3)
        return trial

    def _order_of_variants(self, point: Point, count: int) -> list[int]:
        """One miss settles a point of a mix, so the variants that missed most often go first."""
        if len(point) == 1 or not any(trial.feasible for trial in self.tried.values()):
            return list(range(count))
        misses = Counter(
            index
            for trial in self.tried.values()
            for index, result in enumerate(trial.results)
            if result and result.status is Status.MISSED
        )
        return sorted(range(count), key=lambda index: -misses[index])

    def _question_for(self, evaluation: Evaluation) -> Question:
        """Cut down to the metrics that the search needs. Only the scenario as written has a cost."""

        def own(names: tuple[str, ...]) -> tuple[str, ...]:
            is_condition = evaluation.variant.condition
            return tuple(name for name in names if not (is_condition and self.catalog.find(name).derive))

        needed, if_cheap, if_simulated, _ = self._watched
        optional = if_cheap if evaluation.may_be_exact else if_cheap + if_simulated
        return replace(self._question.briefly(), metrics=own(needed), if_cheap=own(optional))

    def _exact(self, evaluation: Evaluation) -> Result | None:
        most_cost = _MOST_COST_ONCE_SIMULATED if self.simulated else _MOST_COST_WHILE_EXACT
        return evaluation.exact_result(self._question_for(evaluation), most_cost)

    def _is_worth_running(self, point: Point, evaluation: Evaluation, effort: float) -> bool:
        """Not if even the shortest run takes more effort, as it does near overload.

        Once the two cheapest points so far cost about the same, no much cheaper one seems to exist. The first
        effort is then raised to cover their runs.
        """
        experiment = evaluation.simulation.experiment
        self._shortest_runs[point] = max(experiment.least_events, self._shortest_runs.get(point, 0.0))
        cheapest = sorted(self._shortest_runs.values())[:2]
        if len(cheapest) == 2 and cheapest[1] <= 2 * cheapest[0]:
            self.first_effort = max(self.first_effort, 1.5 * cheapest[1])
        return experiment.events > 0 or experiment.is_worth_starting(max(effort, self.first_effort))

    def can_learn(self, point: Point, demands: Sequence[Demand], effort: float) -> bool:
        """Whether this much effort could decide a point that was tried."""
        trial = self.tried[point]
        is_open = trial.verdict(demands, stability=False) is Verdict.UNDECIDED
        if trial.failure or point in self.rejected or not is_open:
            return False
        return any(
            not evaluation.may_be_exact
            and evaluation.simulation.can_decide(
                _own_targets(evaluation, index, demands),
                effort if trial.results[index] else max(effort, self.first_effort),
            )
            for index, evaluation in enumerate(self._evaluations_at(point))
        )

    def exact_at(self, point: Point) -> Trial | None:
        """The trial at a point that is not worth a simulation. None if it has no answer without one."""
        if point not in self.tried:
            with suppress(NoAnswerError):
                results = tuple(map(self._exact, self._evaluations_at(point)))
                if None not in results:
                    self.tried[point] = Trial(point, self.demands, results)
        return trial if (trial := self.tried.get(point)) and trial.result else None

    def exact_values(self, point: Point, name: str) -> list[float | None] | None:
        """One metric in each variant, if it can be had without simulating."""
        evaluations = self._evaluations_at(point)
        if name not in self._never_exact and evaluations[0].method != "simulate":
            with suppress(NoAnswerError):
                return [each.exact_value(name) for each in evaluations]
        self._never_exact.add(name)
        return None

    def work_alone_misses(self, points: Sequence[Point]) -> list[WorkAloneMisses]:
        """The targets that the work alone misses, by the same amount at all these points."""
        try:
            first, *others = (_work_alone_misses(self.at(point)) for point in points)
        except QplanError:  # a corner of the ranges that is no valid scenario
            return []
        return [miss for key, miss in first.items() if all(key in each for each in others)]

    def answer(self, point: Point) -> Result:
        """The whole result."""
        first, *others = self._evaluations_at(point)
        effort = _EFFORT_ON_ANSWER * (8 if self._question.metrics else 1)
        return with_conditions([first.answer(effort), *(each.answer(effort / 4) for each in others)])

    def read_runs(
        self, point: Point, read: Callable[[list[Demand], Solution], Reading], events: float
    ) -> list[Reading]:
        """What is read from each variant's exact solution, or else from a run of this many events.

        Runs of one length have the same random numbers, so that two points can be compared.
        """
        readings = []
        for index, evaluation in enumerate(self._evaluations_at(point)):
            own = [demand for demand in self.demands if demand.variant == index]
            evaluation.inherit_obstacle(self._last_simulated.get(index, evaluation))
            readings.append(evaluation.read_run(partial(read, own), events))
            if not evaluation.may_be_exact:
                self.events, self._last_simulated[index] = self.events + evaluation.events, evaluation
        return readings

    def answer_from_runs(self, point: Point, events: float) -> Result:
        return with_conditions([each.answer_from_run(events) for each in self._evaluations_at(point)])

    def keep_only(self, *points: Point) -> None:
        """Lets go of the solutions and the runs of all other points."""
        self._evaluations = {point: own for point, own in self._evaluations.items() if point in points}

    def confirmed(self, point: Point) -> Result | None:
        """The whole result at a point that a search has chosen. None if it does not bear the choice out."""
        if (result := self.answer(point)).status is Status.OK:
            return result
        self.tried[point] = Trial(point, self.demands, tuple(each for _, each in result.variants))
        self.rejected.add(point)
        return None

    @property
    def simulated(self) -> bool:
        return self.events > 0

    def may_insist(self) -> bool:
        """Whether close calls are still worth more effort. They are worth more while nothing is feasible."""
        return self.events < self._allowance

    def trials_affordable(self) -> float:
        """About how many more points like those so far a search may simulate, to make sure of its answer."""
        return (_TO_MAKE_SURE * self._allowance - self.events) * len(self.tried) / (self.events or 1)

    @property
    def _allowance(self) -> float:
        has_answer = any(trial.feasible for trial in self.tried.values())
        to_improve = max(_SHARE_TO_IMPROVE * self.budget, _LEAST_TO_IMPROVE)
        return min(self.budget, to_improve if has_answer else math.inf)


def _own_targets(evaluation: Evaluation, variant: int, demands: Sequence[Demand]) -> list[Target]:
    """A demand's target is that of the first point, and a metric such as `cost` belongs to its point."""
    texts = {demand.target.text for demand in demands if demand.variant == variant}
    return [target for target in evaluation.targets if target.text in texts]


def _work_alone_misses(scenario: Scenario) -> dict[tuple[str, str], WorkAloneMisses]:
    """By target and amount. One that a condition only repeats is left out."""
    misses: dict[tuple[str, str], WorkAloneMisses] = {}
    for variant in variants_of(scenario):
        for miss in variant.work_alone_misses():
            misses.setdefault((miss.target, f"{miss.least:.3g}"), replace(miss, condition=variant.condition))
    return misses
