"""An optimizer's finding in sentences: the decision, what binds it, or why there is none."""

from __future__ import annotations

import math
from itertools import takewhile

from qplan.core.fields.display import show, show_roughly
from qplan.core.result import Unit, Verdict
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.planning.axis import Axis
from qplan.planning.plan import Mix, Plan
from qplan.planning.search.trials import Finding, Trials
from qplan.planning.trial import LOAD, STABILITY, Demand, Trial

RANGE = "range"

_MOST_NAMED = 3  # undecided mixes that are listed


def _value(trials: Trials, trial: Trial, name: str, digits: int = 3, variant: int = 0) -> str:
    unit = trials.evaluator.catalog.find(name).unit
    return _sign(trial, name, variant) + show(trial.metric(name, variant), unit, trials.time_unit, digits)


def _sign(trial: Trial, name: str, variant: int) -> str:
    result = trial.results[variant]
    return result.bound_signs.get(name, "") if result else ""


def _in_a_sentence(label: str) -> str:
    """`Response time, mean` becomes `mean response time`."""
    return " ".join(reversed(label.lower().split(", ", 1)))


def next_step(trials: Trials, best: Trial, upwards: bool) -> Trial | None:
    """The nearest point that fails, on the side that the optimizer would rather be on."""
    beyond = [
        t
        for t in trials.in_order()[:: 1 if upwards else -1]
        if t.value != best.value and (t.value > best.value) == upwards
    ]
    failing = [trial for trial in takewhile(lambda trial: not trial.feasible, beyond) if trial.obstacles]
    # A point that is undecided on the way to a feasible one is no obstacle.
    doubtful = failing[0] if failing and not any(trial.feasible for trial in beyond) else None
    return next((trial for trial in failing if trial.verdict() is Verdict.MISSED), doubtful)


def binding(trials: Trials, best: Trial, wants_most: bool) -> list[str]:
    axis = trials.axis
    if (
        axis.given_range
        and best.value == (axis.high if wants_most else axis.low)
        and not (axis.saturates if wants_most else axis.low == axis.quantity.low)
    ):
        return [RANGE]
    return step.obstacles if (step := next_step(trials, best, wants_most)) else []


def obstacle(trials: Trials, trial: Trial) -> str:
    if trial.overloaded:
        variant = trial.overloaded[0]
        load = (
            f" (utilization {_value(trials, trial, LOAD, variant=variant)})"
            if (trial.metric(LOAD, variant) or 0) >= 1
            else ""
        )
        result = trial.results[variant]
        trouble = (
            f"is unstable ({result.instability})"
            if result and result.instability and not load
            else f"is overloaded{load}"
        )
        return f"{f'under {result.name} ' if variant and result else ''}the system {trouble}"
    demand = trial.unmet[0]
    relation = "misses" if trial.verdict() is Verdict.MISSED else "cannot be shown to meet"
    value = _value(trials, trial, demand.metric.name, 4, demand.variant)
    where = f"under {demand.condition} " if demand.condition else ""
    return f"{where}{demand.metric.name} is {value}, which {relation} {demand.target.wording}"


def _not_ruled_out(plan: Plan, axis: Axis) -> list[str]:
    if not (values := [point[axis.path] for point in plan.undecided]):
        return []
    listing = " to ".join(dict.fromkeys(map(axis.number, (min(values), max(values)))))
    open_targets = {each for row in plan.evaluated if row.point in plan.undecided for each in row.missed}
    if open_targets and all(TIME_TO_COLLAPSE.name in each for each in open_targets):
        return [f"Not ruled out: {listing}, where the time to a collapse is too near its limit to tell."]
    return [f"Not ruled out: {listing}. A finer --precision or a larger --budget may decide that."]


def _spans_text(plan: Plan, trials: Trials) -> str:
    number = trials.axis.number

    def text(low: float | None, high: float | None) -> str:
        if high is None:
            return "any value" if low is None else f"{number(low)} or more"
        return (
            f"up to {number(high)}"
            if low is None
            else number(low)
            if low == high
            else f"{number(low)} to {number(high)}"
        )

    return ", ".join(text(*span) for span in plan.feasible)


def _perhaps_more(plan: Plan, finding: Finding, axis: Axis) -> str:
    """The undecided values beyond the feasible ones, on the side that does not affect the choice.

    A simulated search finds that end only roughly.
    """
    better = [point[axis.path] for point in plan.undecided]
    below = [value for value in finding.undecided if value < finding.spans[0][0] and value not in better]
    above = [value for value in finding.undecided if value > finding.spans[-1][1] and value not in better]
    ends = [f"from {axis.number(min(below))}"] if below else []
    ends += [f"up to {axis.number(max(above))}"] if above else []
    return f"; perhaps {' and '.join(ends)}" if ends else ""


def decision(plan: Plan, trials: Trials, finding: Finding, best: Trial | None, wants_most: bool) -> list[str]:
    axis = trials.axis
    last = max((trial.value for trial in trials.in_order() if trial.feasible), default=axis.start)
    untried = f" (nothing is known above {axis.number(last)})" if finding.open_ended else ""
    feasible = f"Feasible: {_spans_text(plan, trials)}{untried}{_perhaps_more(plan, finding, axis)}."
    if best is None:
        return [
            f"No target limits {axis.path}. The figures below are for {axis.text(plan.reported)}.",
            feasible,
        ]
    named = [name for name in trials.shown if best.metric(name) is not None][:2]
    outcome = ", ".join(
        f"{_in_a_sentence(label.text)} {'below ' * (name in plan.upper_bounds)}"
        + show_roughly(plan.metrics.get(name, best.metric(name)), label.unit, plan.time_unit)
        for name, label in ((name, plan.labels[name]) for name in named)
    )
    lines = [f"Use {axis.text(best.value)}{': ' if outcome else ''}{outcome}."]
    step = next_step(trials, best, wants_most)
    if plan.binding == [RANGE]:
        lines.append("That is the end of the range that was given; a better value may lie beyond it.")
    elif plan.binding and step and axis.whole:
        lines.append(f"With {axis.text(step.value)}, {obstacle(trials, step)}.")
    elif plan.binding:
        first = (
            "the system overloads" if plan.binding == [STABILITY] else f"{' and '.join(plan.binding)} breaks"
        )
        lines.append(f"{'Above' if wants_most else 'Below'} that, {first} first.")
    elif trials.enough and wants_most and (trials.has_enough(best) or trials.simulated):
        lead = (
            "The servers cannot keep up with all sessions"
            if trials.enough.metric.name == LOAD
            else "No limit is needed"
        )
        least = f"{'about ' * trials.simulated}the least{' in that range' * axis.given_range}"
        lines.append(f"{lead}: no target ever binds, and this is {least} with {trials.enough.text}.")
    elif trials.aim:
        lines.append(f"No value that meets the targets has a better {trials.aim}.")
    return [
        *lines,
        *_not_ruled_out(plan, axis),
        feasible,
        *([] if wants_most else _too_much(trials, finding)),
    ]


def _too_much(trials: Trials, finding: Finding) -> list[str]:
    """What goes wrong just above the feasible values, for a resource of which more can hurt."""
    above = trials.tried.get(finding.spans[-1][1] + 1)
    if above is None or above.verdict() is not Verdict.MISSED or not trials.axis.whole:
        return []
    return [f"More would hurt: with {trials.axis.text(above.value)}, {obstacle(trials, above)}."]


def growth(plan: Plan, share: float) -> str:
    assert plan.optimum
    at = f"{plan.setting} = {show(plan.optimum[plan.setting], Unit.NUMBER)}"
    if share < 0:
        return f"There is no headroom: traffic must fall by {show(-share, Unit.SHARE, digits=3)}, to {at}."
    return f"Traffic can grow by {show(share, Unit.SHARE, digits=3)}, to {at}."


def nearest(trials: Trials) -> Trial:
    """The stable point that misses by least; or, if none is stable, the least overloaded."""

    def distance(trial: Trial) -> tuple[bool, float, float]:
        if not trial.stable:
            return True, trial.metric(LOAD) or math.inf, 0.0
        shortfall = sum(map(trial.distance, trial.demands))
        return False, round(shortfall, 4), abs(trial.value - trials.axis.start)

    return min((trial for trial in trials.in_order() if trial.result), key=distance)


def why_infeasible(trials: Trials, close: Trial, remedies: list[str]) -> list[str]:
    axis = trials.axis
    stable = [trial for trial in trials.in_order() if trial.stable]
    where = " in that range" if axis.given_range else ""
    lines = [
        f"No value of {axis.path}{where} {'meets every target' if stable else 'keeps the system stable'}."
    ]
    # An implied target that is never in the way is no news.
    told = [
        each for each in trials.demands if not each.target.implied or any(each in t.unmet for t in stable)
    ]
    lines += [_how_near(trials, demand, stable) for demand in (told if stable else ())]
    lines.append(f"The nearest is {axis.text(close.value)}, shown below.")
    return [*lines, *what_would_help(trials, close, remedies)]


def what_would_help(trials: Trials, close: Trial, remedies: list[str]) -> list[str]:
    relaxed = [
        f"{each.metric.name} {'up' if each.target.is_ceiling else 'down'} to "
        + _value(trials, close, each.metric.name, 4, each.variant)
        for each in (close.unmet if close.stable else ())
        if close.metric(each.metric.name, each.variant) is not None
        and not each.target.demands_perfection
        and not _sign(close, each.metric.name, each.variant)
    ]
    if relaxed and len(relaxed) == len(close.unmet):
        remedies = [*remedies, f"allowing {' and '.join(relaxed)}"]
    return [f"What would help: {', or '.join(remedies)}."] if remedies else []


def _how_near(trials: Trials, demand: Demand, stable: list[Trial]) -> str:
    judged = [trial for trial in stable if trial.check(demand)]
    if met := [trial.value for trial in judged if trial.verdict([demand]) is Verdict.MET]:
        return f"{demand.text} is {'surely ' * trials.simulated}met {_where_met(trials, met, judged)}."
    if demand.target.demands_perfection:
        return f"{demand.text} is only approached, and never reached."
    if not judged or any(trial.verdict([demand]) is Verdict.UNDECIDED for trial in judged):
        return f"{demand.text} was not decided."
    best = min(judged, key=lambda trial: trial.distance(demand))
    value = _value(trials, best, demand.metric.name, variant=demand.variant)
    return f"{demand.text} is never met: the best is {value}, with {trials.axis.text(best.value)}."


def _where_met(trials: Trials, met: list[float], stable: list[Trial]) -> str:
    text = trials.axis.text
    if len(met) == len(stable):
        return "at every stable value tried"
    if met[0] == stable[0].value:
        return f"up to {text(met[-1])}"
    return (
        f"from {text(met[0])} on"
        if met[-1] == stable[-1].value
        else f"from {text(met[0])} to {text(met[-1])}"
    )


def of_mix(mix: Mix, axes: list[Axis]) -> list[str]:
    def text(point: dict[str, float]) -> str:
        *others, last = (axis.text(point[axis.path]) for axis in axes)
        return f"{', '.join(others)} and {last}"

    if mix.optimum is None:
        return [
            "No mix in these ranges meets every target.",
            f"The nearest is {text(mix.point)}, which fails {' and '.join(mix.binding)}.",
        ]
    label = mix.labels.get(mix.aim)
    value = show(mix.metrics.get(mix.aim), label.unit, mix.time_unit) if label else ""
    lines = [f"Use {text(mix.point)}{f': {_in_a_sentence(label.text)} {value}' if label else ''}."]
    lines += [f"A step towards a better {mix.aim} fails {' or '.join(mix.binding)}."] if mix.binding else []
    at_an_end = [
        axis
        for axis in axes
        if mix.point[axis.path] in (axis.low, axis.high) and mix.point[axis.path] != axis.quantity.low
    ]
    lines += [
        f"{axis.path} is at an end of its range; a better mix may lie beyond it."
        for axis in at_an_end
        if axis.low < axis.high
    ]
    if mix.undecided:
        more = f", and {len(mix.undecided) - _MOST_NAMED} more" if len(mix.undecided) > _MOST_NAMED else ""
        lines.append(f"Not ruled out: {'; '.join(map(text, mix.undecided[:_MOST_NAMED]))}{more}.")
    return lines
