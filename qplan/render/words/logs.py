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
        case logs.ServersShown(servers, fewest, most):
            doubt = "" if fewest == most else f", though {fewest} to {most} would fit it too"
            return (
                f"The log was written by {counted(servers, 'server')}{doubt}: a request that found"
                f" {'it' if servers == 1 else 'them all'} busy took longer by just the wait for one."
            )
        case logs.NobodyWaited(most):
            return (
                f"The log shows no clear waiting for a server, with up to {counted(most, 'request')} at once."
            )
        case logs.CpuGiven(cores, use, cpu_time, work):
            return (
                f"The servers shared {counted(cores, 'core')}, {_share(use)} busy. So a request has"
                f" {show(cpu_time, Unit.TIME, digits=3)} of CPU time, in {show(work, Unit.TIME, digits=3)}"
                " of work."
            )
        case logs.SlowdownShown(cores, use, low, high):
            return (
                f"Requests slowed each other down as if they shared {counted(cores, 'core')}, {use:.0%} busy"
                f" ({low:.0%} to {high:.0%}). A lock, or several hosts in one log, would look the same."
            )
        case logs.CpuContradicted(given, low, high):
            return (
                f"requests slowed each other down as if the cores were {low:.0%} to {high:.0%} busy, and not"
                f" {given:.0%}; a CPU limit, a lock or a busy database does that too"
            )
        case logs.WhatLimits():
            return _what_limits(finding, time_unit)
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


def _what_limits(limits: logs.WhatLimits, time_unit: str) -> str:
    def at(rate: float) -> str:
        return f"{show(rate, Unit.RATE, time_unit, 3)}, which is {rate / limits.rate:.2f} times this load"

    cores = (
        f"{counted(limits.cores, 'core')} {'is' if limits.cores == 1 else 'are'} full at"
        f" {at(limits.cores_full_at)}"
    )
    if limits.is_the_cores:
        return f"The cores are the limit, and more workers cannot raise it: {cores}."
    workers = f"{show(limits.workers, Unit.COUNT)} can carry {show(limits.capacity, Unit.RATE, time_unit, 3)}"
    return f"The workers are the limit: {workers}. With more, {cores}."


def _share(share: float | None) -> str:
    return show(share, Unit.SHARE, digits=3)


def _days(first: int, last: int) -> str:
    return " to ".join(calendar.day_name[day - 1] for day in sorted({first, last}))


def _runs(values: list[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of successive numbers."""
    runs = (list(run) for _, run in groupby(enumerate(values), lambda pair: pair[1] - pair[0]))
    return [(run[0][1], run[-1][1]) for run in runs]
