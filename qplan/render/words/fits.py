from __future__ import annotations

from qplan.core.fields.display import counted, show
from qplan.core.findings import Finding, fits
from qplan.core.result import Unit

_SAME_LOAD = 1.2  # a change of load between the halves is mentioned only beyond this factor

_FIXED: dict[type, str] = {
    fits.NoHoldout: "half of the log is too little to fit, so no forecast was tested",
    fits.TooOptimistic: (
        "the scenario meets your targets where the replay misses them; choose with `qplan replay`"
    ),
    fits.FittedFirstCome: (
        "the scenario was fitted and checked first come, first served;"
        " add `discipline: sharing` to plan with it"
    ),
}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case fits.Fitted(candidate, median, worst):
            return (
                f"Fitted: {candidate}. Its waits differ from the replay's by {_error(median)} in the median,"
                f" and by up to {_error(worst)}."
            )
        case fits.Overloaded(servers, load):
            return (
                f"No steady-state model describes this log on {counted(servers, 'server')}: its load is"
                f" {show(load, Unit.SHARE, digits=3)}. The scenario is unstable as it stands, and was fitted"
                " at lower loads."
            )
        case fits.NotSteady(tolerance, is_close):
            text = f"No steady-state model describes this log to within {tolerance:.0%}."
            if is_close:
                return f"{text} The scenario repeats the log's own pattern of load as a cycle."
            return f"{text} Nor does the scenario: confirm any decision with `qplan replay`."
        case fits.CouldBeChance(candidate):
            return (
                "The log is too short to settle its waits: it could have come by chance from steady traffic"
                f" ({candidate}). A longer log would tell."
            )
        case fits.ReplayNeeds(chosen, speed):
            text = f"For your targets, the replay needs {' or '.join(map(_need, chosen, chosen.values()))}."
            if speed < 1:
                text += f" The scenario's `speed` is {speed}, so that it is no more optimistic."
            return text
        case fits.HoldoutError(median, of_replay, load_change):
            text = (
                "Fitted to the first half alone, it missed the second half's waits at equal load by"
                f" {_error(median)} in the median (a replay of the first half, by {_error(of_replay)})."
                " Other days may differ as much."
            )
            if not 1 / _SAME_LOAD < load_change < _SAME_LOAD:
                text += f" On top of that, the second half had {load_change:.2g} times the load."
            return text
        case fits.PassedOver(candidate, error):
            return f"passed over {candidate}, because {error}"
    return _FIXED[type(finding)]


def _error(error: float) -> str:
    return f"{error:.0%}" if error < 2 else f"a factor of {1 + error:.0f}"


def _need(setting: str, count: int) -> str:
    return counted(count, "server") if setting == "servers" else f"at most {counted(count, 'token')}"
