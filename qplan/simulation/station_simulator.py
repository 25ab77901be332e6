"""The simulator that `tokens` and `queue` share: a layout around one station of servers, and its log."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import AccuracyError
from qplan.core.metrics.estimate import Estimate
from qplan.engine.layout import Layout
from qplan.engine.rules import Rules
from qplan.engine.run import Run
from qplan.engine.state import LOG_ROW, OUTCOMES
from qplan.processes.station import Station
from qplan.simulation import fcfs
from qplan.simulation.by_interval import in_a_cycle
from qplan.simulation.options import Sampling
from qplan.simulation.runner import GLANCE_EVENTS, Experiment
from qplan.simulation.simulator import LongRunSimulator, Replication, SimulatedSolution, Simulator
from qplan.simulation.sources import TaskSource
from qplan.simulation.statistics import Sample, Tallies

SERVERS = 0  # the station of servers is the first of a layout

_CLOSEST_LOAD = 1e-3  # the relative error at which a run stops trying to tell a load from 100%


def layout_around(station: Station, *, overloaded: bool = False, good_wait: float = 0.0) -> Layout:
    """A layout with this station, and no steps yet.

    The queue of an `overloaded` one would grow without end, so its requests pass through in no time.
    """
    layout = Layout()
    rules = Rules(math.inf, pace=_in_no_time) if overloaded else server_rules(station, layout, "request")
    layout.station("request", replace(rules, good_wait=good_wait))
    return layout


def server_rules(station: Station, layout: Layout, name: str) -> Rules:
    return Rules(
        station.servers,
        station.waiting_room,
        layout.patience(station.patience, name),
        station.sharing,
        pace=station.server_pace if station.slowdowns else None,
    )


def _in_no_time(present: Floats) -> Floats:
    return np.full(len(present), math.inf)


@dataclass(frozen=True, eq=False)
class StationSimulator(LongRunSimulator):
    layout: Layout
    source: TaskSource
    reader: Callable[[Sample], SimulatedSolution]
    event_rate: float
    warm_up: float
    service_mean: float
    request_clump: float = 1.0
    overloaded: bool = False  # as for `layout_around`
    fast_path: bool = True  # whether to use the plain recursion where it applies

    @property
    def period(self) -> float | None:
        return self.source.arrivals.period

    @property
    def shortest_time(self) -> float:
        return math.inf if self.overloaded else self.service_mean

    @property
    def clump(self) -> float:
        return self.request_clump

    def _run(self, source: TaskSource, replication: Replication, logging: bool = False) -> Run:
        kind = fcfs.Recursion if self.fast_path and fcfs.applies_to(self.layout) else Run
        return kind(self.layout, source, replication, logging)

    def start(self, replication: Replication) -> Run:
        return self._run(self.source, replication)

    def controls(self, batch: Tallies) -> list[float]:
        """The work and the arrivals of a batch, each less its expected value.

        Arrivals are counted at the last station, which is the one that they come to first.
        """
        work, served, time = (batch[name][:, SERVERS].sum() for name in ("work_sum", "served", "time"))
        arrived, rate = (batch["admitted"] + batch["refused"])[:, -1].sum(), self.source.known_rate
        arrived = batch["begun"].sum() or arrived  # retries are no arrivals
        surplus = 0.0 if self.source.arrivals.service_profile else work - served * self.service_mean
        return [surplus if abs(surplus) > 1e-9 * work else 0.0, arrived - rate * time if rate else 0.0]

    def solution(self, sample: Sample) -> SimulatedSolution:
        return in_a_cycle(sample, self.reader, self.source)

    def requests_in(self, tallies: Tallies) -> float:
        return float((tallies["admitted"] + tallies["refused"])[:, SERVERS].sum())

    def write_log(self, replication: Replication, path: Path, seconds: float) -> int:
        """The log starts from an empty system and includes the warm-up, so that no session is cut in two."""
        left, with_sessions = replication.events, len(self.layout.stations) > 1
        run = self._run(TaskSource(self.source.arrivals), replication, logging=True)
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write("time,service,wait,sojourn,outcome" + ",session" * with_sessions + "\n")
            for rows in _in_order_of_arrival(run.stretches(1e3 * left / self.event_rate)):
                for _, time, work, wait, sojourn, outcome, session in rows[:left].tolist():
                    times = (
                        (time, work, math.nan, math.nan) if self.overloaded else (time, work, wait, sojourn)
                    )
                    cells = ["" if math.isnan(each) else repr(each * seconds) for each in times]
                    file.write(",".join([*cells, OUTCOMES[outcome], *[str(session)] * with_sessions]) + "\n")
                if (left := left - min(left, len(rows))) == 0:
                    break
        return replication.events - left


def _in_order_of_arrival(stretches: Iterator[Array]) -> Iterator[Array]:
    """A request is logged when it leaves, so its row is held back until all earlier ones have come."""
    held, passed_on = np.zeros(0, LOG_ROW), 0
    for rows in stretches:
        held = np.concatenate([held, rows])
        held = held[np.argsort(held["request"], kind="stable")]
        complete = int(np.count_nonzero(held["request"] == passed_on + np.arange(len(held))))
        yield held[:complete]
        held, passed_on = held[complete:], passed_on + complete


def measured_load(simulator: Simulator, load: Callable[[SimulatedSolution], Estimate]) -> float:
    """A load that no formula gives, from a run that is just long enough to tell it from 1."""
    experiment = Experiment(simulator, Sampling(), GLANCE_EVENTS)

    def doubt() -> float:
        found = load(experiment.cautious)
        return (
            0.0 if found.relative_error < _CLOSEST_LOAD else found.error / max(abs(found.value - 1), 1e-300)
        )

    experiment.run_until(doubt)
    if abs((measured := load(experiment.cautious)).value - 1) > measured.error:
        return measured.value
    raise AccuracyError(
        f"the load is {measured.value:.2%}, too near 100% for a simulation to tell if it is stable"
    )
