"""The stretches of the traces that had different loads, and the bursts within one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import gammaincinv

from qplan.core.arrays import Floats, Integers
from qplan.io.traces.reader import Traces

_FEWEST = 100  # traces in a stretch
_SHORTEST = 30  # mean response times in a stretch, so that it comes near its long run
_OTHER_LOAD = 1.3  # the ratio of two rates that count as different loads
_CLEAR = 15.0  # the log odds for a change of the rate
_MOST_LOADS = 6

_NEIGHBOURS = 20  # gaps on each side, against which one is judged
_HOLE = 25  # times those gaps
_LONG_HOLE, _LARGE_HOLE = 600.0, 0.05  # in seconds; as a share of all the time

_BURST = 10  # mean response times
_BUSY_SHARE = 0.9  # of the requests come at a rate below that of a burst
_LEAST_BURST = 1.15


@dataclass(frozen=True, eq=False)
class Load:
    requests: Integers  # their positions, in order of time
    times: Floats  # with its stretches laid end to end
    duration: float
    rate: float  # before sampling


def loads_of(traces: Traces) -> list[Load]:
    """The lightest first. A hole, as between two exports, belongs to none."""
    gaps = np.diff(traces.requests.times, prepend=0.0)
    holes = _holes(gaps)
    gaps[holes] = 0.0
    times, shortest = np.cumsum(gaps), _SHORTEST * float(traces.responses.mean())
    pieces = [0, *(each for each in holes.tolist() if _FEWEST <= each <= len(times) - _FEWEST), len(times)]
    edges = [edge for first, end in pairwise(pieces) for edge in _changes(times, first, end, shortest)]

    def load(requests: Integers) -> Load:
        own = np.cumsum(gaps[np.sort(requests)])
        return Load(
            np.sort(requests), own, float(own[-1]), float(traces.weights[requests].sum() / max(own[-1], 1e-9))
        )

    loads = sorted(
        (load(np.arange(*ends)) for ends in pairwise([*edges, len(times)])), key=lambda each: each.rate
    )
    while len(loads) > 1:
        ratios = [
            high.rate / low.rate if min(len(low.requests), len(high.requests)) >= _FEWEST else 0.0
            for low, high in pairwise(loads)
        ]
        if min(ratios) >= _OTHER_LOAD and len(loads) <= _MOST_LOADS:
            break
        nearest = int(np.argmin(ratios))
        loads[nearest : nearest + 2] = [
            load(np.concatenate([each.requests for each in loads[nearest : nearest + 2]]))
        ]
    return loads


def _holes(gaps: Floats) -> Integers:
    def is_a_hole(place: int) -> bool:
        sides = gaps[max(place - _NEIGHBOURS, 1) : place], gaps[place + 1 : place + 1 + _NEIGHBOURS]
        usual = max(
            (float(np.median(side)) / math.log(2) for side in sides if len(side) >= _NEIGHBOURS / 2),
            default=math.inf,
        )
        return bool(0 < _HOLE * usual < gaps[place])

    long_ones = np.flatnonzero(gaps > min(_LONG_HOLE, _LARGE_HOLE * gaps.sum()))
    return np.array([place for place in long_ones.tolist() if is_a_hole(place)], dtype=np.int64)


def _changes(times: Floats, first: int, end: int, shortest: float) -> list[int]:
    """Where each stretch of a steady rate begins, by binary segmentation of a Poisson process."""
    count, span = end - first, times[end - 1] - times[first]
    before = np.arange(_FEWEST, count - _FEWEST + 1)
    passed = times[first + before] - times[first]
    is_long_enough = (passed > shortest) & (span - passed > shortest)
    if not is_long_enough.any():
        return [first]
    before, passed = before[is_long_enough], passed[is_long_enough]
    rates = before / passed, (count - before) / (span - passed)
    odds = before * np.log(rates[0]) + (count - before) * np.log(rates[1]) - count * math.log(count / span)
    best = int(np.argmax(odds))
    if odds[best] < _CLEAR or abs(math.log(rates[0][best] / rates[1][best])) < math.log(_OTHER_LOAD) / 2:
        return [first]
    middle = first + int(before[best])
    return [*_changes(times, first, middle, shortest), *_changes(times, middle, end, shortest)]


def burst_factor(load: Load, response: float) -> float:
    """The rate in its bursts, over its mean. It is 1 unless they are clearly more than chance.

    The rate in a short window is taken to have a gamma law. Random sampling leaves its spread as it is.
    """
    windows = min(int(load.duration / max(_BURST * response, 1e-9)), 2 * len(load.times))
    if windows < 10:
        return 1.0
    counts = np.histogram(load.times, windows)[0]
    excess = counts.var(ddof=1) / counts.mean() - 1
    if excess < 5 * math.sqrt(2 / windows):
        return 1.0
    shape = counts.mean() / excess
    factor = min(float(gammaincinv(shape + 1, _BUSY_SHARE)) / shape, float(counts.max() / counts.mean()))
    return factor if factor >= _LEAST_BURST else 1.0
