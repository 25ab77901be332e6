"""The sentences and warnings about a log that go with an answer from it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from qplan.core.fields.display import counted, show
from qplan.core.metrics.solution import Solution
from qplan.core.result import Notice, Result, Status, Unit
from qplan.io.logs.log import NOTABLE_TIE_SHARE, RequestLog
from qplan.io.logs.options import as_fields
from qplan.io.logs.source import LogSource
from qplan.io.logs.ties import spread_ties
from qplan.processes.logged import Logged, LoggedArrivals
from qplan.processes.station import Station
from qplan.simulation.replay.recursions import served

_LARGEST_RECHECK = 300_000  # requests that are replayed again, to try another reading of the log
_WORTH_A_WORD = 0.05  # a relative change of the mean wait
_NEGLIGIBLE_WAIT = 0.01  # of the mean service time


def add_account(
    result: Result,
    solution: Solution,
    source: LoggedArrivals,
    station: Station | None,
    tokens: int | None,
    complete: bool,
) -> None:
    """Adds to a result what is to be said of its log.

    Only a `complete` answer gets the sentences, and the warnings that take further replays. `station` is None
    where the servers follow a timeline.
    """
    assert isinstance(source, LogSource)
    if station is None:
        if complete:
            add_reading(result, source, [], uses_service=True)
        return
    if not station.loses_requests and (load := _load(solution, station)) >= 1:
        message = (
            f"the log brings {show(load, Unit.SHARE)} of the work that the servers can do, so waits grow for"
            " as long as it lasts; check the servers, and the unit of the service times"
        )
        result.warnings.append(Notice("overloaded", message))
        # The waits are finite only because the log ends, so no target counts as met.
        if result.targets:
            result.status = Status.UNSTABLE
    if complete:
        add_reading(
            result,
            source,
            list(caveats(source, station.servers, tokens)),
            isinstance(station.service, Logged),
        )
        result.summary[:0] = [_replayed(source, result, station.servers, tokens)]


def add_reading(result: Result, source: LoggedArrivals, doubts: list[Notice], uses_service: bool) -> None:
    assert isinstance(source, LogSource)
    reading = source.log.reading
    unused = ("no-service",) if uses_service else ("no-service", "includes-waiting")
    notices = [each for each in (*reading.notices, *doubts) if each.code not in unused]
    spelt = as_fields if source.is_in_a_file else str
    result.warnings[:0] = [replace(each, message=spelt(each.message)) for each in notices]
    result.findings += reading.findings
    result.details.setdefault("log", reading)  # `in_words` turns it into plain data


def _load(solution: Solution, station: Station) -> float:
    if station.is_plain:
        return solution.scalar("utilization").value
    return solution.scalar("throughput").value * station.service.mean / station.servers


def _replayed(source: LogSource, result: Result, servers: float, tokens: int | None) -> str:
    recording = source.recording
    has_sessions = recording.sessions and (result.model == "tokens" or recording.thinks is not None)
    sessions = (
        f" in {counted(recording.sessions.count, 'session')}" if recording.sessions and has_sessions else ""
    )
    through = "unlimited servers" if math.isinf(servers) else counted(int(servers), "server")
    limit = f" and {counted(tokens, 'token')}" if tokens else ""
    return (
        f"Replayed {counted(len(recording.times), 'request')}{sessions}"
        f" over {show(recording.span, Unit.TIME, result.time_unit)},"
        f" through {through}{limit}."
    )


def caveats(source: LogSource, servers: float, tokens: int | None) -> Iterator[Notice]:
    """Warnings about choices that the user left to a default, where the default changes the answer."""
    if tokens and source.log.clients is not None:
        yield from session_caveats(source)
    log = source.log
    if log.service is None or math.isinf(servers):
        return
    log = log.part(slice(_LARGEST_RECHECK)) if len(log.times) > _LARGEST_RECHECK else log

    def difference(other: RequestLog) -> tuple[str, str] | None:
        """The mean wait as the log is read, and under another reading, if they differ."""
        assert log.service is not None
        own, others = (
            float(served(replace(source, log=each, unit=1.0).recording, int(servers), tokens).waits.mean())
            for each in (log, other)
        )
        if abs(others - own) <= max(_WORTH_A_WORD * own, _NEGLIGIBLE_WAIT * log.service.mean()):
            return None
        return show(own, Unit.TIME), show(others, Unit.TIME)

    if (
        not source.ties_are_settled
        and log.tied_share >= NOTABLE_TIE_SHARE
        and (waits := difference(spread_ties(log)))
    ):
        yield Notice(
            "ties",
            f"{log.tied_share:.0%} of the requests have the same time as the one before, and arrive together,"
            f" for a mean wait of {waits[0]}; spread out, they give {waits[1]};"
            " choose --ties keep or --ties spread",
        )
    if log.reading.stamp is not None or log.responses is None:
        return
    if waits := difference(log.arriving_at(log.times - log.responses)):
        yield Notice(
            "stamp",
            f"the times are taken as arrivals, for a mean wait of {waits[0]}; if they mark the ends of the"
            f" requests, as most servers write them, it is {waits[1]}; choose --stamp start or --stamp end",
        )


def session_caveats(source: LogSource) -> Iterator[Notice]:
    if not source.timeout_is_given:
        yield Notice(
            "session-timeout",
            f"a session is taken to end after {show(source.timeout, Unit.TIME)} of silence; the tokens"
            " needed depend strongly on this, so give your system's own --session-timeout",
        )
    if source.scale != 1 and not source.keep_gaps:
        yield Notice(
            "scaled-sessions",
            "--scale also shortens each session, so as many are open at once as before;"
            " add --keep-gaps for more sessions of the same length",
        )
