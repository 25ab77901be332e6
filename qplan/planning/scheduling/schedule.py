"""`qplan schedule`."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError, NoAnswerError, QplanError, quote
from qplan.core.fields.display import counted, joined, show
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status, Unit, Verdict
from qplan.models.over_time import TimedModel
from qplan.planning.axis import Range
from qplan.planning.ranges import parse_range
from qplan.planning.remedies import sentences_on_work_alone
from qplan.planning.scheduling.judge import Judge
from qplan.planning.scheduling.outcome import Schedule, SteadyPlan
from qplan.planning.scheduling.steady import steady_plan
from qplan.planning.search.schedule import ScheduleSearch
from qplan.planning.space import lever_of, model_despite_gap, range_text
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.samples import CONDITION, leave_undecided, rests_on_a_sample
from qplan.scenario.scenario import Scenario

# With no range, a count may reach this many times the highest first guess, plus this many more.
_MOST_TIMES, _MOST_MORE = 8, 50
_STEP_FROM_COLLAPSE = 1.03


def best_schedule(
    scenario: Scenario,
    path: str | None,
    span: Range | None,
    question: Question,
    progress: Progress | None = None,
) -> Schedule:
    try:
        model, path = _model_and_setting(scenario, path)
        return _schedule(scenario, model, path, span, replace(question, trusts_samples=True), progress)
    except QplanError as error:
        raise scenario.locate(error) from None


def _schedule(
    scenario: Scenario,
    model: TimedModel,
    path: str,
    span: Range | None,
    question: Question,
    progress: Progress | None,
) -> Schedule:
    timeline, place = model.cycle(), scenario.place_of(path)
    edges, rates = timeline.edges, model.time_facts(timeline).arrival_rates
    rates = np.ones(len(edges) - 1) if rates is None else rates
    # The hours that the file's own schedule closes stay closed.
    is_open = timeline.by_interval(timeline.course(place, 1).planned) > 0
    least, most = (
        (0, None)
        if span is None
        else parse_range(range_text(span), scenario.quantity_at(path), model.time_unit)
    )
    low = np.maximum(rates > 0, int(least)) * is_open
    judge = Judge(scenario, path, timeline, low, question, progress)
    ones = np.ones(len(rates), dtype=int)
    too_slow = sentences_on_work_alone(judge.scenario_with(ones))
    steady = None if too_slow else steady_plan(judge.scenario_with(ones), path, question)
    start = _first_guess(scenario, judge.model_with(ones), path, rates) if steady is None else steady
    high = is_open * (_MOST_TIMES * start.max() + _MOST_MORE if most is None else max(int(most), 1))
    counts, is_met = (
        (np.clip(start, low, high), False) if too_slow else _search(judge, start, low, high, np.diff(edges))
    )
    result = judge.answer(counts, question)
    if result.status is Status.UNDECIDED:
        message = "no schedule was shown to meet the targets in every interval, and not all were ruled out"
        raise NoAnswerError(message, "raise --budget")
    is_met = is_met and result.status is Status.OK
    outcome = Schedule(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        setting=model.named(place),
        schedule={"times": edges[:-1].tolist(), "values": counts.tolist()} if is_met else None,
        interval_by_interval=_compared(judge, steady * is_open, question)
        if is_met and steady is not None
        else None,
        trials=judge.trials,
    )
    outcome.status = Status.OK if is_met else Status.INFEASIBLE
    if is_met and rests_on_a_sample(judge.scenario_with(counts)):
        leave_undecided(outcome)
    if outcome.series:  # as planned, and not as an incident leaves it
        outcome.series[outcome.setting] = counts.astype(float).tolist()
        if outcome.shown_columns and outcome.setting not in outcome.shown_columns:
            outcome.shown_columns.insert(0, outcome.setting)
    outcome.summary[:0] = _advice(outcome, counts, path.rpartition(".")[2].lower(), is_open)
    return outcome


def _search(
    judge: Judge, start: Integers, low: Integers, high: Integers, lengths: Floats
) -> tuple[Integers, bool]:
    """The best schedule, and whether it meets every target. Where it may collapse, `low` is raised."""
    while True:
        counts, is_met = ScheduleSearch(judge.slack, judge.rough_slack, low, high, lengths).run(start)
        start = counts.copy()
        while is_met and (intervals := judge.collapsing(start)):
            if (start[intervals] == high[intervals]).all():
                return start, False
            start[intervals] = np.minimum(np.ceil(start[intervals] * _STEP_FROM_COLLAPSE), high[intervals])
        if (start == counts).all():
            return counts, is_met
        low = np.where(start > counts, start, low)


def _model_and_setting(scenario: Scenario, path: str | None) -> tuple[TimedModel, str]:
    if not issubclass(scenario.model_class, TimedModel):
        raise InputError(f"the {scenario.model} model takes no schedule", "use queue, tokens or network")
    path = path or ("servers" if "servers" in scenario.model_class.model_fields else None)
    model = model_despite_gap(scenario, path)
    assert isinstance(model, TimedModel)
    if path is None or scenario.place_of(path) not in model.counts():
        problem = (
            f"{quote(path)} cannot follow a schedule" if path else "which setting is to follow a schedule?"
        )
        raise InputError(problem, f"give --vary with one of {', '.join(map(model.named, model.counts()))}")
    if not (model.timeline or any(each.varies or each.logged for each in model.loads().values())):
        raise InputError(
            "a schedule needs a load that varies", "use `arrivals: {type: forecast, ...}`, or `optimize`"
        )
    return model, path


def _first_guess(scenario: Scenario, model: TimedModel, path: str, rates: Floats) -> Integers:
    """By square-root staffing: in each interval, the load plus its square root.

    Halfin and Whitt, "Heavy-Traffic Limits for Queues with Many Exponential Servers", 1981.
    """
    lever = lever_of(scenario, model, path)
    needed = ((lever and lever.start) or 1.0) * rates / rates.mean()
    return np.asarray(np.ceil(needed + np.sqrt(needed)).astype(int))


def _compared(judge: Judge, counts: Integers, question: Question) -> SteadyPlan:
    result = judge.answer(counts, replace(question, distributions=False, joint=None))
    return SteadyPlan(counts.tolist(), judge.missed(counts), result)


def _advice(outcome: Schedule, counts: Integers, plural: str, is_open: Array) -> list[str]:
    if outcome.schedule is None:
        missed = [
            check.wording
            for _, each in outcome.variants
            for check in each.targets
            if check.verdict is Verdict.MISSED
        ]
        with_most = f"With up to {counts.max():,} {plural}, it misses {joined(list(dict.fromkeys(missed)))}."
        closed = f"The file's own schedule closes {counted(int((~is_open).sum()), 'interval')}."
        return [
            f"No schedule of {outcome.setting} meets every target in every interval.",
            *([with_most] if missed else []),
            *([] if is_open.all() else [closed]),
        ]
    fewest, most = int(counts[counts > 0].min()), counted(int(counts.max()), plural[:-1])
    span = most if fewest == counts.max() else f"{fewest:,} to {most}"
    lines = [f"Use {span}: {_totals(outcome, plural)}."]
    if outcome.status is Status.OK:
        lines.append("Every target is met in every interval, with the backlog carried over.")
    elif outcome.status is Status.UNDECIDED:
        lines.append(f"That meets the targets only {CONDITION}.")
    if steady := outcome.interval_by_interval:
        arrivals = np.array((outcome.series or {}).get("arrivals", counts))
        misses = (
            f"miss a target in {len(steady.missed)} of"
            f" {counted(int(np.count_nonzero(arrivals)), 'interval')}{_at_worst(steady.result)}"
        )
        fate = misses if steady.missed else "meet the targets too"
        lines.append(
            f"Sizing each interval as a steady state would take {_totals(steady.result, plural)}, and {fate}."
        )
    return lines


def _totals(result: Result, plural: str) -> str:
    wordings = {
        "server_hours": f"{{}} {plural[:-1]} hours",
        "staff_hours": "{} staff hours",
        "cost": "a cost of {}",
    }
    known = {name: value for name in wordings if (value := result.metrics.get(name)) is not None}
    return joined(
        [wordings[name].format(show(value, Unit.NUMBER, digits=6)) for name, value in known.items()]
    )


def _at_worst(result: Result) -> str:
    missed = (
        (each, check)
        for _, each in result.variants
        for check in each.targets
        if check.verdict is Verdict.MISSED
    )
    for each, check in missed:
        return f" ({check.metric} is {show(check.value, each.labels[check.metric].unit, each.time_unit, 3)})"
    return ""
