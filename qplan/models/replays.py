"""What an answer says of the log that it comes from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from qplan.core.findings import Caveat, days
from qplan.core.findings.logs import WhatLimits
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result, Status
from qplan.io.logs.log import NOTABLE_TIE_SHARE, RequestLog
from qplan.io.logs.options import as_fields
from qplan.io.logs.source import LogSource
from qplan.io.logs.ties import spread_ties
from qplan.processes.logged import Logged, LoggedArrivals, OnCores, on_its_cores
from qplan.processes.station import Station
from qplan.simulation.replay.recursions import served

_LARGEST_RECHECK = 300_000  # requests that are replayed again, to try another reading of the log
_WORTH_A_WORD = 0.05  # a relative change of the mean wait
_NEGLIGIBLE_WAIT = 0.01  # of the mean service time


def add_replay(
    result: Result,
    solution: Solution,
    source: LoggedArrivals,
    station: Station,
    tokens: int | None,
    complete: bool,
) -> None:
    """Of a log that was replayed as a whole. Only a `complete` answer gets what takes further replays."""
    assert isinstance(source, LogSource)
    work = station.service
    if not station.loses_requests and (load := _load(solution, station)) >= 1:
        by_cores = isinstance(work, OnCores) and work.capacity(station.servers).is_set_by_cores
        result.findings.append(days.CoresOverloaded(load) if by_cores else days.LogOverloads(load))
        # The waits are finite only because the log ends, so no target counts as met.
        if result.targets:
            result.status = Status.UNSTABLE
    if complete:
        recording = source.recording
        has_sessions = result.model == "tokens" or recording.thinks is not None
        sessions = recording.sessions.count if recording.sessions and has_sessions else None
        replayed = days.Replayed(len(recording.times), recording.span, sessions, station.servers, tokens)
        result.findings[:0] = [replayed, *caveats(source, station.servers, tokens)]
        add_reading(result, source, isinstance(work, Logged))
        on_cores = on_its_cores(work, station.is_steady)
        if isinstance(on_cores, OnCores):
            limits = what_limits(on_cores, station.servers, solution.scalar("throughput").value)
            result.findings.append(limits)
            result.details.setdefault("cores", limits_as_data(limits))


def what_limits(work: OnCores, workers: float, rate: float) -> WhatLimits:
    capacity = work.capacity(workers)
    return WhatLimits(
        workers, work.cores, rate, capacity.of_both, capacity.of_cores, capacity.is_set_by_cores
    )


def limits_as_data(limits: WhatLimits) -> dict[str, float | str]:
    return {
        "count": limits.cores,
        "cpu": limits.rate / limits.cores_full_at,
        "full_at": limits.cores_full_at,
        "capacity": limits.capacity,
        "limited_by": "cores" if limits.is_the_cores else "workers",
    }


def add_reading(result: Result, source: LoggedArrivals, uses_service: bool = True) -> None:
    """How the log was read."""
    assert isinstance(source, LogSource)
    reading = source.log.reading
    unused = ("no-service",) if uses_service else ("no-service", "includes-waiting")
    spelt = as_fields if source.is_in_a_file else str
    result.warnings[:0] = [
        replace(each, message=spelt(each.message)) for each in reading.notices if each.code not in unused
    ]
    result.findings += reading.findings
    result.details.setdefault("log", reading)  # `in_words` turns it into plain data


def _load(solution: Solution, station: Station) -> float:
    if station.is_plain:
        return solution.scalar("utilization").value
    if isinstance(station.service, OnCores):
        return solution.scalar("throughput").value / station.service.capacity(station.servers).of_both
    return solution.scalar("throughput").value * station.service.mean / station.servers


def caveats(source: LogSource, servers: float, tokens: int | None) -> Iterator[Caveat]:
    """Warnings about choices that the user left to a default, where the default changes the answer."""
    log, is_in_a_file = source.log, source.is_in_a_file
    if tokens and log.clients is not None:
        if not source.timeout_is_given:
            yield days.SessionTimeoutAssumed(is_in_a_file, source.timeout)
        if source.scale != 1 and not source.keep_gaps:
            yield days.SessionsScaled(is_in_a_file)
    if log.service is None or math.isinf(servers):
        return
    log = log.part(slice(_LARGEST_RECHECK)) if len(log.times) > _LARGEST_RECHECK else log

    def difference(other: RequestLog) -> tuple[float, float] | None:
        """The mean wait as the log is read, and under another reading, if they differ."""
        assert log.service is not None
        own, others = (
            float(served(replace(source, log=each, unit=1.0).recording, int(servers), tokens).waits.mean())
            for each in (log, other)
        )
        is_slight = abs(others - own) <= max(_WORTH_A_WORD * own, _NEGLIGIBLE_WAIT * log.service.mean())
        return None if is_slight else (own, others)

    has_ties = not source.ties_are_settled and log.tied_share >= NOTABLE_TIE_SHARE
    if has_ties and (waits := difference(spread_ties(log))):
        yield days.TiesMatter(is_in_a_file, log.tied_share, waits)
    if log.reading.stamp is not None or log.responses is None:
        return
    if waits := difference(log.arriving_at(log.times - log.responses)):
        yield days.StampMatters(is_in_a_file, waits)
