"""The best value of one setting or of several, and the growth that a plan survives."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.errors import InputError, QplanError
from qplan.core.findings import Finding
from qplan.core.findings.plans import Growth, Headline, NoHeadroom
from qplan.core.parallel import Progress
from qplan.core.result import Status
from qplan.planning.autoscalers import add_advice, with_usual_search
from qplan.planning.axes import axis_of
from qplan.planning.axis import Axis
from qplan.planning.evaluator import Evaluator, on_paths
from qplan.planning.goal import Goal
from qplan.planning.growth import grown
from qplan.planning.joint.mix import best_mix
from qplan.planning.plan import Plan
from qplan.planning.ranges import Range
from qplan.planning.single.choice import choose
from qplan.scenario.cost import COST
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.provisos import add_provisos
from qplan.scenario.evaluation.variant import for_targets
from qplan.scenario.scenario import Scenario

_SHEDDING = ("limit", "waiting_room")


def optimize(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None = None) -> Plan:
    question = replace(question, trusts_logs=True)
    has_own_cost = scenario.setting(COST) is not None
    try:
        scenario, goal = with_usual_search(scenario, goal)
        plan = best_plan(scenario, goal, question, progress)
        has_log = plan.optimum and scenario.with_settings(plan.optimum).checked.logs
        if has_log and (goal.neighbours or goal.confidence):
            from qplan.planning.other_days import with_other_days

            plan = with_other_days(plan, scenario, goal, question, best_plan)
        elif plan.optimum and goal.confidence:
            raise InputError("--confidence is for a scenario whose arrivals are a log", "leave it out")
        if plan.optimum and goal.neighbours and not goal.is_growth:
            add_advice(plan, scenario, goal, question, has_own_cost)
    except QplanError as error:
        raise scenario.locate(error) from None
    if plan.status is Status.OK:
        chosen = scenario.with_settings(plan.point)
        if goal.is_growth:
            chosen = grown(plan.setting, scenario, (plan.reported,))
        choose = partial(_headline, scenario, goal, question)
        add_provisos(plan, chosen, for_targets(question), in_full=True, choose=choose)
    return plan


def _headline(scenario: Scenario, goal: Goal, question: Question, reread: Scenario) -> Finding | None:
    """Of the same search, with the logs as `reread` has them."""
    plan = best_plan(scenario.seeing_logs_as_in(reread), replace(goal, neighbours=0), question)
    return next((each for each in plan.findings if isinstance(each, Headline)), None)


def best_plan(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None = None) -> Plan:
    """The search alone."""
    if len(goal.varied) > 1:
        return best_mix(scenario, goal, question, progress)
    (axis,) = goal.axes(scenario)
    place = partial(grown, axis.path) if goal.is_growth else on_paths(axis.path)
    evaluator = Evaluator(scenario, place, (axis.start,), question, progress)
    if not goal.aim:
        _check_shedding(evaluator, axis)
    return choose(evaluator, axis, goal)


def _check_shedding(evaluator: Evaluator, axis: Axis) -> None:
    """The surest way to recover is to turn everybody away, and no share of failures suits every incident."""
    named = {(each.metric.base or each.metric).name for each in evaluator.demands if not each.condition}
    if axis.path.rpartition(".")[2].lower() not in _SHEDDING or "recovery_probability" not in named:
        return
    for failure in evaluator.model.failures():
        if not (failure.is_counted_by(named) or named & set(failure.totals)):
            message = f"the least {axis.path} recovers by turning nearly everybody away"
            raise InputError(message, f"say how many may fail, as in `{failure.metric} <= 20%`", ("targets",))


def headroom(
    scenario: Scenario, span: Range | None, question: Question, progress: Progress | None = None
) -> Plan:
    path = scenario.checked.model.growth
    today = axis_of(scenario, path, None)
    plan = optimize(scenario, Goal(((path, span),), maximize=path, is_growth=True), question, progress)
    plan.details["growth"] = None
    if plan.optimum:
        plan.details["growth"] = growth = plan.reported / today.start - 1
        plan.replace_findings(Headline, Growth(today.label, plan.reported, growth))
        if growth < 0:
            plan.findings.append(NoHeadroom())
    return plan
