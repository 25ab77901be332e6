"""A Markov arrival stream as arrays over its intervals, and the law of its phase at any time."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import SolverLimitError
from qplan.models.infinite_server.exact.limits import MAX_PHASES, check_panels
from qplan.numerics.exponentials import exponentials, ordered_product
from qplan.numerics.markov import gth, with_diagonal
from qplan.processes.arrivals import MarkovStream, ScheduledStream
from qplan.processes.bmap import Bmap
from qplan.processes.counts import Count
from qplan.processes.generating import complement
from qplan.processes.profiles import Piecewise, Steps

_CUTS_OF_A_WAVE = 8  # panels in one period of a sinusoid
_SHALLOWEST_DIP = 0.9  # a dip in the damping counts as a resonance only below this


class Phases:
    """The rates of one stream with P phases, over the I intervals of its schedule.

    `generators` has shape I × P × P, and `stationary` I × P. A stream without a schedule has one interval. If
    it is `sped_up`, its profile scales the changes of phase as well as the arrivals.
    """

    def __init__(self, stream: MarkovStream | ScheduledStream, periodic: bool) -> None:
        self.profile, self._periodic = stream.profile, periodic
        if isinstance(stream, ScheduledStream):
            self._steps, self._bmaps = stream.steps, [piece.bmap for piece in stream.pieces]
            self.sped_up, self.modulated = False, all(piece.modulated for piece in stream.pieces)
        else:
            self._steps, self._bmaps = Steps(np.zeros(1), None), [stream.bmap]
            self.sped_up, self.modulated = not stream.modulated, stream.modulated
        self.order, self.period = self._bmaps[0].order, next(iter(stream.periods), None)
        if self.order > MAX_PHASES:
            message = f"a stream has {self.order} phases, past the limit of {MAX_PHASES}"
            raise SolverLimitError(message, "merge phases that behave alike", ("arrivals",))
        self.generators = np.array([with_diagonal(bmap.silent + bmap.events) for bmap in self._bmaps])
        self.stationary = np.array([bmap.stationary for bmap in self._bmaps])
        self.batches = _batches(self._bmaps)
        self._initial = self._cyclic_law() if periodic else stream.initial

    @cached_property
    def settled(self) -> bool:
        """Whether the law of the phase is the same at all times."""
        return bool(np.allclose(self.stationary, self._initial, rtol=1e-14, atol=0))

    @property
    def poisson(self) -> bool:
        return all(bmap.poisson for bmap in self._bmaps)

    @property
    def mixed_poisson(self) -> bool:
        """Whether the stream is Poisson, given the path of its phase."""
        return self.modulated and all(bmap.single for bmap in self._bmaps)

    @cached_property
    def peak_rate(self) -> float:
        """The rate of customers in the busiest interval, at the peak of the profile."""
        return max(bmap.rate for bmap in self._bmaps) * (self.profile.peak if self.profile else 1.0)

    @property
    def memory(self) -> float:
        pace = self.profile.mean if self.profile and self.sped_up else 1.0
        return max(1 / bmap.mixing_rate for bmap in self._bmaps) / pace

    @cached_property
    def clustering(self) -> tuple[float, float]:
        """How many more pairs of customers come than from a Poisson stream, at the peak of the load.

        The first number is for pairs that come close together, per unit of time and of lag. The second is for
        pairs in one batch, per unit of time.
        """
        close = together = 0.0
        for bmap in self._bmaps:
            after = sum(bmap.stationary @ each.rates * each.size.mean for each in bmap.batches)
            close = max(
                close, np.abs(after - bmap.rate * bmap.stationary) @ np.abs(bmap.phase_rates - bmap.rate)
            )
            pairs = (each.size.variance + each.size.mean * (each.size.mean - 1) for each in bmap.batches)
            rates = (bmap.stationary @ each.rates.sum(axis=1) for each in bmap.batches)
            together = max(together, sum(pair * rate for pair, rate in zip(pairs, rates, strict=True)))
        if not self.settled:
            close = max(float(bmap.phase_rates.max()) for bmap in self._bmaps) ** 2
        peak = self.profile.peak if self.profile else 1.0
        return close * peak**2, together * peak

    def factor(self, times: Floats) -> Floats | float:
        return self.profile.factor(times) if self.profile else 1.0

    def piece(self, times: Floats) -> Integers:
        return self._steps.index(times)

    def cuts(self, start: float, end: float) -> Floats:
        """Times that split `start` to `end` into panels, in each of which the rates change little."""
        steps = self.profile.steps if isinstance(self.profile, Piecewise) else self._steps
        if self.profile and self.period and steps is self._steps:
            steps = Steps(np.arange(_CUTS_OF_A_WAVE) * (self.period / _CUTS_OF_A_WAVE), self.period)
        check_panels(len(steps.times) * ((end - start) / steps.period if steps.period else 1))
        return steps.jumps(start, end)

    def law(self, time: float) -> Floats:
        if self.settled:
            return self._initial
        if self.profile and self.sped_up:
            time = float(self.profile.integral(time))
        if not (period := self._steps.period):
            return self._initial @ self._moves(time)
        cycles = 0 if self._periodic else int(time // period)
        law = self._initial @ np.linalg.matrix_power(self._moves(period), cycles) @ self._moves(time % period)
        return np.asarray(law / law.sum())

    def _moves(self, time: float) -> Floats:
        """The phase's transition matrix from 0 to a time in the first cycle."""
        spans = np.diff(np.minimum(np.append(self._steps.times, math.inf), time))
        moves = np.maximum(ordered_product(exponentials(self.generators * spans[:, None, None])), 0.0)
        return np.asarray(moves / moves.sum(axis=1, keepdims=True))

    def _cyclic_law(self) -> Floats:
        return gth(self._moves(self._steps.period)) if self._steps.period else self.stationary[0]

    def resonances(self, size: int, chance: float) -> Integers:
        """The frequencies, in an FFT of this size, at which the characteristic function may have a peak.

        Customers who come in groups of about size / n make a peak at frequency n, however small the function
        is on both sides of it. `chance` is that of a customer being counted.
        """
        groups = () if self.modulated else range(2, self.order + 1)
        found = [np.round(np.arange(1, group) * size / group).astype(np.int64) for group in groups]
        if any(batch.smooth_from > 1 for batch, _ in self.batches):
            w = -chance * np.expm1(2j * math.pi / size * np.arange(size // 2 + 1))
            damping = np.array([complement(batch, w).real for batch, _ in self.batches])
            mixes = np.array([rates.sum(axis=2).ravel() for _, rates in self.batches]).T
            mixes = np.vstack([mixes, mixes.sum(axis=0)])
            mixes = mixes[mixes.any(axis=1)]
            for mix in np.unique(np.round(mixes / mixes.sum(axis=1, keepdims=True), 6), axis=0):
                curve = mix @ damping
                dips = curve[1:-1] < np.minimum(np.minimum(curve[:-2], curve[2:] + 1e-15), _SHALLOWEST_DIP)
                found.append(np.flatnonzero(dips) + 1)
        return np.concatenate([np.empty(0, dtype=np.int64), *found])


def _batches(bmaps: list[Bmap]) -> list[tuple[Count, Floats]]:
    """Each law of batch size, with its rates in every interval."""
    found: dict[object, tuple[Count, Floats]] = {}
    for index, bmap in enumerate(bmaps):
        for batches in bmap.batches:
            key = batches.size if batches.size.variance else batches.size.mean
            if key not in found:
                found[key] = batches.size, np.zeros((len(bmaps), bmap.order, bmap.order))
            found[key][1][index] += batches.rates
    return list(found.values())
