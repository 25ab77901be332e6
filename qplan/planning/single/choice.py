"""From the feasible values of one setting to the best of them, as a plan."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from qplan.core.errors import InputError, NoAnswerError
from qplan.core.fields.display import shown
from qplan.core.findings import Caveat, plans
from qplan.core.findings.answers import WorkAloneMisses
from qplan.core.findings.autoscalers import WhyMissed
from qplan.core.findings.logs import WhatLimits
from qplan.core.findings.values import OfMetrics, Unknowable
from qplan.core.result import Label, Result, Status
from qplan.planning.axis import Axis, Span
from qplan.planning.evaluator import Evaluator
from qplan.planning.goal import MAX_LISTED, NEIGHBOURS, Goal
from qplan.planning.plan import Evaluated, Plan, bound_under
from qplan.planning.single import explanation
from qplan.planning.single.ordered import search
from qplan.planning.single.remedies import remedies
from qplan.planning.single.trials import FeasibleSet, Trials
from qplan.planning.trial import LOAD, Trial

_REFINEMENTS = 24  # halvings around the best value of a real setting
_SHARES_OF_OPTIMUM = (0.5, 0.75, 0.9, 1.1, 1.25)  # the rows of the table, for a real setting
_STRIDES_TO_SHOW, _ROOMY = 8, 0.7  # the most steps to a point whose load is below this
_WORTH_A_SIMULATED_NEIGHBOUR = 100  # above this count, one more or fewer hardly changes the metrics


def choose(evaluator: Evaluator, axis: Axis, goal: Goal) -> Plan:
    lever, aim = axis.lever, goal.aim
    wants_most = lever.wants == "most" if lever else None
    if aim == axis.path:
        aim, wants_most = None, goal.sense > 0
    elif aim is None and lever:
        aim = lever.maximizes
    trials = Trials(evaluator, axis, aim)
    if trials.aim and (direction := axis.direction(trials.aim)):
        wants_most = direction * goal.sense > 0
    around = [value for upwards in (True, False) for value in islice(axis.walk(axis.start, upwards), 1)]
    if too_slow := evaluator.work_alone_misses([(value,) for value in (axis.start, *around)]):
        return _infeasible_at_once(trials, too_slow, wants_most is True, goal)
    while True:
        found = search(trials, wants_most is not False)
        if not found.spans and found.undecided:
            raise _undecidable(trials, found.undecided)
        most = _is_a_load(trials, found) if wants_most is None else wants_most
        best = _best(trials, found, most, goal) if found.spans else None
        if best and best.point in evaluator.rejected:
            trials = Trials(evaluator, _short_of(trials, best, most), aim)
        elif best is None or (result := evaluator.confirmed(best.point)):
            break
    undecided = _better(trials, found, best, most) if best else []
    reported = best or (_last_feasible(trials) if found.spans else explanation.nearest(trials))
    _fill_in(trials, reported.value, goal.neighbours)
    result = result if best else evaluator.answer(reported.point)
    assert result
    plan = _plan(trials, found, best, reported, result, most, undecided)
    if found.spans:
        plan.findings[:0] = explanation.of_choice(plan, trials, found, best, most)
    else:
        # A search that shows no neighbours is one of many, and nobody reads its advice.
        advice = remedies(trials, reported, try_changes=goal.neighbours > 0)
        plan.findings[:0] = [*explanation.why_infeasible(trials, reported), *advice]
    return plan


def _short_of(trials: Trials, rejected: Trial, wants_most: bool) -> Axis:
    """The axis without a rejected value that the assumed orders keep leading back to, and all better ones."""
    axis = trials.axis
    step = 1 if axis.whole else trials.resolution() * abs(rejected.value)
    low, high = (axis.low, rejected.value - step) if wants_most else (rejected.value + step, axis.high)
    if low > high or (low, high) == (axis.low, axis.high) or not axis.low <= rejected.value <= axis.high:
        raise _undecidable(trials, [rejected.value])
    return replace(axis, low=low, high=high, start=min(max(axis.start, low), high))


def _infeasible_at_once(
    trials: Trials, too_slow: list[WorkAloneMisses], wants_most: bool, goal: Goal
) -> Plan:
    """No search can help, so it only looks for a stable point to show."""
    axis = trials.axis
    for value in (axis.start, *islice(axis.walk(axis.start, upwards=not wants_most), _STRIDES_TO_SHOW)):
        if trials[value].stable and (trials[value].metric(LOAD) or 0.0) < _ROOMY:
            break
    if not any(trial.result for trial in trials.in_order()):
        raise _undecidable(trials, list(trials.tried))
    reported = explanation.nearest(trials)
    result = trials.evaluator.answer(reported.point)
    plan = _plan(trials, FeasibleSet([], "monotone"), None, reported, result, wants_most, [])
    plan.findings[:0] = [
        plans.Infeasible(axis.label),
        *too_slow,
        plans.Shown({axis.label: reported.value}, is_nearest=False),
        *remedies(trials, reported, try_changes=goal.neighbours > 0),
    ]
    return plan


def _undecidable(trials: Trials, values: list[float]) -> NoAnswerError:
    tried = [trials.tried[value] for value in values if value in trials.tried]
    close = min((each for each in tried if each.result), key=lambda trial: trial.shortfall, default=None)
    if not (close and close.result):
        for trial in tried:
            if trial.failure:
                return trials.stuck(trial)
        return NoAnswerError("the search can decide nothing", "raise --budget")
    message = f"the search can decide nothing: with {trials.axis.label.text(close.value)}"
    for demand in close.unmet[:1]:
        name, value, _, sign = close.measured(demand.metric.name, demand.variant)
        where = f"under {demand.condition} " if demand.condition else ""
        message += f", {where}{name} is {sign}{shown(close.result, name, value)}"
        message += f", which cannot be shown to meet {demand.target.wording}"
    caveats = [each.caveat for each in close.result.findings if isinstance(each, OfMetrics)]
    reasons = [each.hint for each in caveats if isinstance(each, Unknowable)]
    margin = "leave more margin in the target" + (", or raise --budget" if trials.simulated else "")
    return NoAnswerError(message, reasons[0] if reasons else margin)


def _better(trials: Trials, found: FeasibleSet, best: Trial, wants_most: bool) -> list[float]:
    """The undecided values that would be better than `best`.

    Raises if an exact search failed just past its answer, since that may then not be the best.
    """
    is_ordered = not trials.aim or trials.axis.direction(trials.aim) is not None
    better = [value for value in found.undecided if not is_ordered or (value > best.value) == wants_most]
    nearest = trials.tried.get(min(better, key=lambda value: abs(value - best.value), default=math.nan))
    if nearest and nearest.failure and not trials.simulated and is_ordered:
        beyond = [
            each
            for each in trials.in_order()
            if each.result and (each.value - best.value) * (nearest.value - best.value) > 0
        ]
        reach = min((abs(each.value - best.value) for each in beyond), default=math.inf)
        is_next = (
            abs(nearest.value - best.value) <= 1 if trials.axis.whole else reach > 1e-4 * abs(best.value)
        )
        if is_next:
            raise trials.stuck(nearest)
    return better


def _last_feasible(trials: Trials) -> Trial:
    """For a setting that nothing limits: the feasible point nearest to where it stands."""
    feasible = [trial for trial in trials.in_order() if trial.feasible]
    return min(
        feasible, key=lambda trial: abs(trial.value - trials.axis.start), default=explanation.nearest(trials)
    )


def _is_a_load(trials: Trials, found: FeasibleSet) -> bool:
    """For a setting that the model does not describe: whether high values are what breaks the targets."""
    tried = [trial for trial in trials.in_order() if trial.result]
    if tried[0].feasible != tried[-1].feasible:
        return tried[0].feasible
    return bool(found.spans) and (tried[-1].metric(LOAD) or 0.0) > (tried[0].metric(LOAD) or 0.0)


def _needed(trials: Trials, value: float) -> Trial:
    if (trial := trials.judge(value, math.inf)).failure:
        raise trials.stuck(trial)
    return trial


def _best(trials: Trials, found: FeasibleSet, wants_most: bool, goal: Goal) -> Trial | None:
    """None if nothing limits the setting."""
    axis = trials.axis
    if trials.aim and axis.direction(trials.aim) is None:
        return _best_for_aim(trials, trials.aim, goal.sense)
    if not wants_most:
        return _needed(trials, found.spans[0][0])
    low, high = found.spans[-1]
    is_needless = math.isinf(high) or (high == axis.high and not goal.aim and trials.has_enough(trials[high]))
    if trials.enough and is_needless:
        return _needed(trials, _least_that_is_enough(trials, low))
    return None if math.isinf(high) else _needed(trials, high)


def _least_that_is_enough(trials: Trials, low: float) -> float:
    axis, enough = trials.axis, trials.enough
    assert enough and axis.lever
    is_cheap = trials.simulated and trials.evaluator.exact_values((low,), enough.metric.name) is not None

    def has_enough(value: float) -> bool:
        if not is_cheap:
            return trials.has_enough(trials[value] if trials[value].result else _needed(trials, value))
        values = trials.evaluator.exact_values((value,), enough.metric.name) or [None]
        return all(each is not None and (each <= enough.limit) == enough.is_ceiling for each in values)

    if trials.simulated and not is_cheap and axis.lever.in_use and enough.is_ceiling:
        return min(max(_far_tail(trials, axis.lever.in_use), low), axis.high)
    short, plenty = low - 1, low
    for plenty in (low, *axis.walk(max(low, axis.start), upwards=True)):
        if has_enough(plenty):
            break
        short = plenty
    return axis.last_where(has_enough, plenty, short, trials.resolution()) if short < plenty else plenty


def _far_tail(trials: Trials, law: str) -> int:
    """A count of slots that the number in use passes with a chance of about one in a million.

    No run sees so rare an event, so this is estimated from the mean and the deviation.
    """
    ample, counts = max(trials.in_order(), key=lambda trial: (trials.has_enough(trial), trial.value)), []
    for variant in range(len(ample.results)):
        mean, deviation = (ample.metric(f"{law}_{each}", variant) or 0.0 for each in ("mean", "std"))
        variance = max(deviation**2, mean)
        counts.append(mean + 4.5 * math.sqrt(variance) + 3 * variance / (mean or 1))
    return math.ceil(max(counts))


def _best_for_aim(trials: Trials, aim: str, sense: int) -> Trial:
    """The feasible point with the best aim. Among counts that tie on the aim, the smallest."""

    def leader() -> Trial:
        candidates = [t for t in trials.in_order() if t.feasible and t.metric(aim) is not None]
        if not candidates:
            raise InputError(f"{aim} has no value at any point that meets the targets")
        return max(candidates, key=lambda trial: sense * (trial.metric(aim) or 0.0))

    for _ in range(0 if trials.axis.whole else _REFINEMENTS):
        values, centre = list(trials.tried), leader().value
        place = values.index(centre)
        for neighbour in values[max(place - 1, 0) : place + 2]:
            if (middle := trials.axis.between(centre, neighbour, trials.resolution())) is not None:
                trials.judge(middle)
    top = leader()
    if not trials.axis.whole:
        return top
    return next(t for t in trials.in_order() if t.feasible and t.is_like(top, aim, relative=1e-6))


def _fill_in(trials: Trials, centre: float, neighbours: int) -> None:
    """Tries the neighbours that the table shows. As a rule, only the nearest two are worth simulating."""
    axis, simulated = trials.axis, trials.simulated
    values: Iterable[float] = [
        axis.rounded(float(f"{centre * share:.3g}")) for share in _SHARES_OF_OPTIMUM if neighbours
    ]
    if axis.whole:
        furthest = axis.high if axis.given_range else max(centre + NEIGHBOURS, *trials.tried)
        values = range(int(centre) - neighbours, int(min(centre + neighbours, furthest)) + 1)
    for value in values:
        is_next = abs(value - centre) == 1 and centre <= _WORTH_A_SIMULATED_NEIGHBOUR
        if axis.low <= value <= axis.high and value not in trials.tried:
            with suppress(InputError):  # the model does not take this value, and the table can do without
                if not simulated:
                    trials.exact_at(value)
                elif axis.whole and (is_next or neighbours == MAX_LISTED):
                    trials.judge(value)


def _plan(
    trials: Trials,
    found: FeasibleSet,
    best: Trial | None,
    reported: Trial,
    result: Result,
    wants_most: bool,
    undecided: list[float],
) -> Plan:
    axis, evaluator = trials.axis, trials.evaluator
    step = explanation.next_step(trials, best, wants_most) if best else reported
    plan = Plan(
        **result.as_fields,
        setting=axis.path,
        optimum={axis.path: best.value} if best else None,
        feasible=[_shown_span(span, axis) for span in found.spans],
        binding=explanation.binding(trials, best, wants_most) if best else reported.obstacles,
        search=found.search,
        evaluated=[_row(trial, axis, found) for trial in trials.in_order() if trial.result or trial.failure],
        undecided=[{axis.path: value} for value in undecided],
        point={axis.path: reported.value},
        setting_labels={axis.path: Label(axis.path, axis.quantity.unit)},
        shown=trials.shown,
        bound_under=bound_under([step] if step else []),
    )
    plan.labels |= {name: evaluator.catalog.find(name).labelled() for name in trials.shown}
    limits, of_limits = evaluator.model.stability_limit(axis.path)
    plan.details |= limits
    if not found.spans:
        plan.status = Status.INFEASIBLE
        plan.findings = [each for each in plan.findings if isinstance(each, Caveat | WhatLimits | WhyMissed)]
    plan.findings = [*of_limits, *plan.findings]
    if found.open_ended and math.isfinite(high := found.spans[-1][1]):
        plan.findings.append(plans.UpperEndUnknown({axis.label: high}))
    if found.order_broke:
        plan.findings.append(plans.OrderBroken())
    if trials.simulated and result.method and result.method.exact:
        plan.findings.append(plans.PartlySimulated())
    return plan


def _row(trial: Trial, axis: Axis, found: FeasibleSet) -> Evaluated:
    """A row of the table. An undecided point inside a feasible span is shown as met."""
    row = Evaluated.of([axis.path], trial)
    if row.status is Status.UNDECIDED and any(low <= trial.value <= high for low, high in found.spans):
        return replace(row, status=Status.OK, missed=[])
    return row


def _shown_span(span: Span, axis: Axis) -> tuple[float | None, float | None]:
    low, high = span
    unbounded_below = math.isinf(low) or (axis.starts_near_zero and low == axis.low)
    unbounded_above = math.isinf(high) or (axis.saturates and high == axis.high)
    return None if unbounded_below else low, None if unbounded_above else high
