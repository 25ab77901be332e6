"""The model as a layout of the engine: one station, whose pace follows the number present.

The mean rates decide only where a run starts and how long it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError, SolverLimitError
from qplan.engine.layout import Layout
from qplan.engine.rules import Rules
from qplan.engine.run import Run
from qplan.models.state_dependent.intended import without_intended_law
from qplan.models.state_dependent.simulation.solution import SimulatedStateDependent
from qplan.models.state_dependent.system import LOG_LARGEST, System
from qplan.processes.arrivals import Arrivals, poisson_arrivals
from qplan.processes.crowding import Crowding
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Discrete
from qplan.simulation.arrivals import memory_of, silent_rate
from qplan.simulation.collapse.estimate import CollapseTime, steady_collapse_time
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.memory import biased_mean, congestion_clump, crowding_warm_up
from qplan.simulation.simulator import LongRunSimulator, Replication, side_replication
from qplan.simulation.sources import Sources, TaskSource
from qplan.simulation.statistics import Sample, Tallies

_UNDER_WAY = 4096  # samples that stand for the work left of those in service at the start


@dataclass(frozen=True, eq=False)
class _Plan:
    """One system to run: the real one, or the one with a server for every source."""

    system: System
    arrivals: Arrivals
    work: Duration

    @cached_property
    def _crowding(self) -> Crowding:
        loads = self.system.log_loads(tail_from=1)
        present = min(Crowding(loads, 1.0).likeliest, self.system.most_present - 1)
        return Crowding(loads, float(self.arrivals.rate_with(np.array([present]))[0]))

    @cached_property
    def warm_up(self) -> float:
        """The time in which the start is forgotten."""
        one_service = self.work.mean / self._pace(np.array([max(self._crowding.likeliest, 1.0)]))[0]
        return crowding_warm_up(self._crowding, one_service, self.work, []) + 10 * memory_of(self.arrivals)

    def _pace(self, present: Floats) -> Floats:
        logs = self.system.speed.log(present, np.minimum(present, self.system.servers))
        return np.exp(np.clip(logs, -LOG_LARGEST / 2, LOG_LARGEST / 2))

    def _work_under_way(self, rng: np.random.Generator) -> Duration:
        """A request that is found in service is more likely a long one, and is partly done."""
        whole = self.work.sample(rng, _UNDER_WAY)
        return Discrete.of(rng.choice(whole, _UNDER_WAY, p=whole / whole.sum()) * rng.random(_UNDER_WAY))

    def layout(self, replication: Replication) -> Layout:
        """The flows are: those who arrive, those in service at the start, and those in line at the start."""
        layout = Layout()
        rules = Rules(
            self.system.servers,
            self.system.waiting_room,
            pace=self._pace,
            pace_counts_line=True,
            counts_in_system=True,
        )
        station = layout.station("request", rules)
        whole, partly_done = (
            layout.work(station, layout.laws.add(law, "service"), "sojourn", layout.end, layout.end)
            for law in (self.work, self._work_under_way(replication.rng("start")))
        )
        finite = self.arrivals.finite_source
        arriving = layout.if_source_idle(station, finite.sources, whole) if finite else whole
        for first_step in (arriving, partly_done, whole):
            layout.flow(first_step)
        return layout

    def start(self, replication: Replication) -> Run:
        present = self._crowding.likeliest
        busy = int(min(present, self.system.servers))
        return Run(
            self.layout(replication),
            TaskSource(self.arrivals, opening=(0, busy, present - busy)),
            replication,
        )

    def by_number_present(self, tallies: Tallies) -> Tallies:
        time_at, seen_at = tallies["time_at"][0], tallies["seen_at"][0]
        return {
            "time_at": time_at,
            "seen_at": seen_at,
            "brought_at": seen_at * self.work.mean / self._pace(np.arange(1.0, len(seen_at) + 1)),
            "wait": tallies["request wait"],
            "sojourn": tallies["sojourn"],
        }


@dataclass(frozen=True, eq=False)
class _SideBySide:
    """The real and the intended system, run on the same arrivals."""

    runs: dict[str, tuple[_Plan, Run]]

    def measure_until(self, end: float) -> Tallies:
        return {
            f"{name} {key}": tally
            for name, (plan, run) in self.runs.items()
            for key, tally in plan.by_number_present(run.measure_until(end)).items()
        }


class StateDependentSimulator(LongRunSimulator):
    def __init__(self, system: System, arrivals: Arrivals | None, work: Duration) -> None:
        if abs(system.log_arrival_rate) > LOG_LARGEST / 3:
            raise LimitError("the arrival rate that `intended` implies is too extreme to simulate")
        self._arrivals = arrivals or poisson_arrivals(math.exp(system.log_arrival_rate))
        self._system, self._work = system, work
        self._plans = {"actual": _Plan(system, self._arrivals, work)} if system.stable else {}
        intended = _Plan(system.intended, self._arrivals, work)
        if not without_intended_law(system) and self._is_affordable(intended):
            self._plans["intended"] = intended
        self.warm_up = self._longest_warm_up
        # Only the real system's events count against the budget, and not those of the intended one.
        self.event_rate = 2 * self._arrivals.rate + silent_rate(self._arrivals)

    def _is_affordable(self, intended: _Plan) -> bool:
        """The intended traffic must not make the run much longer than the real system needs."""
        allowed = max(10 * self._longest_warm_up, 1e5 / self._arrivals.rate)
        try:
            return intended.warm_up <= allowed
        except SolverLimitError:
            return False

    @property
    def _longest_warm_up(self) -> float:
        return max((plan.warm_up for plan in self._plans.values()), default=0.0)

    @property
    def period(self) -> float | None:
        return self._arrivals.period

    @property
    def shortest_time(self) -> float:
        return self._system.service_mean

    @property
    def clump(self) -> float:
        return congestion_clump(self._arrivals.rate * self._work.mean, self._system.servers)

    def start(self, replication: Replication) -> _SideBySide:
        return _SideBySide({name: (plan, plan.start(replication)) for name, plan in self._plans.items()})

    def solution(self, sample: Sample) -> SimulatedStateDependent:
        return SimulatedStateDependent(
            sample, self._system, self._arrivals, self._work, "intended" in self._plans
        )


def simulated_collapse_time(
    system: System, arrivals: Arrivals, work: Duration, limit: float
) -> CollapseTime | None:
    """Under the peak of a load that varies."""
    streams = [
        replace(each, profile=None).scaled(each.profile.peak if each.profile else 1.0)
        for each in arrivals.streams
    ]
    source = TaskSource(Arrivals(tuple(streams)))
    layout = _Plan(system, arrivals, work).layout(side_replication(0))
    return steady_collapse_time(
        Subject(layout, Sources({0: source}), source.event_rate, biased_mean(work)), limit
    )
