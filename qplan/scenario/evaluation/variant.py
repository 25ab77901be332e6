"""Answering a scenario: exactly where that can be done, and else by a simulation that can go on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

from qplan.core.errors import AccuracyError, NoAnswerError, NoExactMethodError, QplanError
from qplan.core.findings.answers import NoneLeft, Simulated
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result, Status
from qplan.scenario.evaluation.provisos import Answering, add_provisos
from qplan.scenario.evaluation.question import Question
from qplan.scenario.evaluation.reading import estimate_of, fill_result, worth_checking
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target
from qplan.scenario.variants import Variant, variants_of

if TYPE_CHECKING:
    from qplan.scenario.evaluation.simulation import Simulation

Reading = TypeVar("Reading")

_WORST_FIRST = (Status.UNSTABLE, Status.MISSED, Status.UNDECIDED, Status.OK)
_EFFORT_ON_AIM = 2**22  # events, to sharpen a search's aim at a feasible point


def evaluate(scenario: Scenario, question: Question) -> Result:
    """As written, and under each of its conditions."""
    result = with_conditions([each.answer() for each in evaluations_of(scenario, question)])
    if not question.trusts_logs:
        add_provisos(result, scenario, for_targets(question), in_full=question.defaults)
    return result


def for_targets(question: Question) -> Answering:
    """Answers any scenario for its targets alone, with its logs as they are read."""
    brief = replace(question.briefly(), metrics=(), sharp_targets=False, trusts_logs=True)
    return partial(evaluate, question=brief)


def evaluations_of(scenario: Scenario, question: Question, for_search: bool = False) -> list[Evaluation]:
    """One for each variant. The cost, and the whole laws, are asked only of the scenario as written."""
    first, *others = variants_of(scenario)
    metrics = [name for name in question.metrics if not scenario.checked.catalog.find(name).derive]
    shorter = replace(
        question, metrics=tuple(metrics), if_cheap=(), sharp_targets=False, distributions=False, joint=None
    )
    return [
        Evaluation(first, question, for_search),
        *(Evaluation(each, shorter, for_search) for each in others),
    ]


def with_conditions(results: list[Result]) -> Result:
    """The first result, which holds the others and has the worst status of all."""
    result, *conditions = results
    if conditions:
        result.conditions, result.own_status = conditions, result.status
        result.status = min((each.status for each in results), key=_WORST_FIRST.index)
    return result


class Evaluation:
    """Evaluates one variant, exactly or by simulation. A run `for_search` starts as short as it can."""

    def __init__(self, variant: Variant, question: Question, for_search: bool = False) -> None:
        self.variant, self.question, self._for_search = variant, question, for_search
        self._checked = variant.scenario.checked
        self.targets = self._checked.targets
        self.method = question.method or self._checked.model.method or "auto"
        self._obstacle: NoAnswerError | None = None  # to an exact answer

    @property
    def may_be_exact(self) -> bool:
        return bool(self.variant.exhausted) or (self.method != "simulate" and self._obstacle is None)

    @contextmanager
    def _locating(self) -> Iterator[None]:
        try:
            yield
        except QplanError as error:
            raise self.variant.locate(error) from None

    @cached_property
    def simulation(self) -> Simulation:
        from qplan.scenario.evaluation.simulation import Simulation

        with self._locating():
            simulator = self._checked.model.simulator()
            return Simulation(simulator, self._checked.catalog, self.question.sampling, self._for_search)

    @property
    def events(self) -> int:
        return self.simulation.experiment.events

    def answer(self, effort: float = math.inf) -> Result:
        """Precise enough, as far as this many events allow, and with every target decided that can be."""
        if result := self.exact_result(self.question):
            return result
        with self._locating():
            self._check_worth_simulating()
            self.simulation.sharpen(self.question, effort)
            self.simulation.make_sure(self.targets, all_of_them=not self._for_search)
            if self.question.sharp_targets:
                self.simulation.sharpen_targets(self.targets)
            return self.simulation.described(self._simulated_result(self.question), self.question)

    def decide(self, question: Question, targets: Sequence[Target], effort: float, aim: str | None) -> Result:
        """Simulates until these targets are decided. If all targets are met, the `aim` is sharpened too."""
        with self._locating():
            self.simulation.decide(targets, effort)
            result = self._simulated_result(question)
            if aim and not result.exit_status:
                metric, cost = self._checked.catalog.find(aim), self._checked.cost
                metrics = [*cost.metrics.values()] if metric.derive and cost else [metric]
                self.simulation.sharpen(question, _EFFORT_ON_AIM, metrics)
                return self._simulated_result(question)
            return result

    def exact_result(self, question: Question, most_cost: float = math.inf) -> Result | None:
        """None if it must be simulated. So must what is inaccurate, and in a search what costs too much."""
        if self.variant.exhausted:
            return replace(self._blank(Status.UNSTABLE), findings=[NoneLeft(self.variant.exhausted)])
        return self._exactly(lambda solution: self._result(solution, solution, question), most_cost)

    def exact_value(self, name: str) -> float | None:
        """One metric, whatever the targets need. Raises NoAnswerError if it takes a simulation."""
        if self.variant.exhausted:
            return None
        estimate = estimate_of(self._checked.model.solve(), self._checked.catalog.find(name))
        return estimate.value if estimate.exists else None

    def inherit_obstacle(self, other: Evaluation) -> None:
        """Does not try to be exact where the other could not be, since finding that out can take long."""
        self._obstacle = self._obstacle or other._obstacle

    def read_run(self, read: Callable[[Solution], Reading], events: float) -> Reading:
        """What is read from the exact solution, or else from a run of this many events."""
        if (exact := self._exactly(read)) is not None:
            return exact
        with self._locating():
            self.simulation.experiment.run_for(events)
            return read(self.simulation.experiment.cautious)

    def answer_from_run(self, events: float) -> Result:
        """The exact result, or else that of a run of this many events, however precise that is."""
        if result := self.exact_result(self.question):
            return result
        result = self.read_run(lambda _: self._simulated_result(self.question), events)
        return self.simulation.described(result, self.question)

    def _exactly(self, read: Callable[[Solution], Reading], most_cost: float = math.inf) -> Reading | None:
        if not self.may_be_exact:
            return None
        model = self._checked.model
        with self._locating():
            try:
                if self.method != "exact" and most_cost < math.inf and model.solving_cost() > most_cost:
                    raise NoExactMethodError("an exact search would be slow; --method exact makes one")
                return read(model.solve())
            except (NoExactMethodError, AccuracyError) as error:
                if self.method == "exact":
                    raise
                self._obstacle = error.with_traceback(None)  # which would keep the solver's arrays alive
                return None

    def _simulated_result(self, question: Question) -> Result:
        """From the run as it stands."""
        experiment = self.simulation.experiment
        result = self._result(experiment.solution, experiment.cautious, question)
        if self._for_search:
            self.simulation.judge_cautiously(result, self.targets)
        return result

    def _result(self, solution: Solution, cautious: Solution, question: Question) -> Result:
        checked, result = self._checked, self._blank(Status.OK)
        result.warnings += checked.notices
        if self._obstacle:
            result.findings.append(Simulated(self._obstacle.faults[0]))
        targets = worth_checking(cautious, self.targets, question.defaults)
        fill_result(result, solution, checked.catalog, targets, question)
        checked.model.annotate(result, solution, complete=question.defaults)
        if question.defaults and result.exit_status:
            result.findings[:0] = self.variant.work_alone_misses()
        return result

    def _blank(self, status: Status) -> Result:
        scenario, time_unit = self.variant.scenario, self._checked.model.result_time_unit
        name = self.variant.condition or scenario.name
        return Result(name=name, model=scenario.model, status=status, time_unit=time_unit)

    def _check_worth_simulating(self) -> None:
        """If the exact answer was inaccurate and no run could answer either, the first refusal says more."""
        if not isinstance(self._obstacle, AccuracyError):
            return
        asked = map(self._checked.catalog.find, self.question.metrics)
        metrics = [*(target.metric for target in self.targets), *asked]
        if any((1 - metric.share) * self.question.sampling.budget < 1 for metric in metrics):
            raise self._obstacle
        try:
            _ = self.simulation
        except NoAnswerError:
            raise self._obstacle from None
