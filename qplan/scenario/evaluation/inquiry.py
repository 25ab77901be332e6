"""Answering a scenario: exactly where that can be done, and else by a simulation that can go on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from qplan.core.errors import AccuracyError, NoAnswerError, NoExactMethodError, QplanError
from qplan.core.findings.unconverted import collect_summary
from qplan.core.metrics.solution import Solution
from qplan.core.result import Notice, Result, Status
from qplan.scenario.evaluation.question import Question
from qplan.scenario.evaluation.reading import fill_result, worth_checking
from qplan.scenario.evaluation.samples import CONDITION, leave_undecided, rests_on_a_sample
from qplan.scenario.evaluation.work_alone import too_slow
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import Variant, variants_of

if TYPE_CHECKING:
    from qplan.scenario.evaluation.simulated import Simulated

Reading = TypeVar("Reading")

_WORST_FIRST = (Status.UNSTABLE, Status.MISSED, Status.UNDECIDED, Status.OK)


def evaluate(scenario: Scenario, question: Question) -> Result:
    """As written, and under each of its conditions."""
    first, *others = (Inquiry(variant, question) for variant in variants_of(scenario))
    return with_conditions(
        first.answer(), [each.answer(question_under_condition(question, scenario)) for each in others]
    )


def question_under_condition(question: Question, scenario: Scenario) -> Question:
    """The cost, and the whole laws, are those of the scenario as written."""
    own = [name for name in question.metrics if not scenario.checked.catalog.find(name).derive]
    return replace(
        question, metrics=tuple(own), if_cheap=(), sharp_targets=False, distributions=False, joint=None
    )


def with_conditions(result: Result, conditions: list[Result]) -> Result:
    if conditions:
        result.conditions, result.own_status = conditions, result.status
        result.status = min((each.status for each in (result, *conditions)), key=_WORST_FIRST.index)
    return result


class Inquiry:
    """Into one scenario as written, or under one condition."""

    def __init__(self, variant: Variant, question: Question, for_search: bool = False) -> None:
        self.variant, self._question, self._for_search = variant, question, for_search
        checked = variant.scenario.checked
        for name in question.metrics if not variant.condition else ():
            checked.catalog.find(name)
        self.method = question.method or checked.model.method or question.fallback_method
        self._notices = list(checked.notices)
        self._simulated: Simulated | None = None
        self._inaccuracy: AccuracyError | None = None  # of the exact answer, if that is why it is simulated
        self.may_be_exact = self.method != "simulate" or bool(variant.exhausted)

    @contextmanager
    def locating(self) -> Iterator[None]:
        try:
            yield
        except QplanError as error:
            raise self.variant.locate(error) from None

    def read(self, solution: Solution, question: Question, targets: Sequence[Target]) -> Result:
        checked = self.variant.scenario.checked
        result = self._blank(Status.OK)
        result.warnings += self._notices
        fill_result(result, solution, checked.catalog, targets, question)
        collect_summary(result, lambda: checked.model.annotate(result, solution, complete=question.defaults))
        if question.defaults and result.exit_status:
            result.summary[:0] = too_slow(checked.model, targets)
        if result.targets and not self._question.trusts_samples and rests_on_a_sample(self.variant.scenario):
            if result.status is Status.OK:
                result.summary[:0] = [f"The targets hold only {CONDITION}."]
            leave_undecided(result)
        return result

    def _blank(self, status: Status) -> Result:
        scenario = self.variant.scenario
        name, time_unit = self.variant.condition or scenario.name, scenario.checked.model.result_time_unit
        return Result(name=name, model=scenario.model, status=status, time_unit=time_unit)

    def exact(self, question: Question, most_cost: float = math.inf) -> Result | None:
        """None if it must be simulated. So must what is inaccurate, and in a search what costs too much."""
        if self.variant.exhausted:
            return replace(self._blank(Status.UNSTABLE), summary=[f"No {self.variant.exhausted} are left."])

        def read(solution: Solution) -> Result:
            return self.read(solution, question, worth_checking(solution, self.targets, question.defaults))

        return self.exactly(read, most_cost)

    def exactly(self, read: Callable[[Solution], Reading], most_cost: float = math.inf) -> Reading | None:
        """What is read from the exact solution; None if that cannot be done."""
        if not self.may_be_exact:
            return None
        model = self.variant.scenario.checked.model
        with self.locating():
            try:
                if self.method != "exact" and most_cost < math.inf and model.solving_cost() > most_cost:
                    raise NoExactMethodError("an exact search would be slow; --method exact makes one")
                return read(model.solve())
            except (NoExactMethodError, AccuracyError) as error:
                if self.method == "exact":
                    raise
                self._notices.append(Notice("simulated", f"simulated, because {error.faults[0].headline}"))
                self.may_be_exact = False
                self._inaccuracy = error if isinstance(error, AccuracyError) else None
                return None

    @property
    def simulated(self) -> Simulated:
        if self._simulated is None:
            from qplan.scenario.evaluation.simulated import Simulated

            checked = self.variant.scenario.checked
            with self.locating():
                simulator = checked.model.simulator()
                self._simulated = Simulated(
                    simulator, checked.catalog, self._question.sampling, self._for_search
                )
        return self._simulated

    @property
    def targets(self) -> Sequence[Target]:
        return self.variant.scenario.checked.targets

    def simulated_result(self, question: Question) -> Result:
        """From the run as it stands."""
        with self.locating():
            experiment = self.simulated.experiment
            targets = worth_checking(experiment.cautious, self.targets, question.defaults)
            result = self.read(experiment.solution, question, targets)
            if self._for_search:
                self.simulated.judge_cautiously(result, targets)
            return result

    def _check_worth_simulating(self, question: Question) -> None:
        """If no run could answer either, the exact solver's refusal says more."""
        if self._inaccuracy is None:
            return
        catalog = self.variant.scenario.checked.catalog
        metrics = [*(target.metric for target in self.targets), *map(catalog.find, question.metrics)]
        if any((1 - metric.share) * question.sampling.budget < 1 for metric in metrics):
            raise self._inaccuracy
        try:
            _ = self.simulated
        except NoAnswerError:
            raise self._inaccuracy from None

    def answer(self, question: Question | None = None, effort: float = math.inf) -> Result:
        """Precise enough, as far as this many events allow, and with every target decided that can be."""
        question = question or self._question
        if result := self.exact(question):
            return result
        with self.locating():
            self._check_worth_simulating(question)
            self.simulated.sharpen(question, effort)
            self.simulated.decide(self.targets, all_of_them=not self._for_search)
            if question.sharp_targets:
                self.simulated.sharpen_targets(self.targets)
        result = self.simulated_result(question)
        self.simulated.describe(result, question)
        return result
