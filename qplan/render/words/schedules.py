from __future__ import annotations

from qplan.core.fields.display import counted, joined, show_number
from qplan.core.findings import Finding, schedules
from qplan.render.words.answers import value_of


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case schedules.Staffing(noun, fewest, most, totals):
            span = counted(most, noun) if fewest == most else f"{fewest:,} to {counted(most, noun)}"
            return f"Use {span}: {_totals(totals, noun)}."
        case schedules.MetThroughout():
            return "Every target is met in every interval, with the backlog carried over."
        case schedules.BySteadyStates(noun, totals, missed, busy, worst):
            at_worst = f" ({worst.metric} is {value_of(worst, time_unit)})" if worst else ""
            misses = f"miss a target in {missed} of {counted(busy, 'interval')}{at_worst}"
            fate = misses if missed else "meet the targets too"
            return f"Sizing each interval as a steady state would take {_totals(totals, noun)}, and {fate}."
        case schedules.NoSchedule(setting):
            return f"No schedule of {setting} meets every target in every interval."
        case schedules.MostTried(noun, most, checks):
            targets = list(dict.fromkeys(check.wording for check in checks))
            return f"With up to {most:,} {noun}s, it misses {joined(targets)}."
        case schedules.Closed(intervals):
            return f"The file's own schedule closes {counted(intervals, 'interval')}."
    raise TypeError(finding)


def _totals(totals: dict[str, float], noun: str) -> str:
    wordings = {"server_hours": f"{{}} {noun} hours", "staff_hours": "{} staff hours", "cost": "a cost of {}"}
    return joined([wordings[name].format(show_number(value, 6)) for name, value in totals.items()])
