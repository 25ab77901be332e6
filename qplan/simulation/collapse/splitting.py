"""The chance that a trigger ends in a collapse, by multilevel splitting.

Many trials run until they are back to normal. The fifth that climbed highest are taken at the moment when
they passed the others, and the next trials start from there. The chance is the product of the shares that
went on (Cérou and Guyader, "Adaptive Multilevel Splitting for Rare Event Analysis", 2007).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import CrowdedError
from qplan.simulation.collapse.burst import Gauge
from qplan.simulation.runner import Run

_KEPT, _MOST_KEPT = 0.2, 0.6  # the share of the trials that go on: as a rule, and where many tie
_LOOKS = 16  # the time between two looks grows to this part of the time that the run has been congested
_KINSHIP = 2.0  # a factor on the variance, since trials that have an ancestor in common are alike
_LEAST_VARIANCE = 0.2  # of the logarithm, for a congested start that the stretch before it counts too
_AS_COSTLY_AS_A_LOOK = 200  # events
_IF_LOW = 4  # times as long, that a state must last if the gauge is not high
_MOST_STAGES = 60


class Start(NamedTuple):
    run: Run
    trigger_ends: float  # until then, being back to normal does not end a trial
    normal_at: float  # when the gauge was last normal
    step: float  # the time to the next look


class Trial(NamedTuple):
    end: Start
    peak: float
    length: float
    has_collapsed: bool


class Chance(NamedTuple):
    """`value` is the estimate, which is 0 if no trial collapsed."""

    value: float
    low: float
    high: float


@dataclass(eq=False)
class Splitting:
    gauge: Gauge
    step: float  # the usual time between two looks at the gauge
    lasting: float  # as in `Healthy`
    events: float = 0.0  # that its trials have cost so far

    def trial(self, start: Start, seed: int, level: float = math.inf, longest: float = math.inf) -> Trial:
        """Runs until it is back to normal or has collapsed; or until it reaches this level, or this length.

        The same seed gives the same run.
        """
        run, normal_at, step = start.run.fork(np.random.default_rng(seed)), start.normal_at, start.step
        began = now = run.now
        peak = reading = self.gauge.read(run)
        longest_step, has_collapsed = max(self.step, (start.trigger_ends - began) / (4 * _LOOKS)), False
        while peak < level and now - began < longest and not has_collapsed:
            now += max(step, (now - normal_at) / _LOOKS - self.step)
            try:
                run.run_until(now)
            except CrowdedError:
                return Trial(start, math.inf, now - began, has_collapsed=True)
            self.events += _AS_COSTLY_AS_A_LOOK
            before, reading = reading, self.gauge.read(run)
            peak = max(peak, reading)
            if reading <= self.gauge.normal:
                normal_at = now
                if now >= start.trigger_ends:
                    break
            # Among very many trials, some stay merely congested for long. A collapse also stands high.
            has_collapsed = now - normal_at >= self.lasting * (1 if reading >= self.gauge.high else _IF_LOW)
            step = min(
                step * self._pace(reading - before), longest_step if now < start.trigger_ends else self.step
            )
        self.events += self.gauge.subject.event_rate * (now - began)
        return Trial(Start(run, start.trigger_ends, normal_at, step), peak, now - began, has_collapsed)

    def _pace(self, change: float) -> float:
        """A factor on the time to the next look. A gauge that moves fast must be caught on its way up."""
        return 0.5 if abs(change) > max(1.0, self.gauge.deviation) else 1.2

    def chance(self, starts: list[Start], trials: int, negligible: float, rng: np.random.Generator) -> Chance:
        """It stops with only an upper bound once that is `negligible`."""
        reaching, found, variance = 1.0, 0.0, _LEAST_VARIANCE
        for _ in range(_MOST_STAGES):
            seeds = rng.integers(2**63, size=trials).tolist()
            jobs = [(starts[number % len(starts)], seed) for number, seed in enumerate(seeds)]
            outcomes = self._outcomes(jobs)
            peaks, lengths, collapsed = outcomes.T
            if collapsed.sum() >= _KEPT * trials:
                share, starts = collapsed.mean(), []
                found, reaching = found + reaching * share, 0.0
            else:
                level, longest = self._next_hurdle(peaks, lengths)
                goes_on = (peaks >= level) | (lengths > longest)
                found += reaching * collapsed[~goes_on].sum() / trials
                share = goes_on.mean() or 3 / trials  # the rule of three bounds a share that was never seen
                reaching *= share
                starts = [self.trial(*jobs[each], level, longest).end for each in np.flatnonzero(goes_on)]
            variance += _KINSHIP * (1 - share) / (share * trials)
            factor = math.exp(2 * math.sqrt(variance))
            if not starts or reaching * factor <= max(negligible, found):
                break
        return Chance(found, found / factor, min((found + reaching) * factor, 1.0))

    def _outcomes(self, jobs: list[tuple[Start, int]]) -> Floats:
        """Peak, length and collapse, in a row for each trial. Collapses are costly, so a few are enough."""
        rows: list[tuple[float, float, bool]] = []
        for start, seed in jobs:
            rows.append(self.trial(start, seed)[1:])
            if sum(row[2] for row in rows) >= _KEPT * len(jobs):
                break
        return np.array(rows, dtype=float)

    def _next_hurdle(self, peaks: Floats, lengths: Floats) -> tuple[float, float]:
        """The level that a trial must reach to go on; or, where the gauge is full, the time to outlast."""
        kept = math.ceil(_KEPT * len(peaks))
        level = float(np.sort(peaks)[-kept])
        if (peaks >= level).mean() <= _MOST_KEPT:
            return level, math.inf
        if peaks.max() > level or level < self.gauge.full:
            return level + 1, math.inf
        return math.inf, float(np.sort(lengths)[-kept - 1]) + self.step / 2
