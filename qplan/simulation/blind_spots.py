"""What a run has not seen of its input laws, and how far that can move its answers.

Replications that all missed a rare, long service agree with each other, and so give a narrow interval around
a wrong value. But the law is known. A run of n draws sees little beyond the value that is expected to be
passed 3 times. The share of each moment that lies beyond that value widens the intervals that depend on the
moment.

A rare step, flow or kind of session is the same thing. Its draws are mixed with the other draws that keep the
same servers busy, and are then the rare, large values of that mixture.

A stall is a draw far longer than any that the run saw. It keeps a server or a token busy for all that time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings.values import RareValues
from qplan.core.metrics.catalog import LOADS, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.result import Unit
from qplan.processes.arrivals import Arrivals, MarkovStream, RenewalStream
from qplan.processes.counts import Count
from qplan.processes.durations import Duration, Hyperexponential
from qplan.processes.logged import Logged
from qplan.simulation.statistics import between

WELL_SEEN = 12.0  # an event that is expected this often is seen often enough for its spread to show

_LIKELY_SEEN = 3.0  # an event that is expected this often is seen in 95% of runs
_FAR = 4.0  # a stall is this many times the longest draw. An ordinary tail has almost no mass so far out.
_LARGEST_EXPONENT = 700  # `exp` overflows a little above this
_SLIGHT = 0.05  # a widening below this share of the interval is left out
_STEPS_PER_OCTAVE = 8
_WHOLE_TIMES = ("sojourn", "elapsed")
_WAITING_MARGIN, _LEAST_WAITING = 4.0, 0.01  # a factor on the share of waiting that a run saw, and a floor


@lru_cache(64)
def tail_of(law: Duration | Count) -> tuple[Floats, Floats]:
    """Values that rise by a fixed ratio, and the chance of passing each."""
    values: list[Floats] = [np.zeros(1)]
    above: list[Floats] = [np.ones(1)]
    for octave in range(-10, 110, 4):
        values.append(law.mean * 2.0 ** np.arange(octave, octave + 4, 1 / _STEPS_PER_OCTAVE))
        above.append(law.above(np.floor(values[-1])) if isinstance(law, Count) else law.survival(values[-1]))
        if above[-1][-1] < 1e-100:
            break
    return np.concatenate(values), np.concatenate(above)


@dataclass(frozen=True)
class Slots:
    """Servers or tokens, as a run found them."""

    count: float = math.inf
    busy: float = 0.0  # on average
    most_waiting: float = 0.0  # the longest that their line can get
    rate: float = 0.0  # at which they are asked for
    waiting_share: float = 1.0  # of the time that a request spends here

    @property
    def spare(self) -> float:
        """How many must stall at once before the rest fall behind."""
        return max(self.count - int(self.busy), 1)

    def as_one(self) -> Slots:
        """The slots pooled into one, which is how a large clump meets them: it occupies all at once."""
        return replace(self, count=1, busy=self.busy / self.count) if math.isfinite(self.count) else self


class Draws(NamedTuple):
    """A law, and how many draws from it a run is expected to have made."""

    field: str
    law: Duration | Count
    number: float


@dataclass(frozen=True)
class BlindSpot:
    """A mixture of input laws. Each draw keeps one of the `slots` busy."""

    parts: tuple[Draws, ...]
    slots: Slots = Slots()
    # the output laws, such as the sojourn, that include a draw in their own value
    lengthens: tuple[str, ...] = ()
    unit: float = 1.0  # for a count: the time that each counted request takes
    is_clump: bool = False  # whether it counts requests, which then wait for each other too
    longest: float = math.inf  # past which the length of a draw makes no difference

    @classmethod
    def of(cls, field: str, law: Duration | Count, draws: float, *more: Any, **named: Any) -> BlindSpot:
        """Of a single law."""
        return cls((Draws(field, law, draws),), *more, **named)

    def thinned(self, factor: float) -> BlindSpot:
        """In a run where each draw stands for this many. A log is seen whole, so its draws are left out."""
        drawn = [part for part in self.parts if part.number > 0 and not isinstance(part.law, Logged)]
        return replace(self, parts=tuple(part._replace(number=part.number / factor) for part in drawn))

    @cached_property
    def varies(self) -> bool:
        return any(law.variance or law.mean != self.parts[0].law.mean for _, law, _ in self.parts)

    @property
    def tail_index(self) -> float:
        return min((part.law.tail_index for part in self.parts), default=math.inf)

    @property
    def effective_tail_index(self) -> float:
        """The least that it can give an output. Waiting for a draw to end costs one moment."""
        can_be_waited_for = math.isfinite(self.slots.count) or any(
            isinstance(part.law, Count) for part in self.parts
        )
        return self.tail_index - 1 if can_be_waited_for else self.tail_index

    @property
    def field(self) -> str:
        """Of the part that has the most work that the run has not seen."""
        return self.parts[int(np.argmax(self._moments_by_part(1, 1.0)[:, 1]))].field

    @cached_property
    def _longest_seen(self) -> float:
        """The longest draw that the run is likely to have seen. A stall must have been seen well."""
        tails = [(*tail_of(law), number) for _, law, number in self.parts]
        values = np.unique(np.concatenate([own for own, _, _ in tails]))
        passed = sum(
            number * np.append(above[:-1], 0.0)[np.searchsorted(own, values, side="right") - 1]
            for own, above, number in tails
        )
        likely, well = (values[np.argmax(passed <= times)] for times in (_LIKELY_SEEN, WELL_SEEN))
        return float(min(likely, _FAR * well) if well else likely)

    def _moments_by_part(self, order: float, beyond: float) -> Floats:
        rows, draws = [], sum(part.number for part in self.parts)
        for _, law, number in self.parts:
            values, above = tail_of(law)
            steps = np.diff(np.minimum(values, self.longest) ** order) * number / draws
            is_unseen = values[:-1] >= beyond * self._longest_seen
            rows.append([(steps * above[1:])[~is_unseen].sum(), (steps * above[:-1])[is_unseen].sum()])
        return np.array(rows)

    def _moment_parts(self, order: float, beyond: float) -> tuple[float, float]:
        """Splits a moment at `beyond` times the longest draw that the run has seen.

        Returns a lower bound on the part below that value, and an upper bound on the part above.
        """
        if (order, beyond) not in self._known_parts:
            seen, unseen = self._moments_by_part(order, beyond).sum(axis=0).tolist()
            self._known_parts[order, beyond] = seen, unseen
        return self._known_parts[order, beyond]

    @cached_property
    def _known_parts(self) -> dict[tuple[float, float], tuple[float, float]]:
        return {}

    def _log_shortfall(self, order: float) -> float:
        """The logarithm of the whole moment of this order over the part of it that a run sees."""
        if order >= self.tail_index and math.isinf(self.longest):
            return math.inf
        seen, unseen = self._moment_parts(order, 1.0)
        return math.log1p(unseen / seen) if seen else math.inf if unseen else 0.0

    def log_factor(self, metric: Metric) -> float:
        """By how much this metric may be off, as the logarithm of a factor."""
        slots, order, work = self.slots, order_of(metric), self._log_shortfall(1)
        if metric.unit is Unit.RATE or metric.kind in LOADS or not work:
            return work
        congestion = self._log_shortfall(1 + order / slots.spare) if slots.most_waiting else work
        stalls = min(slots.spare, 10 * (slots.busy + 1)) if math.isfinite(slots.count) else 1
        if stalls > 1:  # each of them takes a slot away, which multiplies the chance of finding none
            congestion = stalls * math.expm1(min(congestion, _LARGEST_EXPONENT))
        if 0 < slots.most_waiting < math.inf:
            # A line that grows for as long as a stall lasts costs a higher moment. A bounded line does not.
            lengths = self._log_shortfall(max(order, 1)) if metric.unit is Unit.TIME else work
            held_up = slots.most_waiting / max(slots.busy, 1e-9) if slots.spare == 1 else 0.0
            congestion = min(congestion, (stalls + held_up) * math.expm1(min(lengths, _LARGEST_EXPONENT)))
        if metric.law in _WHOLE_TIMES and slots.spare > 1:  # only the part that is waiting grows
            congestion *= min(_WAITING_MARGIN * slots.waiting_share + _LEAST_WAITING, 1.0)
        own = self._log_shortfall(order) if order and metric.law in self.lengthens else 0.0
        return max(own, congestion) / max(order, 1)

    @cached_property
    def stalled_share(self) -> float:
        """The share of requests that find stalls in all the spare slots, or the backlog that those leave."""
        slots, (usual, stalled) = self.slots, self._moment_parts(1, _FAR)
        stalls = stalled / (usual or stalled or 1.0) * (1.0 if self.is_clump else slots.busy)
        if not stalls or math.isinf(slots.count):
            return 0.0
        all_at_once = math.exp(min(slots.spare * math.log(stalls) - math.lgamma(slots.spare + 1), 0.0))
        idle = max(1 - slots.busy % 1, 1e-3) if math.isinf(slots.most_waiting) else 1.0
        return min(all_at_once / idle, 1.0)

    def stall_moment(self, order: int) -> float:
        """What the stalled requests can add to this moment of the wait.

        It is added, since no factor can widen the interval of a wait that was 0 throughout the run.
        """
        if not self.stalled_share or math.isfinite(self.slots.most_waiting):
            return 0.0
        left = self._moment_parts(order + 1, _FAR)[1] / self._moment_parts(1, _FAR)[1] / (order + 1)
        return self.stalled_share * left * self.unit**order


def order_of(metric: Metric) -> int:
    """The order of the moment that a metric is made of; 0 if it is no mean or deviation."""
    return {"mean": 1, "std": 2}.get(metric.statistic, 0)


def _bounds(
    estimate: Estimate, metric: Metric, spots: list[BlindSpot], law: Law | None
) -> tuple[float, float]:
    low, high = estimate.bounds
    log_factor = sum(spot.log_factor(metric) for spot in spots)
    factor, stalled = math.exp(min(log_factor, _LARGEST_EXPONENT)), sum(spot.stalled_share for spot in spots)
    if metric.share:
        tail = (1 - metric.share) / factor - stalled
        if law and tail < (1 - metric.share) * 0.999:
            return low, law.percentile(1 - tail).bounds[1] if tail > 1e-15 else math.inf
        return low, high
    if metric.unit is Unit.SHARE and metric.kind not in LOADS:
        return (
            max(low / (low + (1 - low) * factor) - stalled, 0.0) if 0 < low <= 1 else low,
            min(high / (high + (1 - high) / factor) + stalled, 1.0) if high < 1 else high,
        )
    if metric.unit is Unit.RATE:
        return low / factor, high
    scaled = high * factor if log_factor < _LARGEST_EXPONENT else math.inf
    if not (order := order_of(metric)) or metric.law == "sessions":
        return low, scaled
    per_time = [spot.slots.rate if metric.unit is Unit.COUNT else 1.0 for spot in spots]
    added = sum(spot.stall_moment(order) * each**order for spot, each in zip(spots, per_time, strict=True))
    return low, max(scaled, (high**order + added) ** (1 / order))


def widened(estimate: Estimate, metric: Metric, spots: list[BlindSpot], law: Law | None) -> Estimate:
    """The estimate, with an interval that covers what was not seen. `law` is that of a percentile."""
    spots = [spot for spot in spots if spot.varies]
    if not (spots and estimate.exists and estimate.error) or estimate.value < 0:
        return estimate
    low, high = _bounds(estimate, metric, spots, law)
    before = estimate.bounds[1] - estimate.bounds[0]
    if not high - low > (1 + _SLIGHT) * before:
        return estimate
    caveat = estimate.caveat
    if high - low > max(2 * before, 0.02 * estimate.value):
        field = max(spots, key=lambda spot: spot.log_factor(metric) + spot.stalled_share).field
        caveat = RareValues(field)
    return replace(between(estimate.value, low, high), caveat=caveat)


def clumps_of(arrivals: Arrivals, arrived: float, slots: Slots) -> list[BlindSpot]:
    """The blind spots of the arrivals: rare batches, bursts and silences."""
    unit = slots.busy / slots.count / slots.rate if slots.rate else 0.0
    clump = partial(BlindSpot, slots=slots.as_one(), unit=unit, is_clump=True)
    time = arrived / sum(stream.base_rate for stream in arrivals.streams)
    spots, batches = [], []
    for stream in arrivals.streams:
        own = time * stream.base_rate
        if isinstance(stream, RenewalStream):
            spots.append(BlindSpot.of("arrivals", stream.gap, own / stream.batch.mean))
            batches.append(Draws("arrivals", stream.batch, own / stream.batch.mean))
        elif isinstance(stream, MarkovStream):
            bmap = stream.bmap
            batches += [Draws("arrivals", each.size, time * bmap.rate_of(each)) for each in bmap.batches]
            spots += [clump((Draws("arrivals", law, own / law.mean),)) for law in _burst_sizes(stream)]
        else:
            sizes = stream.batch_sizes
            batches += [Draws("arrivals", size, own / size.mean / len(sizes)) for size in sizes]
    return [*spots, clump(tuple(batches))]


@lru_cache(64)
def _burst_sizes(stream: MarkovStream) -> list[Duration]:
    """The law of the surplus of arrivals in one stay in a fast phase. Empty if no phase is fast."""
    bmap = stream.bmap
    leaving, fast = bmap.leaving_rates, bmap.is_burst
    if not fast.any():
        return []
    weights = np.append((bmap.stationary * leaving)[fast], bmap.rate)
    return [
        Hyperexponential(
            weights / weights.sum(), np.append(leaving[fast] / (bmap.phase_rates[fast] - bmap.rate), 1.0)
        )
    ]
