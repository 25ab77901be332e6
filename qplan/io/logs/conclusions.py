"""What a log shows of the system that wrote it: its stamps, its servers, and its clients' pacing.

An option can settle each of these. Without the option, qplan acts only on what the log shows clearly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.display import counted
from qplan.core.fields.quantities import parse_whole
from qplan.core.findings.logs import ClosedPacing, ServersShown, TimesMarkEnds, WaitingTakenOut
from qplan.io.logs.log import SERVED, RequestLog
from qplan.io.logs.options import LogOptions, word
from qplan.io.logs.pacing import Overlaps, overlaps_in
from qplan.io.logs.ties import tick_of
from qplan.io.logs.waiting import first_come_waits, servers_shown, shared_work

_EXAMINED = 100_000  # requests; a longer log is judged by its most crowded part
_JITTER = 0.01  # of the mean response: how much later than its arrival a request may have joined the line
_FINE_CLOCK = 0.25  # of the mean response: with a larger tolerance, the order of events is not known
_CONTRADICTED = 0.05  # the share of requests that may disagree with what an option says


@dataclass(frozen=True)
class SystemOptions:
    """What the options say of the system that wrote the log. None leaves it to the log."""

    servers: int | None
    takes_waiting_out: bool
    sharing: bool
    closed: bool | None

    @classmethod
    def of(cls, options: LogOptions) -> SystemOptions:
        text, servers = str(options.get("logged_servers") or "auto").strip().lower(), None
        if text not in ("auto", "none") or options.get("logged_servers") == 0:
            with blaming("--logged-servers"):
                if not 1 <= (servers := parse_whole(options.get("logged_servers"))) <= 10**9:
                    raise InputError(f"{quote(servers)} is no number of servers", "write 16, auto or none")
        discipline = word(options.get("logged_discipline"), "--logged-discipline", "fcfs", "sharing")
        if discipline == "sharing" and servers is None:
            hint = "add --logged-servers with the number of cores"
            raise InputError("a log does not show how many servers were shared", hint)
        pacing = word(options.get("pacing"), "--pacing", "open", "closed", "auto")
        closed = None if pacing in (None, "auto") else pacing == "closed"
        return cls(servers, text != "none", discipline == "sharing", closed)

    @property
    def option(self) -> str | None:
        """An option that was given, and that needs every request with its duration."""
        if self.servers:
            return "--logged-servers"
        return "--pacing closed" if self.closed else None


@dataclass(frozen=True)
class _Evidence:
    """The evidence of a queue and of closed pacing, with the log's times taken as starts, or as ends."""

    servers: int | None
    overlaps: Overlaps | None

    @property
    def count(self) -> int:
        return bool(self.servers) + bool(self.overlaps and self.overlaps.show_closed_pacing)


def with_conclusions(log: RequestLog, system: SystemOptions) -> RequestLog:
    """The log with the waiting out of its service times. Its `reading` says what was concluded, and why."""
    if log.weights is not None:
        return _for_a_sample(log, system)
    if system.option and log.responses is None:
        log = replace(log, responses=log.service)
    if log.responses is None or not log.responses.any():
        if system.option:
            raise InputError(
                f"{system.option} needs the logged durations", "name their column with --service"
            )
        return log
    evidence = _evidence(served := log.served, system)
    if log.reading.stamp is None and _has_a_fine_clock(served):
        ended = log.arriving_at(log.times - log.responses)
        if (others := _evidence(ended.served, system)).count > evidence.count:
            log, evidence, log.reading.stamp = ended, others, "end"
            log.reading.findings.append(TimesMarkEnds())
        elif evidence.count > others.count:
            log.reading.stamp = "start"
    _settle_pacing(log, system, evidence.overlaps)
    return _without_waiting(log, system, evidence.servers)


def _for_a_sample(log: RequestLog, system: SystemOptions) -> RequestLog:
    """A sample does not show who waited behind whom, nor what a client sent next."""
    if system.option:
        raise InputError(f"{system.option} needs every request, but the log is a sample", "leave it out")
    message = "the durations are taken as pure service time; any waiting in them counts twice"
    log.reading.notices[:] = [
        replace(each, message=message) if each.code == "includes-waiting" else each
        for each in log.reading.notices
    ]
    return log


def _has_a_fine_clock(log: RequestLog) -> bool:
    assert log.responses is not None
    return bool(_tolerance(log) < _FINE_CLOCK * log.responses.mean())


def _tolerance(log: RequestLog) -> float:
    """By how much two moments must differ for their order to be sure."""
    assert log.responses is not None
    return max(3 * log.reading.tick, 3 * tick_of(log.responses), _JITTER * float(log.responses.mean()))


def _examined(log: RequestLog) -> RequestLog:
    """The most crowded part of a long log, or the whole of a short one."""
    assert log.responses is not None
    if len(log.times) <= _EXAMINED:
        return log
    starts = np.arange(0, len(log.times) - _EXAMINED + 1, _EXAMINED)
    lengths = log.times[starts + _EXAMINED - 1] - log.times[starts]
    present = np.add.reduceat(log.responses[: starts[-1] + _EXAMINED], starts) / np.maximum(lengths, 1e-9)
    start = int(starts[np.argmax(present)])
    return log.part(slice(start, start + _EXAMINED))


def _evidence(whole: RequestLog, system: SystemOptions) -> _Evidence:
    log = _examined(whole)
    assert log.responses is not None
    tolerance, servers = _tolerance(log), None
    is_unchanged = system.takes_waiting_out and not system.sharing and log.responses is log.service
    if is_unchanged and _has_a_fine_clock(log):
        servers = servers_shown(log.times, log.responses, tolerance)
    if log.reading.stamp == "end" and not log.tied_share > 0.5:
        # Tied ends were spread over their tick. The more ends a tick holds, the smaller is the error of each.
        in_a_tick = len(log.times) * log.reading.tick / max(log.span, 1e-9)
        tolerance = max(
            min(tolerance, log.reading.tick / math.sqrt(in_a_tick or 1)), 3 * tick_of(log.responses)
        )
    return _Evidence(servers, None if log.clients is None else overlaps_in(log, tolerance))


def _settle_pacing(log: RequestLog, system: SystemOptions, overlaps: Overlaps | None) -> None:
    reading = log.reading
    if system.closed:
        if overlaps is None:
            raise InputError("--pacing closed needs clients", "name their column with --session")
        reading.pacing = "closed"
        if overlaps.seen > _CONTRADICTED * overlaps.pairs:
            reading.warn(
                "overlapping-requests",
                f"{overlaps.seen / overlaps.pairs:.0%} of the clients' requests were sent before the last was"
                " answered; --pacing closed holds those back, which understates the load",
            )
    elif system.closed is None and overlaps and overlaps.show_closed_pacing:
        reading.pacing = "closed"
        reading.findings.append(ClosedPacing(overlaps.seen, overlaps.by_chance))


def _without_waiting(log: RequestLog, system: SystemOptions, shown: int | None) -> RequestLog:
    reading = log.reading
    servers = system.servers or shown
    if servers or not system.takes_waiting_out:
        reading.notices[:] = [notice for notice in reading.notices if notice.code != "includes-waiting"]
    if not servers:
        return log
    served = log.served
    responses = served.responses
    assert responses is not None
    if system.sharing:
        service, reading.logged_discipline = shared_work(served.times, responses, servers), "sharing"
    else:
        service = responses - first_come_waits(served.times, responses, servers)
        _check_servers(log, servers, shown, float(np.mean(service < -_tolerance(served))))
        np.maximum(service, 0.0, out=service)
    reading.logged_servers = servers
    reading.waiting_share = max(1 - float(service.sum() / responses.sum()), 0.0)
    if shown and not system.servers:
        reading.findings.append(ServersShown(servers))
    reading.findings.append(WaitingTakenOut(reading.waiting_share))
    if log.outcomes is None:
        return replace(log, service=service)
    assert log.responses is not None
    of_all = log.responses.copy()
    of_all[log.outcomes == SERVED] = service
    return replace(log, service=of_all)


def _check_servers(log: RequestLog, servers: int, shown: int | None, impossible: float) -> None:
    if shown and shown != servers:
        log.reading.warn("logged-servers", f"the log itself shows {shown} servers, and not {servers}")
    elif impossible > _CONTRADICTED / 5:
        log.reading.warn(
            "logged-servers",
            f"on {counted(servers, 'server')}, {impossible:.0%} of the requests ended before they could have"
            " begun, so service comes out too short; check --logged-servers, --logged-discipline and --stamp",
        )
