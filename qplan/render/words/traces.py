from __future__ import annotations

from qplan.core.fields.display import counted, joined, show
from qplan.core.findings import Finding, traces
from qplan.core.result import Unit
from qplan.render.words.provisos import options_for, some_of

_FIGURES = {"sojourn_mean": "mean", "sojourn_p50": "p50", "sojourn_p99": "p99", "throughput": "rate"}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case traces.Written(count, rate, stations, flows):
            return (
                f"{count:,} traces at {show(rate, Unit.RATE, digits=3)} give a network of"
                f" {counted(stations, 'station')} and {counted(flows, 'flow')}."
            )
        case traces.GivesBack(errors) if not errors:
            return "No request was served, so there are no response times to compare."
        case traces.GivesBack(errors) if None in errors.values():
            return (
                "At the traced load it is overloaded. Unless the real system was too, check the workers"
                " and cores."
            )
        case traces.GivesBack(errors):
            parts = [f"{error:+z.0%} in the {_FIGURES[metric]}" for metric, error in errors.items()]
            return f"Against the traces, its response time is off by {joined(parts)}."
        case traces.Misses(count, tolerance, worst, error):
            how_far = "is overloaded" if error is None else f"is off by {error:+z.0%}"
            many = "One figure is" if count == 1 else f"{count} figures are"
            return f"{many} not within {show(tolerance, Unit.SHARE)}: {_place(worst)} {how_far}."
        case traces.WaitUnseen(station, wait):
            return (
                f"No trace shows the wait for a worker at {station}. The scenario adds"
                f" {show(wait, Unit.TIME, digits=2)}"
                " for it, which this comparison leaves out."
            )
        case traces.HolesLeftOut(length):
            return f"The rates leave out {show(length, Unit.TIME, digits=3)} in which there is no trace."
        case traces.SeveralLoads(scales, up_to):
            laws = (
                "all of them"
                if up_to == scales[-1]
                else f"those up to {up_to:g}, since work takes longer above that"
            )
            return (
                f"The traces have {len(scales)} loads, at {joined([f'{each:g}' for each in scales])} times"
                " their mean"
                f" rate. The laws are from {laws}. Each load is written under `measured`, for `qplan"
                " calibrate`."
            )
        case traces.Busiest(scale):
            return f"At its busiest the traffic is {scale:g} times its mean, so targets must also hold there."
        case traces.UnsureWork(margins):
            least_sure = max(margins, key=margins.__getitem__)
            return (
                f"So few traces leave the work unsure, by up to {margins[least_sure]:.0%} at {least_sure}."
                " Targets"
                " must also hold if it is that much slower."
            )
        case traces.CapacityUnknown([first, *others], unknown):
            which = f"Measure {first} first, since it has the most work: give" if others else "Give"
            return (
                f"The capacity of {some_of([first, *others])} is unknown, so no target is met above the"
                " traced load."
                f" {which} {options_for(first, unknown)}."
            )
        case traces.TooDeep(count):
            return (
                f"the calls of {counted(count, 'trace')} go too deep for a network; they count as usual"
                " requests of their flow"
            )
    raise TypeError(finding)


def _place(place: traces.Place) -> str:
    owner = f" of {place.owner}" if place.owner else ""
    return f"the {_FIGURES[place.metric]}{owner}" + (
        f" at {place.scale:g} times the mean rate" if place.scale else ""
    )
