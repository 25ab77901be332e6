from __future__ import annotations

from qplan.core.fields.display import counted, joined
from qplan.core.findings import Finding, calibration


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case calibration.Agrees(figures, worst, was_varied):
            subject = "With these values, the scenario" if was_varied else "The scenario"
            return f"{subject} gives {_all(figures)}. At worst, {_miss(worst)}."
        case calibration.Disagrees(figures, off, worst, was_varied, tolerance):
            verb = "is" if off == 1 else "are"
            count = f"{off} of {counted(figures, 'figure')} {verb} off by more than {tolerance:.0%}"
            if was_varied:
                return (
                    f"The scenario cannot reach its measurements: even at the best values, {count}, and"
                    f" {_miss(worst)}. Vary other settings, or add what the model lacks."
                )
            return f"The scenario misses its measurements: {count}, and {_miss(worst)}."
        case calibration.HeldOut(worst):
            lead = f"Fitted without measurement {worst.measurement + 1}, which has the highest load,"
            if worst.error is None:
                return f"{lead} it foresees an overload there."
            return f"{lead} it predicts that to {abs(worst.error):.1%}."
        case calibration.LeftOpen([setting], telling):
            return f"The measurements say little of {setting}. {_remedy(telling, 'it')}"
        case calibration.LeftOpen(settings, telling):
            return f"The measurements cannot tell apart {joined(settings)}. {_remedy(telling, 'them')}"
        case calibration.AtABound(setting, value):
            return f"{setting.text(value)} is at an end of its range; a better value may lie beyond it"
    raise TypeError(finding)


def _all(figures: int) -> str:
    return "the measured figure" if figures == 1 else f"all {figures} measured figures"


def _miss(miss: calibration.Miss) -> str:
    where = f"{miss.metric} in measurement {miss.measurement + 1}"
    if miss.error is None:
        return f"{where} has no value, as in an overload"
    return f"{where} is {abs(miss.error):.1%} too {'high' if miss.error > 0 else 'low'}"


def _remedy(telling: calibration.Telling | None, what: str) -> str:
    if telling is None:
        return f"No usual metric would settle {what} at up to ten times the load."
    load = "the highest load" if telling.growth == 1 else f"{telling.growth:g} times the highest load"
    return f"To settle {what}, measure {telling.metric} at {load}."
