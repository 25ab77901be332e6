"""From the feasible values of one setting to the best of them, as a plan."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import islice

from qplan.core.errors import InputError, NoAnswerError
from qplan.core.findings import Caveat
from qplan.core.findings.unconverted import as_findings
from qplan.core.metrics.estimate import UNKNOWABLE
from qplan.core.result import Label, Notice, Result, Status
from qplan.planning import advice
from qplan.planning.axis import Axis, Span
from qplan.planning.edge import last_that_holds
from qplan.planning.evaluator import Evaluator
from qplan.planning.plan import Evaluated, Plan, bound_under
from qplan.planning.remedies import tried_remedies, work_alone_misses
from qplan.planning.search.line import search
from qplan.planning.search.trials import Finding, Trials
from qplan.planning.trial import LOAD, Point, Trial

NEIGHBOURS = 3  # on each side of the optimum, for the table
MAX_LISTED = 500

_REFINEMENTS = 24  # halvings around the best value of a real setting
_SHARES_OF_OPTIMUM = (0.5, 0.75, 0.9, 1.1, 1.25)  # the rows of the table, for a real setting
_STRIDES_TO_SHOW, _ROOMY = 8, 0.7  # the most steps to a point whose load is below this
_WORTH_A_SIMULATED_NEIGHBOUR = 100  # above this count, one more or fewer hardly changes the metrics


@dataclass(frozen=True)
class Preference:
    aim: str | None = None  # a metric, or the setting itself
    sense: int = 1  # +1 for the most of the aim, and -1 for the least
    neighbours: int = NEIGHBOURS


def choose(evaluator: Evaluator, axis: Axis, preference: Preference) -> Plan:
    lever, aim, sense = axis.lever, preference.aim, preference.sense
    wants_most = lever.wants == "most" if lever else None
    if aim == axis.path:
        aim, wants_most = None, sense > 0
    elif aim is None and lever:
        aim = lever.maximizes
    trials = Trials(evaluator, axis, aim)
    if trials.aim and (direction := axis.direction(trials.aim)):
        wants_most = direction * sense > 0
    if too_slow := work_alone_misses(evaluator, _two_points(axis)):
        return _infeasible_at_once(trials, too_slow, wants_most is True, preference)
    while True:
        finding = search(trials, wants_most is not False)
        if not finding.spans and finding.undecided:
            raise _undecidable(trials, finding.undecided)
        most = _is_a_load(trials, finding) if wants_most is None else wants_most
        best = _best(trials, finding, most, preference) if finding.spans else None
        if best and best.point in evaluator.rejected:
            trials.axis = _short_of(trials, best, most)
        elif best is None or (result := evaluator.confirmed(best.point)):
            break
    undecided = _better(trials, finding, best, most) if best else []
    reported = best or (_last_feasible(trials) if finding.spans else advice.nearest(trials))
    _fill_in(trials, reported.value, preference.neighbours)
    result = result if best else evaluator.answer(reported.point)
    assert result
    plan = _plan(trials, finding, best, reported, result, most, undecided)
    if not finding.spans:
        plan.summary[:0] = advice.why_infeasible(trials, reported, _remedies(trials, reported, preference))
    return plan


def _short_of(trials: Trials, rejected: Trial, wants_most: bool) -> Axis:
    """The axis without a rejected value that the assumed orders keep leading back to, and all better ones."""
    axis = trials.axis
    step = 1 if axis.whole else trials.resolution() * abs(rejected.value)
    low, high = (axis.low, rejected.value - step) if wants_most else (rejected.value + step, axis.high)
    if low > high or (low, high) == (axis.low, axis.high) or not axis.low <= rejected.value <= axis.high:
        raise _undecidable(trials, [rejected.value])
    return replace(axis, low=low, high=high, start=min(max(axis.start, low), high))


def _two_points(axis: Axis) -> list[Point]:
    others = [
        *islice(axis.walk(axis.start, upwards=True), 1),
        *islice(axis.walk(axis.start, upwards=False), 1),
    ]
    return [(value,) for value in (axis.start, *others)]


def _infeasible_at_once(
    trials: Trials, too_slow: list[str], wants_most: bool, preference: Preference
) -> Plan:
    """No search can help, so it only looks for a stable point to show."""
    axis = trials.axis
    for value in (axis.start, *islice(axis.walk(axis.start, upwards=not wants_most), _STRIDES_TO_SHOW)):
        if trials[value].stable and (trials[value].metric(LOAD) or 0.0) < _ROOMY:
            break
    if not any(trial.result for trial in trials.in_order()):
        raise _undecidable(trials, list(trials.tried))
    reported = advice.nearest(trials)
    result = trials.evaluator.answer(reported.point)
    plan = _plan(trials, Finding([], "monotone"), None, reported, result, wants_most, [])
    plan.summary[:0] = [
        f"No value of {axis.path} meets every target.",
        *too_slow,
        f"The figures below are for {axis.text(reported.value)}.",
        *advice.what_would_help(trials, reported, _remedies(trials, reported, preference)),
    ]
    return plan


def _remedies(trials: Trials, nearest: Trial, preference: Preference) -> list[str]:
    """A search that shows no neighbours is one of many, and nobody reads its advice."""
    return tried_remedies(trials, nearest) if preference.neighbours else []


def _undecidable(trials: Trials, values: list[float]) -> NoAnswerError:
    tried = [trials.tried[value] for value in values if value in trials.tried]
    if answered := [trial for trial in tried if trial.result]:
        close = min(answered, key=lambda trial: trial.shortfall)
        where = trials.axis.text(close.value)
        message = f"the search can decide nothing: with {where}, {advice.obstacle(trials, close)}"
        notices = close.result.warnings if close.result else []
        reasons = [each.message for each in notices if each.code in UNKNOWABLE]
        margin = "leave more margin in the target" + (", or raise --budget" if trials.simulated else "")
        return NoAnswerError(message, reasons[0] if reasons else margin)
    failed = [trial for trial in tried if trial.failure]
    return (
        trials.stuck(failed[0])
        if failed
        else NoAnswerError("the search can decide nothing", "raise --budget")
    )


def _better(trials: Trials, finding: Finding, best: Trial, wants_most: bool) -> list[float]:
    """The undecided values that would be better than `best`.

    Raises if an exact search failed just past its answer, since that may then not be the best.
    """
    is_ordered = not trials.aim or trials.axis.direction(trials.aim) is not None
    better = [value for value in finding.undecided if not is_ordered or (value > best.value) == wants_most]
    nearest = trials.tried.get(min(better, key=lambda value: abs(value - best.value), default=math.nan))
    if nearest and nearest.failure and not trials.simulated and is_ordered:
        beyond = [
            each
            for each in trials.in_order()
            if each.result and (each.value - best.value) * (nearest.value - best.value) > 0
        ]
        reach = min((abs(each.value - best.value) for each in beyond), default=math.inf)
        if abs(nearest.value - best.value) <= 1 if trials.axis.whole else reach > 1e-4 * abs(best.value):
            raise trials.stuck(nearest)
    return better


def _last_feasible(trials: Trials) -> Trial:
    """For a setting that nothing limits: the feasible point nearest to where it stands."""
    feasible = [trial for trial in trials.in_order() if trial.feasible]
    return min(
        feasible, key=lambda trial: abs(trial.value - trials.axis.start), default=advice.nearest(trials)
    )


def _is_a_load(trials: Trials, finding: Finding) -> bool:
    """For a setting that the model does not describe: whether high values are what breaks the targets."""
    tried = [trial for trial in trials.in_order() if trial.result]
    if tried[0].feasible != tried[-1].feasible:
        return tried[0].feasible
    return bool(finding.spans) and (tried[-1].metric(LOAD) or 0.0) > (tried[0].metric(LOAD) or 0.0)


def _needed(trials: Trials, value: float) -> Trial:
    if (trial := trials.decided(value)).failure:
        raise trials.stuck(trial)
    return trial


def _best(trials: Trials, finding: Finding, wants_most: bool, preference: Preference) -> Trial | None:
    """None if nothing limits the setting."""
    axis = trials.axis
    if trials.aim and axis.direction(trials.aim) is None:
        return _best_for_aim(trials, trials.aim, preference.sense)
    if not wants_most:
        return _needed(trials, finding.spans[0][0])
    low, high = finding.spans[-1]
    is_needless = math.isinf(high) or (
        high == axis.high and not preference.aim and trials.has_enough(trials[high])
    )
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
    return last_that_holds(axis, has_enough, plenty, short, trials.resolution()) if short < plenty else plenty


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
                trials.run(middle)
    top = leader()
    if not trials.axis.whole:
        return top
    return next(t for t in trials.in_order() if t.feasible and t.is_like(top, aim, relative=1e-6))


def _fill_in(trials: Trials, centre: float, neighbours: int) -> None:
    """Tries the neighbours that the table shows. As a rule, only the nearest two are worth simulating."""
    axis, simulated = trials.axis, trials.simulated
    values: Iterable[float] = [float(f"{centre * share:.3g}") for share in _SHARES_OF_OPTIMUM if neighbours]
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
                    trials.run(value)


def _plan(
    trials: Trials,
    finding: Finding,
    best: Trial | None,
    reported: Trial,
    result: Result,
    wants_most: bool,
    undecided: list[float],
) -> Plan:
    axis, evaluator = trials.axis, trials.evaluator
    step = advice.next_step(trials, best, wants_most) if best else reported
    plan = Plan(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        setting=axis.path,
        optimum={axis.path: best.value} if best else None,
        feasible=[_shown_span(span, axis) for span in finding.spans],
        binding=advice.binding(trials, best, wants_most) if best else reported.obstacles,
        search=finding.search,
        evaluated=[
            _row(trial, axis, finding) for trial in trials.in_order() if trial.result or trial.failure
        ],
        undecided=[{axis.path: value} for value in undecided],
        reported=reported.value,
        setting_label=Label(axis.path, axis.quantity.unit),
        shown=trials.shown,
        bound_under=bound_under([step] if step else []),
    )
    plan.labels |= {name: evaluator.catalog.find(name).labelled() for name in trials.shown}
    model = evaluator.model_at((axis.start,))
    limits, sentences = model.stability_limit(axis.path) if model else ({}, [])
    plan.details |= limits
    if finding.spans:
        plan.summary = [*advice.decision(plan, trials, finding, best, wants_most), *result.summary]
        plan.findings = [*as_findings(sentences), *result.findings]
    else:
        plan.status, plan.summary = Status.INFEASIBLE, []
        plan.findings = [*as_findings(sentences), *(f for f in result.findings if isinstance(f, Caveat))]
    if finding.open_ended and math.isfinite(high := finding.spans[-1][1]):
        message = f"more than {axis.text(high)} may be feasible too, but the search had no answer there"
        plan.warnings.append(Notice("upper-end-unknown", message))
    if finding.order_broke:
        message = "the points tried broke the assumed order, so the range was searched point by point"
        plan.warnings.append(Notice("order-broken", message))
    if trials.simulated and result.method and result.method.exact:
        plan.warnings.append(Notice("simulated", "some points of the search were simulated"))
    return plan


def _row(trial: Trial, axis: Axis, finding: Finding) -> Evaluated:
    """A row of the table. An undecided point inside a feasible span is shown as met."""
    row = Evaluated.of([axis.path], trial)
    if row.status is Status.UNDECIDED and any(low <= trial.value <= high for low, high in finding.spans):
        return replace(row, status=Status.OK, missed=[])
    return row


def _shown_span(span: Span, axis: Axis) -> tuple[float | None, float | None]:
    low, high = span
    unbounded_below = math.isinf(low) or (axis.starts_near_zero and low == axis.low)
    return None if unbounded_below else low, None if math.isinf(high) or (
        axis.saturates and high == axis.high
    ) else high
