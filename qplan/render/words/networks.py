from __future__ import annotations

import math

from qplan.core.fields.display import counted, joined, show, show_moment
from qplan.core.findings import Finding, networks
from qplan.core.result import Unit
from qplan.render.words.stations import percent

_MOST_PARTS_NAMED, _LEAST_SHARE_NAMED = 3, 0.05  # of a flow's time


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case networks.Bottleneck(at, None) if at.resource == "cores":
            return f"The bottleneck is {at.station}: it uses {percent(at.load)} of the CPU that it has."
        case networks.Bottleneck(at, peak):
            doing = "held" if at.resource == "tokens" else "busy"
            lead = (
                f"The bottleneck is {at.station}: its {at.resource} are {doing} {percent(at.load)} of the"
                " time"
            )
            if peak is None:
                return f"{lead}."
            when = show_moment(peak.time, peak.clock, time_unit)
            return f"{lead} in the interval from {when}, and {percent(peak.mean)} on average."
        case networks.TimeOfFlow(flow, parts):
            return f"On average, {flow} takes {_time(parts, time_unit)}."
        case networks.TimeOfSlowest(parts):
            return f"Its slowest 1% take {_time(parts, time_unit)}."
        case networks.NoPercentiles():
            return "For percentiles and the slowest 1%, use `qplan simulate` or set a target on one."
        case networks.NeedsLimit(station):
            return f"Limit how many {station} lets in at once, with `tokens`."
        case networks.NeedsMore(station, count, noun):
            return f"To keep up, {station} needs at least {counted(count, noun)}."
        case networks.NeedsCores(station, more_than):
            return f"To keep up, {station} needs more than {counted(float(f'{more_than:.3g}'), 'core')}."
        case networks.Overload(loads):
            return f"{'; '.join(map(_offered, loads))}, so delays grow without end"
        case networks.OverloadedByLog(loads):
            return f"{'; '.join(map(_offered, loads))}, so delays grow for as long as the log lasts"
        case networks.Deadlock(stations):
            wanted = "another of its tokens" if len(stations) == 1 else "a token of one of the others"
            return (
                f"a deadlock at {joined(stations)}, where every token is held by a visit that waits for"
                f" {wanted}"
            )
        case networks.GrowingBacklog(station, of_retries=True):
            return f"{station} cannot keep up, so ever more requests are retrying"
        case networks.GrowingBacklog(station):
            return f"the backlog at {station} grows without end"
        case networks.EndedInDeadlock(deadlock):
            return (
                f"the run ended in {words(deadlock, time_unit)}; give the line a `patience`, let fewer in at"
                " once, or take the tokens in one order"
            )
        case networks.CanDeadlock(stations):
            return (
                "the network can deadlock, though this run did not: visits hold a token of"
                f" {joined(stations)}"
                " while they wait for a further one. Give the line a `patience`, or let fewer in at once"
            )
    raise TypeError(finding)


def _offered(offered: networks.Offered) -> str:
    station, resource, load = offered
    if math.isinf(load):
        return f"the more requests {station} has in service, the less it gets done"
    at_least = "at least " if resource == "tokens" else ""
    return f"the {resource} of {station} get {at_least}{percent(load)} of the work that they can do"


def _time(parts: dict[str, float], time_unit: str) -> str:
    whole, largest = sum(parts.values()), sorted(parts, key=lambda part: -parts[part])[:_MOST_PARTS_NAMED]
    shares = [
        f"{parts[part] / whole:.0%} {part}" for part in largest if parts[part] >= _LEAST_SHARE_NAMED * whole
    ]
    total = show(whole, Unit.TIME, time_unit, 3)
    return f"{total}: {joined(shares)}" if shares else total
