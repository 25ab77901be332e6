from __future__ import annotations

import calendar
from itertools import groupby

from qplan.core.fields.display import counted, show
from qplan.core.findings import Finding, logs
from qplan.core.result import Unit


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case logs.TimesMarkEnds():
            return "The times mark ends, since only then do the requests fit together."
        case logs.ClosedPacing(overlaps, by_chance):
            return (
                f"Clients wait for replies: {overlaps:,} of their requests overlap, where independent timing"
                f" would give about {by_chance:,.0f}."
            )
        case logs.ServersShown(1):
            return "The log was written by 1 server: requests waited, and none overtook another."
        case logs.ServersShown(servers):
            return (
                f"The log was written by {counted(servers, 'server')}: requests waited, and overtook up to"
                f" {servers - 1} others but never more."
            )
        case logs.WaitingTakenOut(share):
            return f"{show(share, Unit.SHARE, digits=2)} of the logged time was waiting, and was taken out."
        case logs.NotServed(requests, failures):
            return (
                f"Of the {requests:,} requests, {failures:,} were not served when this was logged."
                " They count as demand."
            )
        case logs.Sampled(requests, whole):
            return (
                f"The log's {requests:,} requests are {_share(requests / whole)} of the traffic, and stand"
                f" for about {float(f'{whole:.3g}'):,.0f}. Rates and loads are those of all."
            )
        case logs.KeptHours(weekdays, hours, zone):
            days = ", ".join(_days(*run) for run in _runs(weekdays))
            times = ", ".join(f"{first:02}:00 to {last + 1:02}:00" for first, last in _runs(hours))
            return f"Kept {days}; {times}{f' ({zone})' if zone else ''}. Rates are over that time."
        case logs.Ties(share, tick):
            return (
                f"{share:.0%} of the requests have the same time as the one before, on a clock that steps by"
                f" about {show(tick, Unit.TIME, digits=2)}; if they did not truly arrive together, use"
                " --ties spread"
            )
        case logs.Drift(low, high):
            return (
                f"the load drifts, from {show(low, Unit.RATE, digits=3)} in the quietest quarter of the log"
                f" to {show(high, Unit.RATE, digits=3)} in the busiest; plan for the peak with --busiest, or"
                " --from and --to"
            )
        case logs.OverloadedWindows(servers, mean_load, loads, length):
            return (
                f"on {counted(servers, 'server')} the mean load is {_share(mean_load)}, and"
                f" {sum(load > 1 for load in loads)} of {len(loads)} windows of {show(length, Unit.TIME)} are"
                f" above 100%, up to {_share(max(loads))}"
            )
        case logs.SizeMovesWithLoad(load, ratio):
            return (
                f"request size moves with time or load: at {load:.0%} utilization the mean wait is"
                f" {ratio:.2g} times what the same service times give when shuffled"
            )
        case logs.FastClient(requests, within):
            return (
                f"one client sends {requests:,} requests within {show(within, Unit.TIME, digits=2)}; tokens"
                " limit how many sessions are open, not how fast one of them sends"
            )
        case logs.TimeoutMatters((short, long), (fewest, most)):
            return (
                f"up to {fewest:,} sessions are open at once with a timeout of {show(short, Unit.TIME)}, but"
                f" {most:,} with {show(long, Unit.TIME)}; give your system's own --session-timeout"
            )
    raise TypeError(finding)


def _share(share: float | None) -> str:
    return show(share, Unit.SHARE, digits=3)


def _days(first: int, last: int) -> str:
    return " to ".join(calendar.day_name[day - 1] for day in sorted({first, last}))


def _runs(values: list[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of successive numbers."""
    runs = (list(run) for _, run in groupby(enumerate(values), lambda pair: pair[1] - pair[0]))
    return [(run[0][1], run[-1][1]) for run in runs]
