"""What a search asks of whatever it searches: the trial at each point. Trials are kept for reuse."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from qplan.core.errors import NoAnswerError
from qplan.core.metrics.catalog import Catalog
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status, Verdict
from qplan.models.base import Model
from qplan.planning.trial import Demand, Point, Trial
from qplan.scenario.evaluation.inquiry import Inquiry, question_under_condition, with_conditions
from qplan.scenario.evaluation.question import Question
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import variants_of

FIRST_EFFORT = 2**17  # events for one point, until a search finds that it needs more

# The most that an exact solve of one point may cost: while a search is exact, and once it has simulated.
_MOST_COST_WHILE_EXACT, _MOST_COST_ONCE_SIMULATED = 5.0, 0.2
# The allowance for improving on a feasible point: this share of the budget, and at least this many events.
_SHARE_TO_IMPROVE, _LEAST_TO_IMPROVE = 1 / 12, 2**24
_TO_MAKE_SURE = 3  # times that allowance, to rule out the remaining points of a search on several settings
_EFFORT_ON_AIM = 2**22  # events, to sharpen the aim at a feasible point
_EFFORT_ON_ANSWER = 2**21  # events for the final result; eight times as many if metrics were asked for


class Evaluator(ABC):
    """Gives and keeps the trials of a search. The default methods suit answers that are all exact."""

    catalog: Catalog
    demands: tuple[Demand, ...]
    can_overload: bool
    first_effort: float = math.inf
    precision = 0.0  # of simulations
    events = 0  # that were simulated in all
    budget = math.inf  # of events, for one point

    def __init__(self, paths: Sequence[str], progress: Progress | None) -> None:
        self.paths, self._progress = tuple(paths), progress
        self.tried: dict[Point, Trial] = {}
        self.wanted: tuple[str, ...] = ()  # the metrics that each trial must have
        self.shown: tuple[str, ...] = ()  # and those that it has if they are cheap
        self.shown_if_simulated: tuple[str, ...] = ()
        self.aim: str | None = None
        self.rejected: set[Point] = set()  # by their whole result, after a shorter run had met the targets

    @abstractmethod
    def _look(self, point: Point, demands: Sequence[Demand], effort: float) -> Trial: ...

    @abstractmethod
    def at(self, point: Point) -> Scenario: ...

    @abstractmethod
    def with_settings(self, settings: dict[str, float], point: Point) -> Evaluator:
        """The same for a scenario that differs in these other settings, starting at this point."""

    @abstractmethod
    def answer(self, point: Point) -> Result:
        """The whole result."""

    def confirmed(self, point: Point) -> Result | None:
        """The whole result at a point that a search has chosen. None if it does not bear the choice out."""
        if (result := self.answer(point)).status is Status.OK:
            return result
        self.tried[point] = Trial(point, self.demands, tuple(each for _, each in result.variants))
        self.rejected.add(point)
        return None

    def judge(
        self, point: Point, demands: Sequence[Demand] | None = None, effort: float | None = None
    ) -> Trial:
        """The trial at a point, run until these demands are met, or one is missed, or the effort is spent."""
        demands, effort = self.demands if demands is None else demands, effort or self.first_effort
        if point not in self.tried or self.can_learn(point, demands, effort):
            self.tried[point] = self._look(point, demands, effort)
            if self._progress:
                self._progress(len(self.tried), len(self.tried) + 3)
        return self.tried[point]

    def can_learn(self, point: Point, demands: Sequence[Demand], effort: float) -> bool:
        return False

    def exact_at(self, point: Point) -> Trial | None:
        """The trial at a point that is not worth a simulation. None if it has no answer without one."""
        return trial if (trial := self.judge(point)).result else None

    def exact_values(self, point: Point, name: str) -> list[float | None] | None:
        """One metric in each variant, if it can be had without simulating."""
        return None

    def model_at(self, point: Point) -> Model | None:
        return None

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

    @property
    def simulated(self) -> bool:
        return self.events > 0


class ScenarioEvaluator(Evaluator):
    """A scenario with its conditions. Simulations use the same random numbers at every point."""

    def __init__(
        self,
        scenario: Scenario,
        paths: Sequence[str],
        start: Point,
        question: Question,
        progress: Progress | None,
    ) -> None:
        super().__init__(paths, progress)
        self.scenario, self._question = scenario, question
        variants = variants_of(self.at(start))
        self.catalog = variants[0].scenario.checked.catalog
        self.demands = tuple(
            Demand(target, index, variant.condition)
            for index, variant in enumerate(variants)
            for target in variant.scenario.checked.targets
        )
        self.can_overload = len(variants) > 1 or variants[0].scenario.checked.model.can_overload
        self.first_effort, self.precision = FIRST_EFFORT, question.sampling.precision
        self.budget = question.sampling.budget
        self._inquiries: dict[Point, list[Inquiry]] = {}
        self._warm_ups: dict[Point, float] = {}
        self._never_exact: set[str] = set()
        for name in question.metrics:
            self.catalog.find(name)

    def at(self, point: Point) -> Scenario:
        return self.scenario.with_settings(dict(zip(self.paths, point, strict=True)))

    def with_settings(self, settings: dict[str, float], point: Point) -> ScenarioEvaluator:
        return type(self)(self.scenario.with_settings(settings), self.paths, point, self._question, None)

    def model_at(self, point: Point) -> Model:
        return self.at(point).checked.model

    def _inquiries_at(self, point: Point) -> list[Inquiry]:
        if point not in self._inquiries:
            self._inquiries[point] = [
                Inquiry(each, self._question, for_search=True) for each in variants_of(self.at(point))
            ]
        return self._inquiries[point]

    def _glance_at(self, inquiry: Inquiry) -> Question:
        """The question, cut down to the metrics that the search needs."""

        def own(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                name for name in names if not (inquiry.variant.condition and self.catalog.find(name).derive)
            )

        return replace(
            self._question,
            metrics=own(self.wanted),
            if_cheap=own(self.shown + self.shown_if_simulated * (not inquiry.may_be_exact)),
            defaults=False,
            distributions=False,
            joint=None,
        )

    def _exact(self, inquiry: Inquiry) -> Result | None:
        most_cost = _MOST_COST_ONCE_SIMULATED if self.simulated else _MOST_COST_WHILE_EXACT
        return inquiry.exact(self._glance_at(inquiry), most_cost)

    def _look(self, point: Point, demands: Sequence[Demand], effort: float) -> Trial:
        inquiries = self._inquiries_at(point)
        trial = self.tried.get(point) or Trial(point, self.demands, (None,) * len(inquiries))
        for index in self._order_of_looking(len(inquiries)):
            inquiry = inquiries[index]
            if trial.verdict(demands, stability=False) is Verdict.MISSED and not inquiry.may_be_exact:
                continue
            try:
                result = trial.results[index] if inquiry.may_be_exact else None
                result = result or self._exact(inquiry)
                own = [demand for demand in demands if demand.variant == index]
                result = result or self._simulate(point, inquiry, own, effort)
            except NoAnswerError as failure:
                trial, result = replace(trial, failure=failure), None
            trial = replace(trial, results=(*trial.results[:index], result, *trial.results[index + 1 :]))
        return trial

    def _order_of_looking(self, variants: int) -> list[int]:
        """The order of the variants. One miss settles a point, so those that missed most often go first."""
        if len(self.paths) == 1 or not any(trial.feasible for trial in self.tried.values()):
            return list(range(variants))
        misses = Counter(
            index
            for trial in self.tried.values()
            for index, result in enumerate(trial.results)
            if result and result.status is Status.MISSED
        )
        return sorted(range(variants), key=lambda index: -misses[index])

    def _simulate(
        self, point: Point, inquiry: Inquiry, demands: list[Demand], effort: float
    ) -> Result | None:
        """None if even the shortest run takes more effort, as it does near overload."""
        run = inquiry.simulated
        self._note_warm_up(point, run.experiment.least_events)
        before = run.experiment.events
        if not (before or run.experiment.is_worth_starting(max(effort, self.first_effort))):
            return None
        with inquiry.locating():
            run.decide(_own_targets(inquiry, demands), effort)
            result = inquiry.simulated_result(self._glance_at(inquiry))
            if self.aim and not inquiry.variant.condition and not result.exit_status:
                run.sharpen(self._question, _EFFORT_ON_AIM, [self.catalog.find(self.aim)])
                result = inquiry.simulated_result(self._glance_at(inquiry))
        self.events += run.experiment.events - before
        return result

    def _note_warm_up(self, point: Point, least_events: float) -> None:
        """Raises the first effort to cover the shortest run, once no much cheaper point seems to exist.

        The sign of that is that the two cheapest points so far cost about the same.
        """
        self._warm_ups[point] = max(least_events, self._warm_ups.get(point, 0.0))
        cheapest = sorted(self._warm_ups.values())[:2]
        if len(cheapest) == 2 and cheapest[1] <= 2 * cheapest[0]:
            self.first_effort = max(self.first_effort, 1.5 * cheapest[1])

    def can_learn(self, point: Point, demands: Sequence[Demand], effort: float) -> bool:
        trial = self.tried[point]
        is_open = trial.verdict(demands, stability=False) is Verdict.UNDECIDED
        if trial.failure or point in self.rejected or not is_open:
            return False
        return any(
            not inquiry.may_be_exact
            and inquiry.simulated.can_decide(
                _own_targets(inquiry, [each for each in demands if each.variant == index]),
                max(effort, self.first_effort * (trial.results[index] is None)),
            )
            for index, inquiry in enumerate(self._inquiries_at(point))
        )

    def exact_at(self, point: Point) -> Trial | None:
        if point not in self.tried:
            with suppress(NoAnswerError):
                results = tuple(map(self._exact, self._inquiries_at(point)))
                if None not in results:
                    self.tried[point] = Trial(point, self.demands, results)
        return trial if (trial := self.tried.get(point)) and trial.result else None

    def exact_values(self, point: Point, name: str) -> list[float | None] | None:
        if name not in self._never_exact and self._inquiries_at(point)[0].method != "simulate":
            question = Question((name,), defaults=False, method="exact")
            with suppress(NoAnswerError):
                bare = [
                    each._replace(scenario=each.scenario.without_targets())
                    for each in variants_of(self.at(point))
                ]
                return [Inquiry(each, question).answer().metrics.get(name) for each in bare]
        self._never_exact.add(name)
        return None

    def answer(self, point: Point) -> Result:
        first, *others = self._inquiries_at(point)
        effort = _EFFORT_ON_ANSWER * (8 if self._question.metrics else 1)
        under_condition = question_under_condition(self._question, first.variant.scenario)
        return with_conditions(
            first.answer(effort=effort), [each.answer(under_condition, effort / 4) for each in others]
        )


def _own_targets(inquiry: Inquiry, demands: Sequence[Demand]) -> list[Target]:
    """A demand's target is that of the first point, and a metric such as `cost` belongs to its point."""
    texts = {demand.target.text for demand in demands}
    return [target for target in inquiry.targets if target.text in texts]
