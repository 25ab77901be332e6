"""The figures that describe a log."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.core.findings import Finding
from qplan.core.result import JSON_SCHEMA_VERSION, Notice, json_ready
from qplan.io.logs.clock import DAY, HOUR
from qplan.io.logs.log import NO_CLIENT, NOTABLE_TIE_SHARE, LogReading, RequestLog
from qplan.io.logs.reading.selection import busiest
from qplan.io.logs.sessions import form_sessions
from qplan.models.replays import limits_as_data, what_limits
from qplan.processes.logged import Logged, OnCores
from qplan.processes.recording import Recording
from qplan.simulation.replay.observed import percentile
from qplan.simulation.replay.recursions import peak_sessions

_MINUTE = 60
_ROUND_LENGTHS = (
    *(step * 10.0**power for power in range(-9, 1) for step in (1, 2, 5)),
    *(10, 20, 30, _MINUTE, 2 * _MINUTE, 5 * _MINUTE, 10 * _MINUTE, 15 * _MINUTE, 30 * _MINUTE),
    *(HOUR, 2 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 7 * DAY, 28 * DAY, 364 * DAY),
)
_TIME_SCALES = (*(10.0**power for power in range(-9, 2)), _MINUTE, 10 * _MINUTE, HOUR, DAY)
_TIMEOUTS = (10, _MINUTE, 5 * _MINUTE, 30 * _MINUTE)  # of sessions, shown beside the user's own
_MOST_WINDOWS, MOST_ASKED_WINDOWS = 120, 100_000
_REQUESTS_A_WINDOW = 20  # at the least, on average, so that a window's rate is more than noise
_CURVE_POINTS = 60


@dataclass(frozen=True)
class Spread:
    mean: float
    cv: float
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, values: Floats) -> Spread | None:
        if not len(values):
            return None
        mean = float(values.mean())
        p50, p90, p99 = (percentile(values, share) for share in (0.5, 0.9, 0.99))
        return cls(mean, float(values.std()) / mean if mean else 0.0, p50, p90, p99, float(values.max()))


@dataclass(frozen=True)
class LogWindows:
    """The log in whole windows of equal length. A remainder at its end is left out."""

    length: float
    start: list[str]
    rate: list[float]
    service_mean: list[float | None] | None
    utilization: list[float] | None
    offset: float = 0.0  # of the first, from the start of the log
    on_the_clock: bool = False  # whether the windows begin at round times of the log's clock


@dataclass(frozen=True)
class TimeScale:
    window: float
    busiest_from: str
    busiest_rate: float
    dispersion: float | None  # variance over mean of the count in a window: 1 for Poisson


@dataclass(frozen=True)
class SessionSummary:
    timeout: float
    sessions: int
    most_open: int
    requests: Spread | None
    gap: Spread | None
    length: Spread | None


@dataclass(frozen=True)
class FlowSummary:
    name: str
    operation: str | None  # None where rare ones are folded together
    rate: float
    mean: float | None
    p50: float | None
    p99: float | None


@dataclass(frozen=True)
class ServiceSummary:
    """Times are means for one visit, and counts are for one replica."""

    name: str
    service: str  # as the traces name it
    calls: list[str]
    rate: float
    visit: float
    own: float  # without its calls to others
    transit: float  # the way there and back, and any wait for a worker
    own_share: float  # of the requests' response time. Of calls in parallel, the one that ended last counts.
    transit_share: float
    replicas: int
    most_at_once: int | None
    workers: int | None


@dataclass(kw_only=True)
class Inspection:
    """What is in a log. Times are in seconds."""

    log: LogReading
    requests: int
    start: str
    end: str
    span: float
    rate: float
    tied_share: float
    servers: int
    utilization: float | None
    clients: int | None
    gap: Spread | None
    service: Spread | None
    windows: LogWindows
    time_scales: list[TimeScale]
    sessions: list[SessionSummary]
    warnings: list[Notice] = field(default_factory=list)
    cores: dict[str, float | str] | None = None  # what limits the servers, where they share cores
    # Of traces, whose roots are then the requests
    flows: list[FlowSummary] | None = None
    services: list[ServiceSummary] | None = None
    summary: list[str] = field(default_factory=list)
    tails: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # `values` and their `survival`
    findings: list[Finding] = field(default_factory=list, repr=False)

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "findings"}
        data: dict[str, Any] = json_ready({"schema": JSON_SCHEMA_VERSION, "time_unit": "s", **own})
        return data


def survey(log: RequestLog, servers: int, timeout: float, window: float | None = None) -> Inspection:
    is_whole = log.weights is None  # a sample shows neither the gaps nor the bursts of the whole
    gaps = np.diff(log.times) if is_whole else np.empty(0)
    count = len(log.times) if log.weights is None else float(log.weights.sum())
    tails = {"gap": _tail(gaps)}
    if log.service is not None:
        tails["service"] = _tail(log.service)
    summaries = []
    if log.clients is not None:
        for each in sorted({timeout, *(each for each in _TIMEOUTS if each < log.span)}):
            summary, own_tails = _session_summary(log, each)
            summaries.append(summary)
            if each == timeout:
                tails |= own_tails
    return Inspection(
        log=log.reading,
        requests=len(log.times),
        start=log.clock.label(0),
        end=log.clock.label(log.span),
        span=log.span,
        rate=count / log.span,
        tied_share=log.tied_share,
        servers=servers,
        utilization=None if log.service is None else float(_work(log).sum()) / (servers * log.span),
        clients=None if log.clients is None else len(np.unique(log.clients[log.clients != NO_CLIENT])),
        gap=Spread.of(gaps),
        service=None if log.service is None else Spread.of(log.service),
        windows=_windows(log, servers, window),
        time_scales=_time_scales(log) if is_whole else [],
        sessions=summaries,
        tails=tails,
    )


def add_limits(found: Inspection, log: RequestLog) -> None:
    """What limits the servers, where they share cores."""
    cores = log.reading.cores
    if log.split and cores and math.isfinite(cores.planned):
        work, cpu = (each[log.rows] for each in log.split)
        limits = what_limits(OnCores(work, Logged(cpu), cores.planned), found.servers, found.rate)
        found.cores = limits_as_data(limits)
        found.findings.append(limits)


def _work(log: RequestLog) -> Floats:
    """The work that each request stands for."""
    assert log.service is not None
    return log.service if log.weights is None else log.service * log.weights


def _on_the_clock(log: RequestLog, length: float) -> Floats:
    """The starts of the whole windows that begin at multiples of this length on the log's clock."""
    clock, passed = log.clock, float(log.clock.uncut(np.array(log.span)))
    if passed / length > MOST_ASKED_WINDOWS:
        raise InputError(
            f"--window: that makes more than {MOST_ASKED_WINDOWS:,} windows", "take a longer one"
        )
    wall = float(clock.on_the_wall(np.zeros(1))[0]) if clock.dated else clock.origin
    # A window is as good as whole if it lacks no more than a few usual gaps, at the log's start or end.
    slack = min(5 * log.span / len(log.times), length / 20)
    starts = np.arange(-((wall + 1e-4) % length) + 1e-4, passed + slack - length, length)
    starts = starts[starts >= -slack]
    starts = starts[clock.cut(starts + length) - clock.cut(starts) > length * (1 - 1e-6) - slack]
    if not len(starts):
        raise InputError("--window: the log holds no whole window of that length", "take a shorter one")
    return clock.cut(starts)


def _windows(log: RequestLog, servers: int, asked: float | None) -> LogWindows:
    least = max(log.span / min(_MOST_WINDOWS, max(len(log.times) // _REQUESTS_A_WINDOW, 2)), log.resolution)
    length = asked or min(next((each for each in _ROUND_LENGTHS if each >= least), least), log.span)
    times = _on_the_clock(log, length) if asked else length * np.arange(int(log.span / length))
    # A time on an edge belongs to the later window, however it was rounded.
    rounding = 1e-9 * length + (1e-6 if asked else 0.0)
    first, last = (np.searchsorted(log.times, edges - rounding) for edges in (times, times + length))

    def in_each(values: Floats) -> Floats:
        before = np.append(0.0, np.cumsum(values))
        return np.asarray(before[last] - before[first])

    counts = last - first if log.weights is None else in_each(log.weights)
    means = loads = None
    if log.service is not None:
        work = in_each(_work(log))
        means = [float(total / count) if count else None for total, count in zip(work, counts, strict=True)]
        loads = (work / (servers * length)).tolist()
    starts, rates = list(map(log.clock.label, times)), (counts / length).tolist()
    return LogWindows(length, starts, rates, means, loads, float(times[0]), bool(asked))


def _time_scales(log: RequestLog) -> list[TimeScale]:
    mean_gap = log.span / len(log.times)
    least = max(mean_gap / 10, log.resolution * (1 - 1e-6) if log.tied_share >= NOTABLE_TIE_SHARE else 0.0)
    scales = []
    for length in (each for each in _TIME_SCALES if least <= each <= log.span / 2):
        window = busiest(log.times, length * (1 - 1e-9))
        windows = int(log.span / length)
        in_whole_windows = log.times[: np.searchsorted(log.times, length * (windows - 1e-9))]
        _, counts = np.unique((in_whole_windows / length + 1e-9).astype(int), return_counts=True)
        mean = counts.sum() / windows
        variance = (counts.astype(float) @ counts - windows * mean**2) / (windows - 1)
        scales.append(
            TimeScale(
                length,
                log.clock.label(float(log.times[window.start])),
                (window.stop - window.start) / length,
                float(variance / mean) if windows >= 10 else None,
            )
        )
    return scales


def _session_summary(
    log: RequestLog, timeout: float
) -> tuple[SessionSummary, dict[str, dict[str, list[float]]]]:
    sessions = form_sessions(log, timeout)
    sizes, gaps = sessions.sizes.astype(float), sessions.gaps(log.times)
    most_open = peak_sessions(Recording(log.times, np.empty(0), sessions))
    spreads = (Spread.of(values) for values in (sizes, gaps, sessions.lengths(log.times)))
    tails = {"session_requests": _tail(sizes), "session_gap": _tail(gaps)}
    return SessionSummary(timeout, sessions.count, most_open, *spreads), tails


def _tail(values: Floats) -> dict[str, list[float]]:
    """The empirical survival function, at points that are spaced evenly on a log scale."""
    ordered = np.sort(values)
    positive = ordered[ordered > 0]
    if not len(positive):
        return {"values": [], "survival": []}
    points = np.unique(np.geomspace(positive[len(positive) // 200], positive[-1], _CURVE_POINTS))
    survival = 1 - np.searchsorted(ordered, points) / len(ordered)
    return {"values": points.tolist(), "survival": survival.tolist()}
