from __future__ import annotations

from qplan.core.fields.display import counted, joined, show
from qplan.core.findings import Finding, calibration
from qplan.core.result import Unit


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case calibration.Agrees(figures, worst, was_varied):
            subject = "With these values, the scenario" if was_varied else "The scenario"
            return f"{subject} fits its {counted(figures, 'measured figure')}. At worst, {_miss(worst)}."
        case calibration.Disagrees(figures, off, worst, was_varied, tolerance):
            verb = "is" if off == 1 else "are"
            count = f"{off} of {counted(figures, 'figure')} {verb} off by more than {tolerance:.0%}"
            if was_varied:
                return (
                    f"The scenario cannot reach its measurements: even at the best values, {count}, and"
                    f" {_miss(worst)}. The model lacks something, or another of its settings is wrong."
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
        case calibration.Replica(workers, cores, cpu, calls):
            return (
                f"A request has {show(cpu, Unit.TIME, digits=3)} of CPU time, and waits"
                f" {show(calls, Unit.TIME, digits=3)} for other systems."
                f" The replica has {counted(workers, 'worker')} on {counted(cores, 'core')}."
            )
        case calibration.Carries(None, at_least, seen=seen):
            return (
                f"The load never came near saturation, at up to {_rate(seen)}. So this gives only a lower"
                f" bound on the capacity: at least {_rate(at_least)}."
            )
        case calibration.Carries(capacity, at_least, is_set_by_cores, _, cores_full_at):
            limit = "The cores are the limit."
            if not is_set_by_cores:
                limit = f"The workers are the limit; the cores would be full at about {_rate(cores_full_at)}."
            return f"It is full at {_rate(capacity)}, and at worst at {_rate(at_least)}. {limit}"
        case calibration.WorkersUnknown(most):
            return (
                f"the number of workers is not known, so the scenario has the {most} that were seen at"
                " once; give it with --logged-servers"
            )
        case calibration.NoTailMeasured():
            return (
                "no high percentile was measured under load, so the scenario's own are guesses; add a p99,"
                " or run Locust with --csv-full-history"
            )
        case calibration.Bursts(factor):
            return (
                f"The log's bursts are as hard as random traffic at {factor:.2f} times the rate. The"
                " condition `bursts` has that."
            )
        case calibration.RampsLeftOut(steps, share):
            return (
                f"The test has {counted(steps, 'step')}. Their ramps, with {share:.0%} of the requests, are"
                " left out."
            )
    raise TypeError(finding)


def _rate(rate: float | None) -> str:
    return show(rate, Unit.RATE, digits=3)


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
