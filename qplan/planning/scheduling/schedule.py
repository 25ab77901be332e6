"""From a scenario to its best schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError, NoAnswerError, QplanError, quote
from qplan.core.findings import Finding, schedules
from qplan.core.findings.answers import Measured
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status, TargetCheck, Verdict
from qplan.models.over_time import TimedModel
from qplan.planning.axes import lever_of, model_despite_gap
from qplan.planning.evaluator import Evaluator, Placing
from qplan.planning.ranges import Range, parse_range
from qplan.planning.scheduling.outcome import Schedule, SteadyPlan
from qplan.planning.scheduling.search import ScheduleSearch
from qplan.planning.scheduling.slack import Slacks
from qplan.planning.scheduling.steady import steady_plan
from qplan.planning.trial import Point
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.provisos import add_provisos
from qplan.scenario.evaluation.variant import for_targets
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of

# With no range, a count may reach this many times the highest first guess, plus this many more.
_MOST_TIMES, _MOST_MORE = 8, 50
_STEP_FROM_COLLAPSE = 1.03
_TOTALS = ("server_hours", "staff_hours", "cost")


def best_schedule(
    scenario: Scenario, path: str | None, span: Range | None, question: Question, progress: Progress | None
) -> Schedule:
    try:
        return _schedule(scenario, path, span, replace(question, trusts_logs=True), progress)
    except QplanError as error:
        raise scenario.locate(error) from None


def _schedule(
    scenario: Scenario, path: str | None, span: Range | None, question: Question, progress: Progress | None
) -> Schedule:
    model, path = _model_and_setting(scenario, path)
    timeline, place = model.cycle(), scenario.settings.place(path)
    edges, rates = timeline.edges, model.time_facts(timeline).arrival_rates
    rates = np.ones(len(edges) - 1) if rates is None else rates
    # The hours that the file's own schedule closes stay closed.
    is_open = timeline.by_interval(timeline.course(place, 1).planned) > 0
    least, most = (
        (0, None) if span is None else parse_range(span, scenario.settings.quantity(path), model.time_unit)
    )
    low, ones = np.maximum(rates > 0, int(least)) * is_open, (1,) * len(rates)
    # The targets are those of the leanest schedule, since a closed station can lose requests too.
    scheduled = scenario.for_schedule()
    evaluator = Evaluator(scheduled, _placing(scheduled, path, edges), _point(low), question, None)
    if not any(demand.metric.base for demand in evaluator.demands):
        hint = "add one such as `service_level >= 80%`"
        raise InputError("a schedule needs a target that each interval can meet", hint, ("targets",))
    slacks, too_slow = Slacks(evaluator, timeline, progress), evaluator.work_alone_misses([ones])
    steady = None if too_slow else steady_plan(evaluator.at(ones), path, question)
    start = _first_guess(evaluator.at(ones), path, rates) if steady is None else steady
    high = is_open * (_MOST_TIMES * start.max() + _MOST_MORE if most is None else max(int(most), 1))
    counts, is_met = np.clip(start, low, high), False
    if not too_slow:
        counts, is_met = _search(evaluator, slacks, start, low, high, np.diff(edges))
    result = evaluator.answer_from_runs(_point(counts), slacks.effort)
    if result.status is Status.UNDECIDED:
        message = "no schedule was shown to meet the targets in every interval, and not all were ruled out"
        raise NoAnswerError(message, "raise --budget")
    outcome = Schedule(**result.as_fields, setting=model.named(place), trials=slacks.trials)
    noun = path.rpartition(".")[2].lower()[:-1]
    if is_met and result.status is Status.OK:
        outcome.schedule = {"times": edges[:-1].tolist(), "values": counts.tolist()}
        if steady is not None:
            steady = steady * is_open
            compared = evaluator.answer_from_runs(_point(steady), slacks.effort)
            missed = np.flatnonzero(slacks.rough(steady, is_full=True).min(axis=0) < 0)
            outcome.interval_by_interval = SteadyPlan(steady.tolist(), missed.tolist(), compared)
        outcome.findings[:0] = _findings(outcome, counts, noun)
        chosen = evaluator.at(_point(counts))
        add_provisos(outcome, chosen, for_targets(question), in_full=True, choose=lambda _: None)
        if outcome.status is Status.OK:
            outcome.findings.insert(1, schedules.MetThroughout())
    else:
        outcome.status = Status.INFEASIBLE
        outcome.findings[:0] = _why_infeasible(outcome, counts, noun, is_open)
    if outcome.series:  # as planned, and not as an incident leaves it
        outcome.series[outcome.setting] = counts.astype(float).tolist()
        if outcome.shown_columns and outcome.setting not in outcome.shown_columns:
            outcome.shown_columns.insert(0, outcome.setting)
    return outcome


def _point(counts: Integers) -> Point:
    return tuple(counts.tolist())


def _timed_model(scenario: Scenario) -> TimedModel:
    assert isinstance(scenario.checked.model, TimedModel)
    return scenario.checked.model


def _placing(scenario: Scenario, path: str, edges: Floats) -> Placing:
    """A schedule is written as a plain list, unless that would change the intervals."""
    times = edges[:-1].tolist()
    is_plain = np.array_equal(
        _timed_model(scenario.with_settings({path: [1] * len(times)})).cycle().edges, edges
    )
    return lambda each, counts: each.with_settings(
        {path: list(counts) if is_plain else {"times": times, "values": list(counts)}}
    )


def _search(
    evaluator: Evaluator, slacks: Slacks, start: Integers, low: Integers, high: Integers, lengths: Floats
) -> tuple[Integers, bool]:
    """The best schedule, and whether it meets every target. Where it may collapse, `low` is raised."""
    while True:
        counts, is_met = ScheduleSearch(
            slacks.sure, slacks.rough, slacks.is_cheap, slacks.is_local, low, high, lengths
        ).run(start)
        start = counts.copy()
        while is_met and (intervals := list(_collapsing(evaluator.at(_point(start))))):
            if (start[intervals] == high[intervals]).all():
                return start, False
            start[intervals] = np.minimum(np.ceil(start[intervals] * _STEP_FROM_COLLAPSE), high[intervals])
        if (start == counts).all():
            return counts, is_met
        low = np.where(start > counts, start, low)


def _collapsing(scenario: Scenario) -> Iterator[int]:
    """The intervals that are not shown to meet a target on the time to a collapse."""
    for variant in variants_of(scenario):
        model = _timed_model(variant.scenario)
        for target in variant.scenario.checked.targets:
            if model.may_collapse and target.metric.from_model and target.limit > 0:
                for intervals, time in model.collapse_times(target.limit):
                    if target.check(time).verdict is not Verdict.MET:
                        yield from intervals


def _model_and_setting(scenario: Scenario, path: str | None) -> tuple[TimedModel, str]:
    if not issubclass(scenario.settings.model, TimedModel):
        raise InputError(f"the {scenario.model} model takes no schedule", "use queue, tokens or network")
    path = path or ("servers" if "servers" in scenario.settings.model.model_fields else None)
    model = model_despite_gap(scenario, path)
    assert isinstance(model, TimedModel)
    if path is None or scenario.settings.place(path) not in model.counts():
        problem = (
            f"{quote(path)} cannot follow a schedule" if path else "which setting is to follow a schedule?"
        )
        raise InputError(problem, f"give --vary with one of {', '.join(map(model.named, model.counts()))}")
    if not (model.timeline or any(each.varies or each.logged for each in model.loads().values())):
        raise InputError(
            "a schedule needs a load that varies", "use `arrivals: {type: forecast, ...}`, or `optimize`"
        )
    return model, path


def _first_guess(scenario: Scenario, path: str, rates: Floats) -> Integers:
    """By square-root staffing: in each interval, the load plus its square root.

    Halfin and Whitt, "Heavy-Traffic Limits for Queues with Many Exponential Servers", 1981.
    """
    lever = lever_of(scenario, scenario.checked.model, path)
    needed = ((lever and lever.start) or 1.0) * rates / rates.mean()
    return np.asarray(np.ceil(needed + np.sqrt(needed)).astype(int))


def _missed(result: Result) -> list[tuple[Result, TargetCheck]]:
    checks = [(each, check) for _, each in result.variants for check in each.targets]
    return [(each, check) for each, check in checks if check.verdict is Verdict.MISSED]


def _totals(result: Result) -> dict[str, float]:
    return {name: value for name in _TOTALS if (value := result.metrics.get(name)) is not None}


def _findings(outcome: Schedule, counts: Integers, noun: str) -> Iterator[Finding]:
    yield schedules.Staffing(noun, int(counts[counts > 0].min()), int(counts.max()), _totals(outcome))
    if steady := outcome.interval_by_interval:
        busy = int(np.count_nonzero(np.array((outcome.series or {}).get("arrivals", counts))))
        worst = next((Measured.of(each, check.metric) for each, check in _missed(steady.result)), None)
        yield schedules.BySteadyStates(noun, _totals(steady.result), len(steady.missed), busy, worst)


def _why_infeasible(outcome: Schedule, counts: Integers, noun: str, is_open: Array) -> Iterator[Finding]:
    yield schedules.NoSchedule(outcome.setting)
    if missed := [check for _, check in _missed(outcome)]:
        yield schedules.MostTried(noun, int(counts.max()), missed)
    if not is_open.all():
        yield schedules.Closed(int((~is_open).sum()))
