"""The model as a program: one station, whose pace follows the number present.

The intended system, which has a server for every source, is a second station. It gets the same requests.
The mean rates decide only where a run starts and how long it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qplan.core.errors import LimitError, SolverLimitError
from qplan.engine.layout import Layout
from qplan.engine.rules import Rules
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
from qplan.simulation.long_run import LongRun
from qplan.simulation.memory import biased_mean, congestion_clump, crowding_warm_up
from qplan.simulation.program import Program
from qplan.simulation.sources import Source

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
        one_service = self.work.mean / self.system.pace(np.array([max(self._crowding.likeliest, 1.0)]))[0]
        return crowding_warm_up(self._crowding, one_service, self.work, []) + 10 * memory_of(self.arrivals)

    def _work_under_way(self) -> Duration:
        """A request that is found in service is more likely a long one, and is partly done."""
        rng = np.random.default_rng(0)
        whole = self.work.sample(rng, _UNDER_WAY)
        return Discrete.of(rng.choice(whole, _UNDER_WAY, p=whole / whole.sum()) * rng.random(_UNDER_WAY))

    def add_to(self, layout: Layout, name: str) -> tuple[int, dict[int, int]]:
        """Adds its station. Returns an arrival's first step, and how many start at each step at time 0."""
        system, present = self.system, self._crowding.likeliest
        rules = Rules(
            system.servers,
            system.waiting_room,
            pace=system.pace,
            pace_counts_line=True,
            counts_in_system=True,
        )
        station = layout.station(name, rules)
        whole, partly_done = (
            layout.work(station, layout.laws.add(law, "service"), f"{name} sojourn", layout.end, layout.end)
            for law in (self.work, self._work_under_way())
        )
        finite, busy = self.arrivals.finite_source, int(min(present, system.servers))
        arriving = layout.if_source_idle(station, finite.sources, whole) if finite else whole
        return arriving, {partly_done: busy, whole: present - busy}


def _program(actual: _Plan, intended: _Plan | None, runs_actual: bool = True) -> Program:
    layout = Layout()
    first, opening = layout.end, dict[int, int]()
    if runs_actual:
        first, opening = actual.add_to(layout, "request")
    else:
        layout.station("request", Rules(1))
    if intended:
        twin, more = intended.add_to(layout, "intended")
        first, opening = layout.fork(twin, first, shares_draws=True), opening | more
    for step in (first, *opening):
        layout.flow(step)
    reader = partial(
        SimulatedStateDependent, actual.system, actual.arrivals, actual.work, intended is not None
    )
    return Program(
        layout, {0: Source(actual.arrivals)}, reader, biased_mean(actual.work), (0, *opening.values())
    )


def state_dependent_long_run(system: System, arrivals: Arrivals | None, work: Duration) -> LongRun:
    if abs(system.log_arrival_rate) > LOG_LARGEST / 3:
        raise LimitError("the arrival rate that `intended` implies is too extreme to simulate")
    arrivals = arrivals or poisson_arrivals(math.exp(system.log_arrival_rate))
    actual = _Plan(system, arrivals, work)
    warm_up = actual.warm_up if system.stable else 0.0
    # The intended traffic must not make the run much longer than the real system needs.
    intended = _intended(actual, longest_warm_up=max(10 * warm_up, 1e5 / arrivals.rate))
    return LongRun(
        _program(actual, intended, runs_actual=system.stable),
        max(warm_up, intended.warm_up if intended else 0.0),
        2 * arrivals.rate + silent_rate(arrivals),
        shortest_time=system.service_mean,
        clump=congestion_clump(arrivals.rate * work.mean, system.servers),
        has_series=False,
    )


def _intended(actual: _Plan, longest_warm_up: float) -> _Plan | None:
    if without_intended_law(actual.system):
        return None
    intended = replace(actual, system=actual.system.intended)
    try:
        return intended if intended.warm_up <= longest_warm_up else None
    except SolverLimitError:
        return None


def simulated_collapse_time(
    system: System, arrivals: Arrivals, work: Duration, limit: float
) -> CollapseTime | None:
    """Under the peak of a load that varies."""
    streams = [
        replace(each, profile=None).scaled(each.profile.peak if each.profile else 1.0)
        for each in arrivals.streams
    ]
    program = _program(_Plan(system, arrivals, work), None)
    from_empty = replace(program, sources={0: Source(Arrivals(tuple(streams)))}, opening=())
    return steady_collapse_time(Subject(from_empty), limit)
