"""The situations in which a model is held against the replay, and how far apart the two are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.arrays import Floats
from qplan.logs.replay.solution import Replay, percentile
from qplan.logs.replay.traffic import Traffic, serve

REPORTED_LOADS = (0.5, 0.7, 0.85)
NEGLIGIBLE_WAIT = 0.05  # of the mean service time: the error of a shorter wait is judged against this

# Other loads than the reported ones, so that the report is not merely what was aimed at.
_TUNED_LOADS = (0.4, 0.6, 0.78, 0.88)
_REPORTED_LOSSES, _TUNED_LOSSES = (0.15, 0.4), (0.08, 0.28, 0.55)
_HIGHEST_LOAD = 0.97  # above this, a log is too short to show what waits would settle at
_OWN_WEIGHT = 1.5


@dataclass(frozen=True)
class Trial:
    """The log under this many tokens, with every service time multiplied by `stretch`."""

    stretch: float
    tokens: int | None
    utilization: float
    weight: float = 1.0


def measure(traffic: Traffic, servers: int, trials: Sequence[Trial]) -> Floats:
    """A row for each trial: the mean wait, the p99 wait and the throughput."""
    rows = []
    admitted = {tokens: Replay(traffic, servers, tokens) for tokens in {trial.tokens for trial in trials}}
    for trial in trials:
        replay = admitted[trial.tokens]
        waits = serve(replay.times, replay.service, servers, trial.stretch)
        rows.append((waits.mean(), percentile(waits, 0.99), replay.throughput.value))
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The traffic to be described, and the system that the scenario is written for."""

    traffic: Traffic
    servers: int
    tokens: int | None
    tick: float  # the step of the log's clock, after any scaling
    turned_away: Floats  # when the logged system refused sessions, which are not in the traffic

    def utilization(self, tokens: int | None) -> float:
        return Replay(self.traffic, self.servers, tokens).utilization.value

    @cached_property
    def own_load(self) -> float:
        return self.utilization(self.tokens)

    def at_loads(self, loads: Sequence[float]) -> list[Trial]:
        return [Trial(load / self.own_load, self.tokens, load) for load in loads]

    @cached_property
    def tuned(self) -> list[Trial]:
        return self._trials(_TUNED_LOADS, _TUNED_LOSSES)

    @cached_property
    def reported(self) -> list[Trial]:
        return self._trials(REPORTED_LOADS, _REPORTED_LOSSES)

    def _trials(self, loads: Sequence[float], losses: Sequence[float]) -> list[Trial]:
        trials = [Trial(1.0, self.tokens, self.own_load, _OWN_WEIGHT), *self.at_loads(loads)]
        # What a log holds after a limit has thinned it cannot show what a tighter limit would do.
        if self.traffic.sessions is not None and not self.turned_away.size:
            counts = sorted({self._tokens_losing(loss) for loss in losses} - {self.tokens}, reverse=True)
            trials += [Trial(1.0, tokens, self.utilization(tokens)) for tokens in counts]
        return [trial for trial in trials if trial.utilization < _HIGHEST_LOAD]

    def _tokens_losing(self, share: float) -> int:
        low, high = 1, self.traffic.peak_sessions
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if 1 - self.traffic.admitted(middle).mean() > share else (low, middle)
            )
        return low

    @cached_property
    def replayed(self) -> Floats:
        """The log's figures in the reported trials."""
        return measure(self.traffic, self.servers, self.reported)

    @cached_property
    def _aimed_at(self) -> Floats:
        return measure(self.traffic, self.servers, self.tuned)

    def floors(self, trials: Sequence[Trial]) -> Floats:
        """For each figure of each trial, the size that is too small to matter."""
        wait = NEGLIGIBLE_WAIT * self.traffic.work / len(self.traffic.times)
        return np.outer([trial.stretch for trial in trials], [wait, wait, 0.0])

    def errors(self, figures: Floats, wanted: Floats, trials: Sequence[Trial]) -> Floats:
        """The relative error of each figure."""
        return np.asarray((figures - wanted) / np.maximum(wanted, self.floors(trials)))

    def misses(self, figures: Floats, wanted: Floats | None = None) -> Floats:
        """In the tuned trials: the weighted log ratio of each figure to the replay's, or to `wanted`."""
        floors = self.floors(self.tuned)
        ratios = np.log((figures + floors) / ((self._aimed_at if wanted is None else wanted) + floors))
        # A small miss in throughput is a large one in sessions turned away.
        return np.asarray(ratios * np.outer([trial.weight for trial in self.tuned], [1, 1, 3]))

    def score(self, figures: Floats, wanted: Floats | None = None) -> float:
        """The typical miss of a wait: 0.1 is about 10% either way."""
        weights = 2 * sum(trial.weight for trial in self.tuned)
        return float(np.expm1(np.abs(self.misses(figures, wanted)).sum() / weights))
