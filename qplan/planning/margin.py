"""Adds to a plan from a log how it would fare on other days, and a margin if one was asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from qplan.core.errors import InputError
from qplan.core.fields.display import show
from qplan.core.result import Status, Unit
from qplan.planning.goal import Goal, best_plan
from qplan.planning.other_days import OtherDays, describe_mix
from qplan.planning.plan import Plan
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario


def with_other_days(plan: Plan, scenario: Scenario, goal: Goal, question: Question) -> Plan:
    at_optimum = scenario.with_settings(plan.optimum or {})
    log = at_optimum.checked.logs[0].log
    brief = replace(question, defaults=False, distributions=False, joint=None, if_cheap=())
    axis = goal.axes(scenario)[0]

    def status(other: Scenario) -> Status:
        return evaluate(other, brief).status

    if len(goal.varied) > 1 or goal.aim not in (None, axis.path) or not (axis.lever or goal.aim):
        if goal.confidence:
            raise InputError(
                "--confidence needs one setting, and the least or the most of it", "fix the others"
            )
        describe_mix(plan, at_optimum, log, status)
        return plan
    wants_most = bool(goal.maximize) if goal.aim else bool(axis.lever and axis.lever.wants == "most")
    days = OtherDays(
        scenario,
        log,
        axis,
        partial(best_plan, goal=replace(goal, neighbours=0), question=brief),
        status,
        wants_most,
    )
    if goal.confidence:
        plan = _with_margin(plan, days.with_margin(goal.confidence), scenario, goal, question, wants_most)
    if plan.optimum:
        days.describe(plan)
    return plan


def _with_margin(
    plain: Plan, value: float, scenario: Scenario, goal: Goal, question: Question, wants_most: bool
) -> Plan:
    """The best value at or past this one that also meets the targets in the log itself."""
    (axis,), share = goal.axes(scenario), show(goal.confidence, Unit.SHARE)
    value = min(value, plain.reported) if wants_most else max(value, plain.reported)
    ends = [end for span in plain.feasible for end in span if end is not None]
    span = (min([*ends, value]), value) if wants_most else (value, max([*ends, value]))
    plan = plain
    if math.isfinite(value) and value != plain.reported:
        plan = best_plan(scenario, replace(goal, varied=((axis.path, span),)), question)
        plan.evaluated = sorted(
            {row.point[axis.path]: row for row in (*plain.evaluated, *plan.evaluated)}.values(),
            key=lambda row: row.point[axis.path],
        )
    alone = f"This log alone is served by {axis.text(plain.reported)}."
    if plan.optimum and math.isfinite(value):
        plan.summary[1:2] = [f"That is enough in {share} of logs like this one. {alone}"]
        plan.summary = [line for line in plan.summary if not line.startswith("Feasible")]
        plan.feasible, plan.binding = plain.feasible, plan.binding if plan is plain else ["confidence"]
    else:
        plan.status, plan.optimum = Status.INFEASIBLE, None
        plan.summary = [
            f"No value of {axis.path} that was tried is enough in {share} of logs like this one.",
            alone,
        ]
    plan.details["confidence"] = {"share": goal.confidence, "without": plain.reported}
    return plan
