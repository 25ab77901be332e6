"""A program whose arrivals come from a log. Any other flows send for as long as the logs last."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.engine.timetable import Timetable
from qplan.simulation.memory import batch_clump, tallied_clump
from qplan.simulation.monitor import Monitor
from qplan.simulation.program import Program
from qplan.simulation.replay.observed import Observed, TimeShares
from qplan.simulation.runner import Run, requests_in
from qplan.simulation.simulator import HorizonSimulator, Replication, SimulatedSolution
from qplan.simulation.statistics import Sample, Tallies

_OVER_TIME = (
    "time",
    "present_time",
    "busy_time",
    "full_time",
    "time_at",
    "in_system_time",
    "server_time",
    "capacity_time",
    "replica_time",
    "paid_time",
    "cpu_time",
    "throttled_periods",
)
_NEVER = "what it describes never happened in the replay"


class Replay(HorizonSimulator):
    """Rates and shares of time are measured up to the last request. Waits run on until all are served."""

    def __init__(self, program: Program) -> None:
        logs = [source.arrivals.logged for source in program.sources.values()]
        self._program, self._span = program, max(log.recording.span for log in logs if log)
        self.has_autoscalers = bool(program.autoscaled)

    @property
    def events_in_one(self) -> float:
        return (self._program.event_rate + self._program.tick_cost) * self._span

    def solution(self, sample: Sample) -> SimulatedSolution:
        clump = batch_clump(self._program.arrivals) * tallied_clump(sample)
        return self._program.reader(sample.with_clump(clump))

    def requests_in(self, tallies: Tallies) -> float:
        return requests_in(tallies)

    def replicate(self, replication: Replication) -> Tallies:
        return self._tallies(self._start(replication), replication)

    def exact_solution(self) -> SimulatedSolution:
        program = self._program
        are_logged = all(each.arrivals.logged for each in program.sources.values())
        if program.layout.has_chance or program.autoscaled or not are_logged:
            raise NoExactMethodError(
                "chance has a part in this replay", "use constant times, or --method simulate"
            )
        replication = Replication(0, 0, 0)
        run = self._start(replication)
        run.engine.keep_timings()
        return self.solution(_OneRun(self._tallies(run, replication), run.engine.timings()))

    def _start(self, replication: Replication) -> Run:
        return Run(self._program, Timetable.frozen_at(0.0, closing=self._span), replication)

    def _tallies(self, run: Run, replication: Replication) -> Tallies:
        run.run_until(self._last_request(replication))
        until_then, peaks = run.tallies(), run.engine.census.peaks
        run.finish()
        monitor = Monitor(run, math.inf)
        monitor.look_for_deadlock()
        return {
            **run.tallies(),
            **{name: until_then[name] for name in _OVER_TIME},
            "deadlocked": monitor.deadlocked,
            "days": 1,
            "peaks": peaks,
        }

    def _last_request(self, replication: Replication) -> float:
        """Where requests can lag, it takes a rehearsal to find when the last is sent."""
        sources = self._program.sources.values()
        if not any(source.may_lag for source in sources):
            return self._span
        rehearsal = self._start(replication)
        last_arrival = max(each.logged_times[-1] for each in sources if each.logged_times is not None)
        rehearsal.run_until(last_arrival)
        rehearsal.finish()
        return float(max(last_arrival, rehearsal.engine.last_request))


class _OneRun(Sample):
    """A run in which nothing was left to chance, so that what it saw is exact."""

    is_exact = True

    def __init__(self, tallies: Tallies, timings: dict[str, Floats]) -> None:
        super().__init__([tallies])
        self._timings = timings

    def estimate(self, statistic: Callable[..., Array], *tallies: Floats, signed: bool = False) -> Estimate:
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(statistic(*map(self.total, tallies)))
        return Estimate(value) if math.isfinite(value) else Estimate.undefined(_NEVER)

    def share(self, part: Floats, whole: Floats, trials: Floats | None = None) -> Estimate:
        return self.ratio(part, whole)

    def count_law(self, weights: Floats, trials: Floats | None = None) -> Law:
        return TimeShares(lambda: weights[0] / weights.sum())

    def timer_law(self, timers: Sequence[str], rare_length: float = math.inf) -> Law:
        values = np.concatenate([self._timings[name] for name in timers])
        return Observed(values) if len(values) else AbsentLaw(_NEVER)
