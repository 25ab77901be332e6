"""Whether a healthy system recovers from a burst of requests, and which counts stay high if it does not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import CrowdedError
from qplan.simulation.collapse.healthy import Healthy
from qplan.simulation.collapse.subject import IN_SYSTEM, PRESSURE, Subject
from qplan.simulation.runner import Run

_LEAST_BURST, _LARGEST_BURST = 500, 100_000  # requests: enough to matter, and few enough to be cheap
_LEAST_LOAD = 0.05  # that the capacity is worked out from
_LOOKS = 32  # at the counts, in each round
_MOST_BURSTS = 3
_MOST_ROUNDS = 16  # each is twice as long as the last


@dataclass(frozen=True, eq=False)
class Gauge:
    """One of the counts, which shows how near a run is to a collapse."""

    subject: Subject
    column: int
    mean: float
    deviation: float
    full: float  # from here on it may be unable to rise further

    @classmethod
    def of(cls, healthy: Healthy, column: int, full: float = math.inf) -> Gauge:
        usual = healthy.settled[:, column]
        return cls(healthy.subject, column, float(usual.mean()), float(usual.std()), full)

    @property
    def normal(self) -> float:
        """At or below this, the system is healthy."""
        return self.mean + self.deviation

    @property
    def high(self) -> float:
        """Halfway to where the burst left it."""
        return (self.normal + self.full) / 2

    def read(self, run: Run) -> float:
        return float(self.subject.counts(run.engine.census)[self.column])


@dataclass(frozen=True, eq=False)
class Aftermath:
    gauges: list[Gauge]  # none, if the system cannot collapse
    has_collapsed: bool


def aftermath_of_burst(healthy: Healthy, rng: np.random.Generator) -> Aftermath:
    """The burst is several timeouts' worth of work."""
    subject = healthy.subject
    capacity = healthy.rates.sum() / max(healthy.load, _LEAST_LOAD)
    wanted = max(4 * subject.patience * capacity, 10 * healthy.settled[:, IN_SYSTEM].mean(), _LEAST_BURST)
    sizes = np.ceil(min(wanted, _LARGEST_BURST) * healthy.rates / (healthy.rates.sum() or 1.0)).astype(int)
    users = np.flatnonzero(subject.program.opening).tolist()
    # Users can do no more than all send at once, unless their timeouts leave work behind.
    sizes[[flow for flow in users if flow not in subject.program.hazards.request_steps]] = 0
    burst = np.repeat([subject.single_request(flow) for flow in range(len(sizes))], sizes)
    for _ in range(_MOST_BURSTS):  # a state that it leaves by chance may have been left early
        run = healthy.run.fork(rng)
        run.feed.add_at_once(burst)
        for flow in users:
            run.engine.end_pauses(flow)
        stuck, has_lingered = _stuck_counts(healthy, run)
        if stuck.any() or not has_lingered:
            break
    gauges = _gauges(healthy, stuck)
    if subject.deadlock:
        # In one pool that nothing else can congest, the other gauges show only a deadlock's effect.
        is_more = subject.patience or any(
            each.pace or each.replicas > 1 for each in subject.program.layout.stations
        )
        gauges = [Gauge.of(healthy, PRESSURE, subject.deadlock.tokens), *(gauges if is_more else [])]
    if not gauges and wanted > _LARGEST_BURST:  # a larger burst might still tip it
        gauges = [Gauge.of(healthy, IN_SYSTEM)]
    return Aftermath(gauges, bool(stuck.any()))


def _stuck_counts(healthy: Healthy, run: Run) -> tuple[Floats, bool]:
    """The level of each count that has stopped falling above its normal one, and 0 for the others.

    Also whether any count stayed high for two rounds.
    """
    normal = healthy.settled.mean(axis=0) + healthy.settled.std(axis=0)
    start, length = run.now, 4 * healthy.subject.patience + 20 * (healthy.request_time or healthy.spacing)
    was_level = False
    for number in range(_MOST_ROUNDS):
        try:
            counts = np.array(
                [
                    _counts_at(healthy.subject, run, time)
                    for time in run.now + np.linspace(0, length, _LOOKS + 1)[1:]
                ]
            )
        except CrowdedError:
            last = healthy.subject.counts(run.engine.census)
            return np.where(last > 2 * normal + _LEAST_BURST, last, 0.0), True
        later = counts[_LOOKS // 2 :]
        is_high = later.min(axis=0) > normal
        before, after = later[:, is_high].sum(axis=1).reshape(2, -1).mean(axis=1)
        is_level = after >= 0.995 * before
        if not is_high.any():
            return np.zeros(len(normal)), number > 1
        if is_level and was_level and run.now - start >= healthy.lasting:
            break
        was_level, length = is_level, 2 * length
    return np.where(is_high, later.mean(axis=0), 0.0), True


def _counts_at(subject: Subject, run: Run, time: float) -> Floats:
    run.run_until(time)
    return subject.counts(run.engine.census)


def _gauges(healthy: Healthy, stuck: Floats) -> list[Gauge]:
    """The total that stands out most from its normal level; and likewise the fullest replica.

    Replicas can collapse all together, or one at a time.
    """
    layout = healthy.subject.program.layout
    stations = layout.stations
    apart = (stuck - healthy.settled.mean(axis=0)) / (healthy.settled.std(axis=0) + 0.5)
    totals = [*range(len(stations)), IN_SYSTEM]
    fullest = [len(stations) + each for each in range(len(stations)) if layout.copies(each) > 1]
    leaders = [
        max(high, key=lambda column: apart[column])
        for columns in (totals, fullest)
        if (high := [column for column in columns if stuck[column]])
    ]
    return [Gauge.of(healthy, column, 0.8 * stuck[column]) for column in leaders]
