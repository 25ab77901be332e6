"""What a log shows of the system that wrote it: its stamps, servers and cores, and its clients' pacing.

An option can settle each of these. Without the option, qplan acts only on what the log shows clearly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.display import counted
from qplan.core.fields.quantities import parse_whole
from qplan.core.findings.logs import ClosedPacing, NobodyWaited, ServersShown, TimesMarkEnds, WaitingTakenOut
from qplan.io.logs.cores import CoreOptions, at_cpu_use, in_service_of, with_cores
from qplan.io.logs.in_service import InService
from qplan.io.logs.log import SERVED, RequestLog
from qplan.io.logs.options import BY_SERVICE, LogOptions, as_option, names_services, word
from qplan.io.logs.pacing import Overlaps, overlaps_in
from qplan.io.logs.ties import has_a_fine_clock, tick_of, tolerance_of
from qplan.io.logs.waiting import first_come_waits, most_present
from qplan.io.logs.workers import Workers, slowdown_shown, workers_shown

_TELLING = 200  # requests, from which a log with no sign of waiting shows that nobody waited
_CONTRADICTED = 0.05  # the share of requests that may disagree with what an option says


@dataclass(frozen=True)
class SystemOptions:
    """What the options say of the system that wrote the log. None leaves it to the log."""

    servers: int | None
    takes_waiting_out: bool
    sharing: bool
    closed: bool | None
    cores: CoreOptions

    @classmethod
    def of(cls, options: LogOptions) -> SystemOptions:
        if keyword := next((each for each in BY_SERVICE if names_services(options.get(each))), None):
            message = (
                f"{as_option(keyword)}: NAME=VALUE is for `fit` and `inspect` on traces of several services"
            )
            raise InputError(message, "this is read as the log of one server, so give one value")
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
        cores = CoreOptions.of(options)
        if discipline == "sharing" and cores.logged:
            hint = "leave out --logged-discipline, and give the workers as --logged-servers"
            raise InputError("--logged-cores and --logged-discipline sharing both describe the cores", hint)
        return cls(servers, text != "none", discipline == "sharing", closed, cores)

    @property
    def option(self) -> str | None:
        """An option that was given, and that needs every request with its duration."""
        if self.servers:
            return "--logged-servers"
        if self.cores.cpu:
            return "--logged-cpu"
        return "--pacing closed" if self.closed else None


@dataclass(frozen=True)
class _Evidence:
    """The evidence of a queue and of closed pacing, with the log's times taken as starts, or as ends."""

    workers: Workers | None
    overlaps: Overlaps | None

    @property
    def odds(self) -> float:
        return self.workers.odds if self.workers else 0.0

    @property
    def count(self) -> int:
        return bool(self.odds) + bool(self.overlaps and self.overlaps.show_closed_pacing)

    def beats(self, other: _Evidence) -> bool:
        return self.count > other.count or (self.count == other.count and self.odds > 2 * other.odds)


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
    if log.reading.stamp is None and has_a_fine_clock(served):
        ended = log.arriving_at(log.times - log.responses)
        if (others := _evidence(ended.served, system)).beats(evidence):
            log, evidence, log.reading.stamp = ended, others, "end"
            log.reading.findings.append(TimesMarkEnds())
        elif evidence.beats(others):
            log.reading.stamp = "start"
    _settle_pacing(log, system, evidence.overlaps)
    return _without_waiting(log, system, evidence.workers)


def with_its_cores(log: RequestLog, system: SystemOptions) -> RequestLog:
    """For a log that has its conclusions. Service times that the user states are taken as given."""
    options = system.cores
    if log.service is None or system.sharing or not (log.reading.is_of_a_server or options.logged):
        return log
    served, shown = log.served, None
    is_wanted = options.logged or options.planned is None
    if is_wanted and log.weights is None and log.responses is not None and has_a_fine_clock(served):
        examined = served.most_crowded
        shown = slowdown_shown(in_service_of(examined), tolerance_of(examined), options.logged)
    return with_cores(log, served, options, shown)


def with_servers(log: RequestLog, servers: int) -> RequestLog:
    """A log whose waiting was taken out, as it would be read if so many servers had written it."""
    served = log.served
    assert log.service is not None and served.responses is not None
    by_row = np.zeros(log.rows.max() + 1)
    by_row[log.rows] = log.service
    by_row[served.rows] = np.maximum(
        served.responses - first_come_waits(served.times, served.responses, servers), 0
    )
    other, cores = replace(log, service=by_row[log.rows]), log.reading.cores
    return at_cpu_use(other, cores.given or cores.shown) if cores and log.split else other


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


def _evidence(whole: RequestLog, system: SystemOptions) -> _Evidence:
    log = whole.most_crowded
    assert log.responses is not None
    tolerance, workers = tolerance_of(log), None
    is_unchanged = system.takes_waiting_out and not system.sharing and log.responses is log.service
    if is_unchanged and has_a_fine_clock(log):
        workers = workers_shown(log.times, log.responses, tolerance, system.cores.logged)
    if log.reading.stamp == "end" and not log.tied_share > 0.5:
        # Tied ends were spread over their tick. The more ends a tick holds, the smaller is the error of each.
        in_a_tick = len(log.times) * log.reading.tick / max(log.span, 1e-9)
        tolerance = max(
            min(tolerance, log.reading.tick / math.sqrt(in_a_tick or 1)), 3 * tick_of(log.responses)
        )
    return _Evidence(workers, None if log.clients is None else overlaps_in(log, tolerance))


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


def _without_waiting(log: RequestLog, system: SystemOptions, shown: Workers | None) -> RequestLog:
    reading = log.reading
    servers = system.servers or (shown and shown.count)
    if shown and not servers and reading.is_of_a_server and len(log.times) >= _TELLING:
        assert log.responses is not None
        reading.most_servers = most_present(log.times, log.responses)
        reading.findings.append(NobodyWaited(reading.most_servers))
    if servers or reading.most_servers or not system.takes_waiting_out:
        reading.notices[:] = [notice for notice in reading.notices if notice.code != "includes-waiting"]
    if not servers:
        return log
    served = log.served
    responses = served.responses
    assert responses is not None
    if system.sharing:
        present = InService(served.times, served.times + responses)
        service = present.work(np.maximum(np.arange(present.most + 1) / servers, 1.0))
        reading.logged_discipline = "sharing"
    else:
        service = responses - first_come_waits(served.times, responses, servers)
        _check_servers(log, servers, shown, float(np.mean(service < -tolerance_of(served))))
        np.maximum(service, 0.0, out=service)
    reading.logged_servers = servers
    reading.waiting_share = max(1 - float(service.sum() / responses.sum()), 0.0)
    if shown and not system.servers:
        reading.most_servers = shown.most
        reading.findings.append(ServersShown(servers, shown.fewest, shown.most))
    reading.findings.append(WaitingTakenOut(reading.waiting_share))
    if log.outcomes is None:
        return replace(log, service=service)
    assert log.responses is not None
    of_all = log.responses.copy()
    of_all[log.outcomes == SERVED] = service
    return replace(log, service=of_all)


def _check_servers(log: RequestLog, servers: int, shown: Workers | None, impossible: float) -> None:
    if shown and shown.count and not shown.fewest <= servers <= shown.most:
        log.reading.warn("logged-servers", f"the log itself shows {shown.count} servers, and not {servers}")
    elif impossible > _CONTRADICTED / 5:
        log.reading.warn(
            "logged-servers",
            f"on {counted(servers, 'server')}, {impossible:.0%} of the requests ended before they could have"
            " begun, so service comes out too short; check --logged-servers, --logged-discipline and --stamp",
        )
