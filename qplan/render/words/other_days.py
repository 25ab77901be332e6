from __future__ import annotations

import math

from qplan.core.fields.display import show
from qplan.core.findings import Finding, other_days
from qplan.core.result import Unit

_FIXED: dict[type, str] = {
    other_days.TooShort: "The log is too short to show how the need varies. Another day may need more.",
    other_days.Uneven: "the targets are missed between values that meet them, so the choice is partly luck",
    other_days.GrowingLoad: "the load grows through the log, and this choice does not allow for that",
}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case other_days.NeedVaries(parts, setting, needs, _, chosen, enough, has_margin):
            ends = " to ".join(dict.fromkeys(_need(finding, end) for end in (min(needs), max(needs))))
            advice = "" if enough == parts.number or has_margin else " --confidence adds a margin."
            return (
                f"Over the log's {_parts(parts)}, the best value is {ends};"
                f" {setting.number(chosen)} is enough in {enough} of them.{advice}"
            )
        case other_days.EnoughIn(parts, enough):
            return f"That is enough in {enough} of the log's {_parts(parts)}."
        case other_days.Trend(parts, change):
            amount, part = show(abs(change), Unit.SHARE, digits=2), "stretch" if parts.length else "day"
            trend = "grows" if change > 0 else "falls"
            return f"The load {trend} by about {amount} from one {part} to the next."
        case other_days.Margin(setting, confidence, is_reached, without):
            subject = "That" if is_reached else f"No value of {setting.path} that was tried"
            return (
                f"{subject} is enough in {show(confidence, Unit.SHARE)} of logs like this one."
                f" This log alone is served by {setting.text(without)}."
            )
    return _FIXED[type(finding)]


def _parts(parts: other_days.Parts) -> str:
    if parts.length is None:
        return f"{parts.number} days"
    return f"{parts.number} stretches of {show(parts.length, Unit.TIME, digits=2)}"


def _need(varies: other_days.NeedVaries, need: float) -> str:
    if math.isfinite(need):
        return varies.setting.number(need)
    return "none that was tried" if need * varies.safer > 0 else "no limit"
