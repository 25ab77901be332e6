"""A log through any layout, on the event engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.engine.layout import Layout
from qplan.engine.run import Run
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.simulation.replay.observed import Observed, TimeShares
from qplan.simulation.simulator import HorizonSimulator, Replication, SimulatedSolution
from qplan.simulation.sources import Traffic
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
)
_NEVER = "what it describes never happened in the replay"


def session_starts(recording: Recording) -> Floats:
    return recording.times[recording.sessions.is_first] if recording.sessions else recording.times


def begin_session(layout: Layout, recording: Recording, then: int) -> int:
    """The first step of a session's task: it gets a round for each request, and moves to the first."""
    assert recording.sessions is not None
    first = layout.move_in_log(np.flatnonzero(recording.sessions.is_first), then)
    return layout.count(Logged(recording.sessions.sizes.astype(float)), "requests", first)


def next_request(layout: Layout, recording: Recording, then: int) -> int:
    assert recording.sessions is not None
    return layout.move_in_log(recording.sessions.following, then)


@dataclass(frozen=True, eq=False)
class Replayer(HorizonSimulator):
    """Rates and shares of time are measured up to the last request. Waits run on until all are served."""

    layout: Layout
    source: Traffic
    reader: Callable[[Sample], SimulatedSolution]
    requests: float  # about how many the stations get
    span: float  # of the log
    may_lag: bool  # whether requests can be sent later than they were logged

    @property
    def events_in_one(self) -> float:
        return self.requests

    def solution(self, sample: Sample) -> SimulatedSolution:
        return self.reader(sample)

    def requests_in(self, tallies: Tallies) -> float:
        return float(tallies["begun"].sum() or (tallies["admitted"] + tallies["refused"])[:, 0].sum())

    def replicate(self, replication: Replication) -> Tallies:
        return self.whole(Run(self.layout, self.source, replication), replication)

    def exact_solution(self) -> SimulatedSolution:
        if self.layout.has_chance:
            raise NoExactMethodError(
                "chance has a part in this replay", "use constant times, or --method simulate"
            )
        replication = Replication(0, 0, 0, np.zeros(1, dtype=bool))
        run = Run(self.layout, self.source, replication, keeps_timings=True)
        return self.reader(_OneRun(self.whole(run, replication), run.timings))

    def whole(self, run: Run, replication: Replication) -> Tallies:
        run.run_until(self._span(replication))
        at_the_end = run.tallies()
        run.finish()
        return {**run.tallies(), **{name: at_the_end[name] for name in _OVER_TIME}}

    def _span(self, replication: Replication) -> float:
        if not self.may_lag:
            return self.span
        rehearsal, last_arrival = Run(self.layout, self.source, replication), self.source.last_logged
        rehearsal.run_until(last_arrival)
        rehearsal.finish()
        return float(max(last_arrival, rehearsal.state.head[0]["last_request"]))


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
