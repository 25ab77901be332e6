"""Splitting each request's time in service into CPU time, calls to other systems, and slowdown."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.display import counted, show
from qplan.core.fields.quantities import parse_cores, parse_number
from qplan.core.findings.logs import CpuContradicted, CpuGiven, SlowdownShown
from qplan.core.result import Unit
from qplan.io.logs.in_service import InService
from qplan.io.logs.log import CoreReading, RequestLog, SplitWork
from qplan.io.logs.options import LogOptions
from qplan.io.logs.own_work import Sharing, likelihood, own_times
from qplan.io.logs.ties import tolerance_of
from qplan.io.logs.workers import Slowdown
from qplan.numerics.roots import crossing
from qplan.processes.shared_cores import slowdown_factors

_MOST_CORES = 100_000
# The CPU use may pass what the durations hold by this factor and this share.
_UNLOGGED, _OTHER_PROGRAMS = 1.15, 0.03
_EXPONENTS = (0.5, 0.75, 1.0)  # of a replay. A lower one would leave too little spread in the CPU times.
_CONTRADICTION = 1.25  # a CPU use that is this many times too low for the log's slowdown is in doubt


@dataclass(frozen=True)
class CoreOptions:
    logged: float | None
    cpu: float | None  # the share of the logged cores' time that was busy
    planned: float | None  # infinite for `own`

    @classmethod
    def of(cls, options: LogOptions) -> CoreOptions:
        is_own = str(options.get("cores")).strip().lower() == "own"
        logged = _cores(options.get("logged_cores"), "--logged-cores")
        planned = math.inf if is_own else _cores(options.get("cores"), "--cores")
        cpu = _cpu(options.get("logged_cpu"))
        if logged is None and (cpu or not (is_own or planned is None)):
            option = "--logged-cpu" if cpu else "--cores"
            raise InputError(f"{option} needs the number of cores that wrote the log", "add --logged-cores")
        return cls(logged, cpu, planned)


def _cores(value: object, option: str) -> float | None:
    if value is None:
        return None
    with blaming(option):
        if not 1 <= (cores := parse_cores(value)) <= _MOST_CORES:
            hint = "write 1 or more; a part of a core is a network's `cpu_limit`"
            raise InputError(f"{quote(value)} is no number of cores from 1 to {_MOST_CORES:,}", hint)
    return cores


def _cpu(value: object) -> float | None:
    if value is None:
        return None
    with blaming("--logged-cpu"):
        if not 0 < (share := parse_number(value)) <= 1:
            hint = "write the share of all the logged cores, as 62%; 150% of one core in `top` is 75% of two"
            raise InputError(f"a CPU use is above 0 and at most 100%, but this is {quote(value)}", hint)
    return share


def in_service_of(served: RequestLog) -> InService:
    assert served.service is not None
    ends = served.times + (
        served.service if served.responses is None else np.maximum(served.responses, served.service)
    )
    return InService(ends - served.service, ends)


def cpu_use(in_service: InService, span: float, share: float, cores: float) -> float:
    """Of the cores, if this share of the work ran on them."""
    return share * in_service.total_work(slowdown_factors(in_service.most, share, cores)) / (cores * span)


def with_cores(
    log: RequestLog, served: RequestLog, options: CoreOptions, shown: Slowdown | None
) -> RequestLog:
    """By the CPU use that was given, or else by the slowdown that the log shows.

    `served` is the log's own, which is costly to make again.
    """
    reading = log.reading
    cores = options.logged or (shown.cores if shown else 1.0)
    reading.cores = CoreReading(
        cores, options.planned or cores, options.cpu, is_count_known=bool(options.logged)
    )
    if shown is None and options.cpu is None:
        return log
    if shown and not (shown.share or options.cpu):
        # With no slowdown to take out, the sum of the work bounds the use. That saves sorting a long log.
        assert served.service is not None
        high = shown.high * float(served.service.sum()) / (cores * served.span)
        reading.cores = replace(reading.cores, high=min(high, 1.0))
        return log
    in_service = in_service_of(served)
    if shown:
        usual, low, high = (
            min(cpu_use(in_service, served.span, share, cores), 1.0)
            for share in (shown.share, shown.low, shown.high)
        )
        reading.cores = replace(reading.cores, shown=usual, low=low, high=high)
    if options.cpu:
        require_possible(options.cpu, cpu_use(in_service, served.span, 1.0, cores), cores)
    if not (cpu := options.cpu or reading.cores.shown):
        return log
    log = _split(log, served, in_service, cpu)
    assert log.split
    work, cpu_time = (float(each[log.rows].mean()) for each in log.split)
    if options.cpu:
        reading.findings.append(CpuGiven(cores, cpu, cpu_time, work))
        if reading.cores.low > _CONTRADICTION * cpu:
            reading.cores = replace(reading.cores, is_contradicted=True)
            reading.findings.append(CpuContradicted(cpu, reading.cores.low, reading.cores.high))
    else:
        reading.findings.append(SlowdownShown(cores, cpu, reading.cores.low, reading.cores.high))
    return log


def require_possible(cpu: float, most: float, cores: float) -> None:
    if cpu > _UNLOGGED * most + _OTHER_PROGRAMS:
        raise InputError(
            f"--logged-cpu: {show(cpu, Unit.SHARE)} of {counted(cores, 'core')} is impossible for this log:"
            f" its requests could keep {'it' if cores == 1 else 'them'} at most"
            f" {show(most, Unit.SHARE, digits=2)} busy",
            "check --logged-cores, that the log has all the traffic, and that no other program's use is"
            " counted",
        )


def at_cpu_use(log: RequestLog, cpu: float) -> RequestLog:
    """The log as it would be read with this `--logged-cpu`, or with the highest one that is possible."""
    assert log.reading.cores
    in_service = in_service_of(served := log.served)
    most = cpu_use(in_service, served.span, 1.0, log.reading.cores.logged)
    return _split(log, served, in_service, min(cpu, most))


def _split(log: RequestLog, served: RequestLog, in_service: InService, cpu: float) -> RequestLog:
    assert log.reading.cores and log.service is not None
    own = split_work(served, in_service, served.span, cpu, log.reading.cores.logged)
    work, cpu_time = np.zeros((2, log.rows.max() + 1))
    # A failure may keep its time.
    work[log.rows], cpu_time[log.rows] = log.service, own.cpu.sum() / own.work.sum() * log.service
    work[served.rows], cpu_time[served.rows] = own
    return replace(log, split=SplitWork(work, cpu_time))


def split_work(served: RequestLog, in_service: InService, span: float, cpu: float, cores: float) -> SplitWork:
    """For each request, in their order, if the cores were this busy for so long."""
    most, share = cpu_use(in_service, span, 1.0, cores), 1.0
    if cpu < most:
        share = crossing(lambda each: cpu - cpu_use(in_service, span, min(each, 1.0), cores), cpu / most)
    judged = in_service_of(crowded := served.most_crowded)
    resolution = min(tolerance_of(crowded), 0.25 * float(judged.service.mean()))
    exponent = max(_EXPONENTS, key=lambda each: likelihood(judged, Sharing(cores, share, each), resolution))
    work, cpu_time, _ = own_times(in_service, Sharing(cores, share, exponent))
    # CPU time that the durations cannot hold is spread over them, which errs on the safe side.
    stretch = max(cpu / most, 1.0)
    return SplitWork(work * stretch, cpu_time * stretch)
