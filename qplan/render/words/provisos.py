from __future__ import annotations

from qplan.core.fields.display import counted, joined
from qplan.core.findings import Finding, provisos
from qplan.io.logs.options import as_fields
from qplan.render.words import say

_GIVE_THE_CPU = "give --logged-cores and --logged-cpu; or if the servers share none, set --cores to own"
_MOST_NAMED = 4


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case provisos.NoHiddenBursts():
            return "if the traffic has no bursts that its sample misses"
        case provisos.CpuWasUnder(0):
            return "if the requests need next to no CPU time"
        case provisos.CpuWasUnder(share):
            return f"if the CPU was under {share:.0%} busy when this was logged"
        case provisos.CoresCanTake(growth):
            return f"if the cores can take {growth:.3g} times the load that was logged"
        case provisos.StationsCanTake(stations):
            return f"if {_named(stations)} can take {_growth(stations)}"
        case provisos.PastTheTraces(stations):
            return (
                f"the capacity of {_named(stations)} is unknown and taken as unlimited, at"
                f" {_growth(stations)};"
                f" real times may be far longer, so measure {stations[0].name} first"
            )
        case provisos.ShortOfTheTraces(share):
            return (
                f"this scenario's response times were up to {share:.0%} short of its traces, so a target on"
                " one is met only with that much to spare"
            )
        case provisos.CpuAsTaken(share, possible):
            return f"if the CPU was nearer {share:.0%} than {possible:.0%} busy when this was logged"
        case provisos.ServersAsTaken(servers, possible):
            return f"if {counted(servers, 'server')} wrote the log, and not {possible}"
        case provisos.CoresDescribeIt(error):
            return f"if shared cores describe this server, though they miss its own log by {error:.0%}"
        case provisos.GivesBackTheLog(mean, p99):
            return (
                f"On the logged setting, this model of the cores is off by {mean:+z.0%} in the mean and"
                f" {p99:+z.0%} at the p99."
            )
        case provisos.OnlyIf(proviso):
            return f"The targets hold only {words(proviso, time_unit)}."
        case provisos.Otherwise(headline):
            sentence = say(headline, time_unit)
            return f"Otherwise, {sentence[0].lower()}{sentence[1:]}"
        case provisos.HowToSettle(proviso, is_in_a_file):
            return as_fields(_how_to_settle(proviso)) if is_in_a_file else _how_to_settle(proviso)
    raise TypeError(finding)


def with_proviso(headline: str, proviso: provisos.Proviso) -> str:
    """The clause follows the decision, and comes before its figures."""
    decision, colon, figures = headline.removesuffix(".").partition(": ")
    return f"{decision}, {say(proviso)}{colon}{figures}."


def _named(stations: list[provisos.Unmeasured]) -> str:
    return some_of([each.name for each in stations])


def some_of(names: list[str]) -> str:
    return joined(
        names
        if len(names) <= _MOST_NAMED
        else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    )


def _growth(stations: list[provisos.Unmeasured]) -> str:
    return f"{max(each.growth for each in stations):.3g} times the load that was traced"


def options_for(name: str, unknown: list[str]) -> str:
    """Those of `fit` that settle a station's capacity."""
    workers = [f"--logged-servers {name}=N"] if "workers" in unknown else []
    cores = [f"--logged-cores {name}=N", f"--logged-cpu {name}=SHARE"] if unknown != ["workers"] else []
    return joined([*workers, *cores]) + (f" (or --cores {name}=own, if it shares none)" if cores else "")


def _how_to_settle(proviso: provisos.Proviso) -> str:
    match proviso:
        case provisos.StationsCanTake([first, *others]):
            which = f"Measure {first.name} first, since it has the most work. " if others else ""
            return f"{which}To decide, fit the traces with {options_for(first.name, first.unknown)}."
        case provisos.ServersAsTaken():
            return "The log fits both. To decide, give --logged-servers."
        case provisos.CoresCanTake():
            return (
                "To decide, fit the log with its CPU use; or remove `logged_rate` if the servers share no"
                " cores."
            )
        case provisos.CpuAsTaken():
            return f"The log's own slowdown could be that of either. To decide, {_GIVE_THE_CPU}."
    return f"A log does not show how near its cores were to full. To decide, {_GIVE_THE_CPU}."
