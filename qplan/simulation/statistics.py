"""From the tallies of a run's batches to estimates with confidence intervals.

Every estimate is a function of tallies summed over all batches. Its spread comes from the jackknife over
batches, so correlation within a batch is accounted for (Miller, "The Jackknife: A Review", 1974).
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from qplan.core.arrays import Array, Floats
from qplan.core.findings.values import AlwaysZero, EventNeverSeen, ExceptionNeverSeen, PercentileOutOfReach
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, CountLaw, DurationLaw, Law
from qplan.engine import histogram
from qplan.simulation.controls import batch_weights

Tallies = Mapping[str, Any]  # numbers, arrays, or what `np.asarray` makes one of

CONFIDENCE = 0.95

_LOWER_IN_THE_TAIL = 30  # clumps are sized where the tail is up to this many times a percentile's own


class Sample:
    """Each tally as an array with one row for each batch.

    `controls` has a row for each batch, of sums whose true mean is zero. `widening` allows for batches that
    are not quite independent. Rare events come about `clump` at a time.
    """

    is_exact = False
    has_end = False  # whether it is of a stretch of time, and not of the long run
    stands_for = 1.0  # the time that it describes, over the time that was simulated

    def __init__(
        self,
        batches: Sequence[Tallies],
        controls: Floats | None = None,
        widening: float = 1.0,
        clump: float = 1.0,
    ) -> None:
        self.size, self._batches, self._widening, self._clump = len(batches), batches, widening, clump
        self._rows: dict[str, Floats] = {}
        self._weights = batch_weights(np.zeros((self.size, 0)) if controls is None else controls)
        self._confidence = CONFIDENCE

    def at_confidence(self, confidence: float) -> Sample:
        other = copy(self)
        other._confidence = confidence
        return other

    def with_clump(self, clump: float) -> Sample:
        other = copy(self)
        other._clump = clump
        return other

    def __contains__(self, key: str) -> bool:
        return key in self._batches[0]

    def __getitem__(self, key: str) -> Floats:
        if key not in self._rows:
            self._rows[key] = _stack([each[key] for each in self._batches])
        return self._rows[key]

    def total(self, rows: Floats) -> Floats:
        return np.tensordot(self._weights.whole, rows, 1)

    def unseen_share(self, trials: float) -> float:
        """A bound on the chance of an event that was never seen.

        At 95% it is the rule of three (Hanley and Lippman-Hand, "If Nothing Goes Wrong, Is Everything All
        Right? Interpreting Zero Numerators", 1983).
        """
        return min(1.0, -math.log(1 - self._confidence) * self._clump / max(trials, 1.0))

    def most_of_few(self, shares: Floats, clump: float) -> Floats:
        """An upper bound on each share, taken as a Poisson number of clumps that each have the share `clump`.

        Garwood, "Fiducial Limits for the Poisson Distribution", 1936.
        """
        return (
            np.asarray(clump * gammaincinv(shares / clump + 1, (1 + self._confidence) / 2))
            if clump
            else shares
        )

    def half_width(self, statistic: Callable[..., Array], *tallies: Floats) -> Floats:
        """The jackknife's half-width of `statistic`, a vectorised function of the totals of these tallies."""
        quantile = self._widening * float(stdtrit(self._weights.freedom, (1 + self._confidence) / 2))
        with np.errstate(divide="ignore", invalid="ignore"):
            left_out = statistic(*(np.tensordot(self._weights.left_out, rows, 1) for rows in tallies))
            spread = quantile * math.sqrt(self.size - 1) * left_out.std(axis=0) + 1e-13 * np.abs(left_out[0])
        return np.where(np.isfinite(spread), spread, math.inf)

    def estimate(self, statistic: Callable[..., Array], *tallies: Floats, signed: bool = False) -> Estimate:
        """A smooth function of totals. Unless `signed`, it is positive and its interval is on a log scale."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(statistic(*map(self.total, tallies)))
        if not math.isfinite(value):
            return Estimate.undefined("what it averages over never happened in the simulation")
        half = float(self.half_width(statistic, *tallies))
        if signed or value <= 0:
            return between(value, value - half if signed else 0.0, value + half)
        factor = math.exp(min(half / value, 700.0))
        return between(value, value / factor, value * factor)

    def ratio(self, top: Floats, bottom: Floats) -> Estimate:
        return self.estimate(np.divide, top, bottom)

    def share(self, part: Floats, whole: Floats, trials: Floats | None = None) -> Estimate:
        """A probability. If `whole` is a length of time, `trials` counts the event's chances to happen."""
        if not whole.any():
            return Estimate.undefined("what it is a share of never happened in the simulation")
        count = float((whole if trials is None else trials).sum())
        value, low, high = (float(x[0]) for x in self.share_bounds(part[:, None], whole[:, None], count))
        if 0 < value < 1:
            return between(value, low, high)
        bound, caveat = (high, EventNeverSeen(count)) if value == 0 else (low, ExceptionNeverSeen(count))
        return Estimate(bound, high - low, interval=(low, high), caveat=caveat)

    def share_bounds(self, parts: Floats, whole: Floats, trials: float) -> tuple[Floats, Floats, Floats]:
        """The share and the ends of its interval, which is symmetric in the log odds.

        `parts` is batches × k and `whole` is batches × 1. Each of the three results has k entries.
        """
        value = np.clip(self.total(parts) / self.total(whole), 0.0, 1.0)
        inside = (value > 0) & (value < 1 - 1e-12)
        safe = np.where(inside, value, 0.5)
        factor = np.exp(np.minimum(self.half_width(np.divide, parts, whole) / (safe * (1 - safe)), 300.0))
        unseen = self.unseen_share(trials)
        value = np.where(inside, value, np.round(value))
        low = np.where(inside, safe / (safe + (1 - safe) * factor), value * (1 - unseen))
        high = np.where(inside, safe / (safe + (1 - safe) / factor), np.maximum(value, unseen))
        # The spread of a share that rests on a few clumps is often too small, so allow for one more unseen.
        low = np.where(inside & (value > 0.5), np.maximum(low - unseen, 0.0), low)
        return value, low, np.where(inside & (value < 0.5), np.minimum(high + unseen, 1.0), high)

    def count_law(self, weights: Floats, trials: Floats | None = None) -> Law:
        """From the time spent at, or the number of sightings of, each count 0, 1, 2, ..."""
        return _SampledCount(self, weights, trials) if weights.any() else NEVER

    def present_law(self, station: int, trials: Floats) -> Law:
        """The law over time of the number present at one of the engine's stations."""
        return self.count_law(self["time_at"][:, station], trials)

    def held_law(self, station: int, slots: int, trials: Floats) -> Law:
        """The law over time of the number of a station's slots that are taken."""
        time_at = self["time_at"][:, station]
        held = time_at[:, : slots + 1].copy()
        held[:, -1] += time_at[:, slots + 1 :].sum(axis=1)
        return self.count_law(held, trials)

    def idle_time(self, station: int) -> Floats:
        return self["time_at"][:, station, 0]

    def timer_law(self, timers: Sequence[str], rare_length: float = math.inf) -> Law:
        """The law of all that these timers recorded. `rare_length` bounds the mean of a value never seen."""
        rows, slots = unpacked([[batch[name] for name in timers] for batch in self._batches])
        return SampledDuration(self, rows, slots, rare_length) if rows.any() else NEVER


NEVER = AbsentLaw("what it describes never happened in the simulation")


def added(first: Tallies, second: Tallies) -> Tallies:
    """The tallies of two batches as those of one."""

    def add(own: Any, other: Any) -> Any:
        is_alike = isinstance(own, histogram.Packed) or np.shape(own) == np.shape(other)
        return own + other if is_alike else _stack([own, other]).sum(axis=0)

    return {key: add(own, second[key]) for key, own in first.items()}


def unpacked(packed: Sequence[Sequence[histogram.Packed]]) -> tuple[Floats, Array]:
    """Adds up each group of histograms. Returns groups × used slots, and the slot of each column."""
    slots = np.unique(
        np.concatenate([range(histogram.SUMS + 1), *(each.slots for own in packed for each in own)])
    )
    rows = np.zeros((len(packed), len(slots)))
    for row, own in zip(rows, packed, strict=True):
        for each in own:
            row[np.searchsorted(slots, each.slots)] += each.values
    return rows, slots


def between(value: float, low: float, high: float) -> Estimate:
    return Estimate(value, max(value - low, high - value), interval=(low, high))


def _stack(rows: list[Any]) -> Floats:
    """Tables that grew to different sizes are padded with zeros."""
    arrays = [np.asarray(row, dtype=float) for row in rows]
    stacked = np.zeros((len(arrays), *map(max, zip(*(array.shape for array in arrays), strict=True))))
    for index, array in enumerate(arrays):
        corner = (slice(index, index + 1), *(slice(size) for size in array.shape))
        stacked[corner] = array
    return stacked


class _SampledLaw(Law):
    """`weights` is batches × ordered bins. `sums` is batches × 2: of the values, and of their squares."""

    _rare_length = math.inf

    def __init__(self, sample: Sample, weights: Floats, sums: Floats, trials: Floats | None) -> None:
        self._sample = sample
        self._used = np.flatnonzero(weights.any(axis=0))
        self._weights = weights[:, self._used]
        self._total = weights.sum(axis=1)
        self._sums = sums
        self._trials = float((self._total if trials is None else trials).sum())

    def _unless_always_zero(self, estimate: Estimate, order: int) -> Estimate:
        """If only zeros were seen, the interval allows for a rare value with an exponential law."""
        if self._sums.any():
            return estimate
        bound = self._rare_length * (order * self._sample.unseen_share(self._trials)) ** (1 / order)
        return Estimate(0.0, bound, interval=(0.0, bound), caveat=AlwaysZero(self._trials))

    def mean(self) -> Estimate:
        return self._unless_always_zero(self._sample.ratio(self._sums[:, histogram.TOTAL], self._total), 1)

    def std(self) -> Estimate:
        def deviation(total: Floats, first: Floats, second: Floats) -> Floats:
            return np.sqrt(np.maximum(second / total - (first / total) ** 2, 0.0))

        return self._unless_always_zero(self._sample.estimate(deviation, self._total, *self._sums.T), 2)

    @cached_property
    def _tails(self) -> tuple[Floats, Floats, Floats]:
        """The share above each used bin, with its interval."""
        above = np.zeros_like(self._weights)
        above[:, :-1] = np.cumsum(self._weights[:, :0:-1], axis=1)[:, ::-1]
        return self._sample.share_bounds(above, self._total[:, None], self._trials)

    @abstractmethod
    def _edges(self, bins: Array) -> tuple[Floats, Floats]: ...

    def _most_by_clumps(self, level: float, first: int) -> Floats:
        """From this bin on, a bound on the tail that counts its samples as a few independent clumps.

        A run that saw too few of the large clumps has too small a tail, and too small a spread as well.
        So the size of a clump is taken from lower in the tail, where many were seen.
        """
        tail = self._tails[0]
        below = np.flatnonzero((tail <= min(_LOWER_IN_THE_TAIL * level, 0.5)) & (tail > 0))
        above = np.cumsum(self._weights[:, ::-1], axis=1)[:, ::-1][:, below + 1]
        surplus = above - np.outer(self._total, above.sum(axis=0) / self._total.sum())
        clump = float(((surplus**2).sum(axis=0) / above.sum(axis=0)).max(initial=0.0)) / self._total.sum()
        return self._sample.most_of_few(tail[first:], clump)

    def percentile(self, share: float) -> Estimate:
        """The interval has every value at which the interval of the tail includes 1 - share.

        Woodruff, "Confidence Intervals for Medians and Other Position Measures", 1952.
        """
        tail, least, most = self._tails
        lower, upper = self._edges(self._used)
        at = int(np.argmax(tail <= 1 - share))
        before = tail[at - 1] if at else 1.0
        inside = (before - (1 - share)) / max(before - tail[at], 1e-300)
        value = float(lower[at] + inside * (upper[at] - lower[at]))
        low = float(lower[np.argmax(least <= 1 - share)])
        # The true tail never rises, so the first bin that is surely past the percentile bounds it, however
        # wide the intervals of later bins are.
        most = np.maximum(most[at:], self._most_by_clumps(1 - share, at))
        if len(surely_past := np.flatnonzero(most <= 1 - share)):
            return between(value, low, float(upper[at + surely_past[0]]))
        return Estimate(value, math.inf, interval=(low, math.inf), caveat=PercentileOutOfReach())


class BinnedCount(_SampledLaw, CountLaw):
    """From coarse histograms, whose bins hold one count each up to 63, and several above that."""

    def __init__(self, sample: Sample, histograms: Floats, slots: Array, trials: Floats) -> None:
        super().__init__(sample, histograms[:, histogram.SUMS :], histograms[:, : histogram.SUMS], trials)
        self._used = slots[self._used + histogram.SUMS] - histogram.SUMS

    def _edges(self, bins: Array) -> tuple[Floats, Floats]:
        lower, upper = histogram.edges(bins, histogram.COARSE)
        return np.ceil(lower), np.maximum(np.ceil(upper) - 1, 0)

    def percentile(self, share: float) -> Estimate:
        estimate = super().percentile(share)
        return replace(estimate, value=float(round(estimate.value)))

    def probabilities(self) -> Floats:
        lower, upper = (each.astype(int) for each in self._edges(self._used))
        table = np.zeros(upper[-1] + 1)
        for first, last, weight in zip(lower, upper, self._sample.total(self._weights), strict=True):
            table[first : last + 1] = weight / (last + 1 - first)
        return np.asarray(table / table.sum())


class _SampledCount(_SampledLaw, CountLaw):
    def __init__(self, sample: Sample, weights: Floats, trials: Floats | None) -> None:
        counts = np.arange(weights.shape[1], dtype=float)
        super().__init__(sample, weights, weights @ np.column_stack([counts, counts**2]), trials)

    def _edges(self, bins: Array) -> tuple[Floats, Floats]:
        return bins.astype(float), bins.astype(float)

    def probabilities(self) -> Floats:
        table = np.zeros(self._used[-1] + 1)
        table[self._used] = self._sample.total(self._weights) / self._sample.total(self._total)
        return table


class SampledDuration(_SampledLaw, DurationLaw):
    """The columns of `histograms` are these `slots` of a whole histogram."""

    def __init__(
        self,
        sample: Sample,
        histograms: Floats,
        slots: Array,
        rare_length: float = math.inf,
        coarseness: int = 0,
    ) -> None:
        super().__init__(sample, histograms[:, histogram.SUMS :], histograms[:, : histogram.SUMS], None)
        self._used = slots[self._used + histogram.SUMS] - histogram.SUMS
        self._rare_length, self._coarseness = rare_length, coarseness

    def _edges(self, bins: Array) -> tuple[Floats, Floats]:
        return histogram.edges(bins, self._coarseness)

    def survival(self, times: Floats) -> Floats:
        return np.interp(times, self._edges(self._used)[1], self._tails[0], left=1.0)
