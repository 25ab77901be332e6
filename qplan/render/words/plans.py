from __future__ import annotations

from qplan.core.fields.display import SettingLabel, counted, joined, show, show_roughly
from qplan.core.findings import Finding, plans
from qplan.core.findings.answers import Measured
from qplan.core.result import Unit, Verdict
from qplan.render.words import say
from qplan.render.words.answers import value_of

_MOST_NAMED = 3  # undecided mixes that are listed
_FIXED: dict[type, str] = {
    plans.PartlySimulated: "some points of the search were simulated",
    plans.NoHeadroom: "the targets are not met at today's traffic",
}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case plans.Choice(point, outcomes):
            digits = 3 if len(point) == 1 else 4
            outcome = ", ".join(_outcome(each, time_unit, digits) for each in outcomes)
            return f"Use {_point(point)}: {outcome}." if outcome else f"Use {_point(point)}."
        case plans.Unlimited(setting, shown):
            return f"No target limits {setting.path}. The figures below are for {setting.text(shown)}."
        case plans.Growth(setting, value, share):
            lead = "There is no headroom: traffic must fall" if share < 0 else "Traffic can grow"
            amount = show(abs(share), Unit.SHARE, digits=3)
            return f"{lead} by {amount}, to {setting.path} = {show(value, Unit.NUMBER)}."
        case plans.AllSessionsFit(most):
            return f"No limit is needed: the targets are met with all sessions let in, {most:.0f} at most."
        case plans.Infeasible(SettingLabel(path), in_range, is_ever_stable):
            aim = "meets every target" if is_ever_stable else "keeps the system stable"
            return f"No value of {path}{' in that range' if in_range else ''} {aim}."
        case plans.Infeasible():
            return "No mix in these ranges meets every target."
        case plans.NextStep():
            return f"With {_step(finding, time_unit)}."
        case plans.TooMuch(step):
            return f"More would hurt: with {_step(step, time_unit)}."
        case plans.BreaksFirst(targets, is_above):
            first = f"{' and '.join(targets)} breaks" if targets else "the system overloads"
            return f"{'Above' if is_above else 'Below'} that, {first} first."
        case plans.StepFails(aim, targets):
            return f"A step towards a better {aim} fails {' or '.join(targets)}."
        case plans.EndOfRange(SettingLabel(path)):
            return f"{path} is at an end of its range; a better mix may lie beyond it."
        case plans.EndOfRange():
            return "That is the end of the range that was given; a better value may lie beyond it."
        case plans.Enough(criterion, servers_are_full, is_rough, in_range):
            lead = (
                "The servers cannot keep up with all sessions" if servers_are_full else "No limit is needed"
            )
            least = f"{'about ' if is_rough else ''}the least{' in that range' if in_range else ''}"
            return f"{lead}: no target ever binds, and this is {least} with {criterion}."
        case plans.BestAim(aim):
            return f"No value that meets the targets has a better {aim}."
        case plans.NotRuledOut(points, is_near_collapse):
            return f"Not ruled out: {_not_ruled_out(points, is_near_collapse)}."
        case plans.Feasible():
            return f"Feasible: {_feasible(finding)}."
        case plans.SometimesMet(target, lowest, highest, is_simulated):
            return f"{target} is {'surely ' if is_simulated else ''}met {_between(lowest, highest)}."
        case plans.NeverMet(target, best, point):
            return f"{target} is never met: the best is {value_of(best, time_unit)}, with {_point(point)}."
        case plans.Unsettled(target, demands_perfection):
            fate = "is only approached, and never reached" if demands_perfection else "was not decided"
            return f"{target} {fate}."
        case plans.Shown(point, is_nearest=False):
            return f"The figures below are for {_point(point)}."
        case plans.Shown(point, fails=fails):
            rest = f"which fails {' and '.join(fails)}" if fails else "shown below"
            return f"The nearest is {_point(point)}, {rest}."
        case plans.Remedies():
            return f"What would help: {_remedies(finding, time_unit)}."
        case plans.UpperEndUnknown(last):
            return f"more than {_point(last)} may be feasible too, but the search had no answer there"
        case plans.OrderBroken(in_a_mix=True):
            return "the points tried broke an assumed order, so no order was used"
        case plans.OrderBroken():
            return "the points tried broke the assumed order, so the range was searched point by point"
    return _FIXED[type(finding)]


def _point(point: plans.Point) -> str:
    return joined([setting.text(value) for setting, value in point.items()])


def _outcome(measured: Measured, time_unit: str, digits: int) -> str:
    """`Response time, mean` becomes `mean response time 20 ms`."""
    name = " ".join(reversed(measured.label.text.lower().split(", ", 1)))
    value = show_roughly(measured.value, measured.label.unit, time_unit, digits)
    return f"{name} below {value}" if measured.sign == "< " else f"{name} {value}"


def _step(step: plans.NextStep, time_unit: str) -> str:
    obstacle = step.obstacle
    where = f"under {obstacle.condition} " if obstacle.condition else ""
    if isinstance(obstacle, plans.Miss):
        check = obstacle.check
        relation = "misses" if check.verdict is Verdict.MISSED else "cannot be shown to meet"
        target = f"the implied {check.target}" if check.implied else check.target
        trouble = f"{check.metric} is {value_of(obstacle.measured, time_unit, 4)}, which {relation} {target}"
    elif obstacle.load:
        trouble = f"the system is overloaded (utilization {value_of(obstacle.load, time_unit)})"
    elif obstacle.instability:
        trouble = f"the system is unstable ({say(obstacle.instability)})"
    else:
        trouble = "the system is overloaded"
    return f"{_point(step.point)}, {where}{trouble}"


def _not_ruled_out(points: list[plans.Point], is_near_collapse: bool) -> str:
    if len(points[0]) > 1:
        more = f", and {len(points) - _MOST_NAMED} more" if len(points) > _MOST_NAMED else ""
        return "; ".join(map(_point, points[:_MOST_NAMED])) + more
    (setting,) = points[0]
    values = [point[setting] for point in points]
    span = setting.span(min(values), max(values))
    if is_near_collapse:
        return f"{span}, where the time to a collapse is too near its limit to tell"
    return f"{span}. A finer --precision or a larger --budget may decide that"


def _feasible(feasible: plans.Feasible) -> str:
    number = feasible.setting.number

    def span(low: float | None, high: float | None) -> str:
        if high is None:
            return "any value" if low is None else f"{number(low)} or more"
        return f"up to {number(high)}" if low is None else feasible.setting.span(low, high)

    text = ", ".join(span(*each) for each in feasible.spans)
    if feasible.known_up_to is not None:
        text += f" (nothing is known above {number(feasible.known_up_to)})"
    ends = {"from": feasible.perhaps_from, "up to": feasible.perhaps_up_to}
    perhaps = " and ".join(f"{word} {number(end)}" for word, end in ends.items() if end is not None)
    return f"{text}; perhaps {perhaps}" if perhaps else text


def _between(lowest: plans.Point | None, highest: plans.Point | None) -> str:
    if lowest is None:
        return "at every stable value tried" if highest is None else f"up to {_point(highest)}"
    return f"from {_point(lowest)} on" if highest is None else f"from {_point(lowest)} to {_point(highest)}"


def _remedies(remedies: plans.Remedies, time_unit: str) -> str:
    options = []
    for (kind, amount, noun), point in remedies.changes:
        what, how_much = {
            "traffic": ("less traffic", f"{show(amount, Unit.SHARE)} of it"),
            "speed": ("faster service", f"{amount:g} times the speed"),
            "limit": ("a limit", counted(amount, noun)),
        }.get(kind, (f"{kind} {noun}s", counted(amount, noun)))
        options.append(f"{what} ({how_much}, with {_point(point)})")
    if limits := [
        f"{measured.metric} {'up' if is_ceiling else 'down'} to {value_of(measured, time_unit, 4)}"
        for measured, is_ceiling in remedies.relaxed
    ]:
        options.append(f"allowing {' and '.join(limits)}")
    return ", or ".join(options)
