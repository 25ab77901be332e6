"""The best value of one setting or of several, and the growth that a plan survives."""

from __future__ import annotations

from dataclasses import replace

from qplan.core.errors import InputError, QplanError
from qplan.core.parallel import Progress
from qplan.core.result import Notice, Status
from qplan.planning import advice
from qplan.planning.axis import Range
from qplan.planning.goal import Goal, best_plan
from qplan.planning.plan import Plan
from qplan.planning.space import axis_of
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.samples import CONDITION, leave_undecided, rests_on_a_sample
from qplan.scenario.scenario import Scenario


def optimize(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None = None) -> Plan:
    """From a sample, the search takes the made-up traffic as given, and its choice gets that condition."""
    plan = _optimize(scenario, goal, replace(question, trusts_samples=True), progress)
    point = plan.optimum or {plan.setting: plan.reported}  # the file itself may lack the setting
    if plan.status is Status.OK and rests_on_a_sample(scenario.with_settings(point)):
        leave_undecided(plan)
        plan.summary.insert(1, f"That holds only {CONDITION}.")
    return plan


def _optimize(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None) -> Plan:
    try:
        plan = best_plan(scenario, goal, question, progress)
        if not plan.optimum:
            return plan
        at_optimum = scenario.with_settings(plan.optimum)
        if at_optimum.checked.logs and (goal.neighbours or goal.confidence):
            from qplan.planning.margin import with_other_days

            return with_other_days(plan, scenario, goal, question)
        if goal.confidence:
            raise InputError("--confidence is for a scenario whose arrivals are a log", "leave it out")
        return plan
    except QplanError as error:
        raise scenario.locate(error) from None


def headroom(
    scenario: Scenario, span: Range | None, question: Question, progress: Progress | None = None
) -> Plan:
    path = scenario.checked.model.growth
    now = axis_of(scenario, path, None).start
    plan = optimize(scenario, Goal(((path, span),), maximize=path, is_growth=True), question, progress)
    plan.details["growth"] = None
    if plan.optimum:
        plan.details["growth"] = growth = plan.optimum[path] / now - 1
        plan.summary[0] = advice.growth(plan, growth)
        if growth < 0:
            plan.warnings.append(Notice("no-headroom", "the targets are not met at today's traffic"))
    return plan
