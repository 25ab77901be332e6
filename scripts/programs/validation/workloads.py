"""Kinds of traffic and work, and a real server's log of each."""

from __future__ import annotations

import time
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scripts.programs.validation import cores, load, web
from scripts.programs.validation.load import Timetable, Work
from scripts.programs.validation.processes import Bench

_NONE = Work(0.0, 0.0)
_BURST, _BURSTS_APART, _BURST_FACTOR = 1.0, 5.0, 2.5  # seconds, seconds, and times the quiet rate
_SECONDS_TO_FORK = 1.5


@dataclass(frozen=True)
class Kind:
    """A request computes, sleeps, and computes again. The three times are independent."""

    before: Work = _NONE
    sleep: Work = _NONE
    after: Work = _NONE

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.column_stack([part.draw(rng, size) for part in (self.before, self.sleep, self.after)])


@dataclass(frozen=True)
class Workload:
    rate: float
    kinds: tuple[tuple[float, Kind], ...]  # each with its share
    is_bursty: bool = False

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Request × (before, sleep, after)"""
        drawn = [kind.draw(rng, int(share * size) + 1) for share, kind in self.kinds]
        return rng.permutation(np.concatenate(drawn))[:size]

    def timetable(self, seconds: float, seed: int = 1) -> Timetable:
        rng, count = np.random.default_rng(seed), round(self.rate * seconds)
        times = np.sort(rng.uniform(0, seconds, count))
        if self.is_bursty:
            moments = np.linspace(0, seconds, 10_000)
            rates = np.where(moments % _BURSTS_APART < _BURST, _BURST_FACTOR, 1.0)
            times = np.interp(times / seconds, np.cumsum(rates) / rates.sum(), moments)
        work = self.draw(rng, count)
        return Timetable(times, work[:, [1]], work[:, [0, 2]])


def _one(rate: float, kind: Kind, *, is_bursty: bool = False) -> Workload:
    return Workload(rate, ((1.0, kind),), is_bursty)


_MIXED = Kind(Work(0.005, 1.0), Work(0.04, 1.0), Work(0.005, 1.0))
_QUICK, _SLOW = Work(0.02, 0.5), Work(0.3, 0.5)

COMPUTING = {
    "a fifth on the core": _one(48, _MIXED),
    "a fifth on the core, light": _one(15, _MIXED),
    "a fifth on the core, in bursts": _one(34, _MIXED, is_bursty=True),
    "half on the core": _one(25, Kind(Work(0.01, 0.7), Work(0.02, 0.7), Work(0.01, 0.7))),
    "all on the core": _one(33, Kind(Work(0.015, 1.0))),
    "little on the core": _one(100, Kind(Work(0.002, 0.5), Work(0.1, 0.7), Work(0.001, 0.5))),
    "even CPU time, uneven calls": _one(48, Kind(Work(0.01, 0.2), Work(0.05, 2.0))),
    "two kinds on the core": Workload(
        46,
        (
            (0.8, Kind(Work(0.002, 0.5), Work(0.01, 0.5), Work(0.001, 0.5))),
            (0.2, Kind(Work(0.01, 0.5), Work(0.1, 0.5), Work(0.03, 0.5))),
        ),
    ),
}
SLEEPING = {
    "sleeps": _one(40, Kind(sleep=Work(0.15, 1.0))),
    "even sleeps": _one(40, Kind(sleep=Work(0.15, 0.2))),
    "sleeps in bursts": _one(30, Kind(sleep=Work(0.15, 0.7)), is_bursty=True),
    "two kinds of sleep": Workload(50, ((0.8, Kind(sleep=_QUICK)), (0.2, Kind(sleep=_SLOW)))),
}


@dataclass(frozen=True)
class Measurement:
    log: Path
    times: np.ndarray  # the response times that nginx logged, in the order of their ends
    cpu: float  # the share of the core that gunicorn used
    throttled: float = 0.0  # the share of the periods of a CPU limit


def measure(bench: Bench, timetable: Timetable, workers: int, limit: float | None = None) -> Measurement:
    """Sends the timetable through nginx to a new gunicorn, which has one core."""
    pinning = cores.Pinning()
    with pinning.server():
        port = web.gunicorn(bench, workers)
    server, log = bench.server_at(port), bench.folder / f"{port}.log"
    time.sleep(_SECONDS_TO_FORK + 0.1 * workers)
    with pinning.load(), cores.limited(server, limit) if limit else nullcontext() as group:
        front, used = web.nginx(bench, port, log.name), cores.cpu_time(server)
        load.send([front], timetable)
        used, throttled = cores.cpu_time(server) - used, cores.throttled_periods(group) if group else 0
    span = float(timetable.times[-1])
    return Measurement(log, web.logged_times(log), used / span, throttled * cores.PERIOD / span)
