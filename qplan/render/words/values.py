from __future__ import annotations

import math

from qplan.core.fields.display import show, show_number
from qplan.core.findings import Finding, values
from qplan.core.result import Unit

_FIXED: dict[type, str] = {
    values.NoLongRun: "no long-run value, because the system is overloaded",
    values.ReducedAccuracy: "right to only four or five digits",
    values.Negligible: "too small to tell from zero",
    values.PercentileOutOfReach: "only bounded from below: the run was too short for this percentile",
    values.HeavyTail: "the interval is likely too narrow, because of a heavy tail among the inputs",
    values.RarePart: "not known, because the run was too short to see so rare a flow or step",
    values.Unconfirmed: "the load test does not bear out the fitted law here, so these decide no target",
}
_NEVER_SEEN: dict[type, str] = {
    values.EventNeverSeen: "an upper bound, because the event was never seen in {}",
    values.ExceptionNeverSeen: "a lower bound, because an exception was never seen in {}",
    values.AlwaysInGoodTime: "a lower bound, from how much time was to spare in all {}",
    values.AlwaysZero: "0 in all {}; the interval allows for a rare larger value",
}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case values.OfMetrics(names, values.NeverSeen(trials) as caveat):
            count = f"{trials:,.0f} trials or more" if len(names) > 1 else f"{trials:,.0f} trials"
            return f"{', '.join(names)}: {_NEVER_SEEN[type(caveat)].format(count)}"
        case values.OfMetrics(names, caveat):
            return f"{', '.join(names)}: {words(caveat, time_unit)}"
        case values.Infinite(reason):
            return f"infinite, because {reason}"
        case values.Undefined(reason):
            return f"not defined, because {reason}"
        case values.FewRequestsAbove(count):
            return f"rests on fewer than {count} requests"
        case values.NotDrained(share):
            cases = "" if share > 0.9995 else f" in {show(share, Unit.SHARE, digits=2)} of cases"
            return f"only a lower bound, because the backlog outlasts the horizon{cases}; lengthen `horizon`"
        case values.RareValues(setting):
            return (
                f"the run was too short to see the rare, large values of `{setting}`, and the interval allows"
                " for them"
            )
        case values.CollapseTime(low, high):
            least, most = (show(end, Unit.TIME, time_unit, 2) for end in (low, high))
            span = f"more than {least}" if math.isinf(high) else f"{least} to {most}"
            return (
                "the system has a second, collapsed state, and did not recover from a burst. Ordinary traffic"
                f" takes {span} to tip it over. A `limit`, a short `waiting_room` or a retry `budget` can"
                " prevent that"
            )
        case values.Contradicted(concurrency, column, ratio):
            return (
                "not known, because the load test's times contradict exponential service: at a concurrency of"
                f" {show_number(concurrency)}, `{column}` is {show_number(ratio, 2)} times the model's."
                " Give `service` and `usl` in place of `load_test`"
            )
    return _FIXED[type(finding)]
