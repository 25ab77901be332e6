"""A short law for each time in the traces.

The laws are lognormal, or go through percentiles. Those are what a flow with a `correlation` can draw from.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from qplan.core.arrays import Floats
from qplan.core.fields.display import show
from qplan.core.result import Unit
from qplan.inference.fitting.laws import rounded
from qplan.processes.measured_durations import Percentiles

_SHARES = np.array([0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99, 0.999])
_FEWEST_BEYOND = 5  # values, for a percentile to be used
_NEAR = 0.04  # of a percentile: a law may be this far off, beyond the percentile's own noise
_MOST_PERCENTILES = 6
_WORTH_A_POINT = 0.95  # times the distance without it
_GRID = np.arange(0.005, 1, 0.005)
_SLOPES = (0.05, 4.5)  # of the logarithm over the normal score, that a scenario can hold
_TAIL_SLOPES = np.linspace(0.05, 1.5, 30)
_STALL = 3.0  # times the next shorter value
_NOTABLE_STALLS = 0.03  # of the mean


def as_time(seconds: float) -> str:
    return show(rounded(seconds, 3), Unit.TIME, digits=3).replace(" ", "")


def lognormal(mean: float, deviation: float) -> dict[str, Any]:
    return {
        "type": "lognormal",
        "mean": as_time(mean),
        "cv": rounded(np.clip(deviation / mean, 0.01, 30), 2),
    }


def without_stalls(values: Floats) -> Floats:
    """A stall is far longer than all the usual values, as after a lost packet. Each becomes a usual value."""
    ordered = np.sort(values)
    upper = ordered[len(ordered) // 2 :]
    if len(values) < 20 or upper[0] <= 0:
        return values
    jumps = upper[1:] / upper[:-1]
    longest_usual = upper[np.argmax(jumps)]
    is_a_stall = values > longest_usual
    if jumps.max() < _STALL or values[is_a_stall].sum() < _NOTABLE_STALLS * values.sum():
        return values
    return np.where(is_a_stall, values[~is_a_stall].mean(), values)


def law_of(values: Floats, negligible: float) -> dict[str, Any]:
    """The shortest law that has the mean and is near the percentiles. A `negligible` time is near enough."""
    mean, count = float(values.mean()), len(values)
    ordered = np.sort(np.maximum(values, 0.01 * mean))
    shares = _SHARES[np.minimum(_SHARES, 1 - _SHARES) * count >= _FEWEST_BEYOND]
    scores, noise = ndtri(shares), 2 * np.sqrt(shares * (1 - shares) / count)
    low, middle, high = (_at(ordered, shares + side * noise) for side in (-1, 0, 1))

    # A miss far out in the tail concerns few requests, so it may be larger.
    allowed = _NEAR * middle + negligible * (1 + scores**2)

    def is_near(percentiles: Floats) -> bool:
        return bool((np.maximum(low - percentiles, percentiles - high) <= allowed).all())

    sigma = math.sqrt(math.log1p(values.var() / mean**2))
    if len(shares) < 3 or is_near(mean * np.exp(sigma * scores - sigma**2 / 2)):
        return lognormal(mean, float(values.std()))
    used = [int(np.searchsorted(shares, 0.5)), len(shares) - 1]
    tried = _tried(shares, used, ordered)
    while len(used) < min(_MOST_PERCENTILES, len(shares)):
        if tried.is_to_scale and is_near(np.exp(tried.law.logs_at(scores))):
            break
        more = {
            each: _tried(shares, [*used, each], ordered) for each in range(len(shares)) if each not in used
        }
        best = min(more, key=lambda each: more[each].distance)
        if more[best].distance > _WORTH_A_POINT * tried.distance:
            break
        used, tried = [*used, best], more[best]
    points, law = tried.shares, tried.law
    percentiles = {
        f"p{100 * share:.6g}": as_time(value) for share, value in zip(points, np.exp(law.logs), strict=True)
    }
    return (
        {"type": "lognormal", **percentiles}
        if len(points) == 2
        else {"type": "percentiles", **percentiles, "low_load": True}
    )


class _Tried(NamedTuple):
    shares: Floats
    law: Percentiles
    is_to_scale: bool  # whether it had nearly the right mean before it was scaled
    distance: float  # between its percentiles and those of the values, as a root mean square


def _tried(choices: Floats, used: list[int], ordered: Floats) -> _Tried:
    """A law through these percentiles, scaled to the mean. A further one gives its tail the right weight."""
    shares = choices[sorted(used)]
    values = _at(ordered, shares)
    scores, logs = ndtri(shares), np.log(values)
    slopes = np.clip(np.diff(logs) / np.diff(scores), *_SLOPES)
    logs = logs[-1] - np.append(np.cumsum((slopes * np.diff(scores))[::-1])[::-1], 0.0)
    # The mean beyond the last percentile, over that percentile, for each slope that the law could go on with
    last, beyond = scores[-1], ordered[int(shares[-1] * len(ordered)) :]
    ratios = np.exp(_TAIL_SLOPES**2 / 2 - _TAIL_SLOPES * last) * ndtr(_TAIL_SLOPES - last) / ndtr(-last)
    slope = float(np.interp(beyond.mean() / values[-1], ratios, _TAIL_SLOPES))
    if abs(slope - slopes[-1]) > 0.25 * slope:
        shares = np.append(shares, round(1 - (1 - shares[-1]) / 10, 6))
        scores = ndtri(shares)
        logs = np.append(logs, logs[-1] + slope * (scores[-1] - last))
    law = Percentiles(scores, logs)
    factor = float(ordered.mean()) / law.mean
    misses = factor * np.exp(law.logs_at(ndtri(_GRID))) - _at(ordered, _GRID)
    return _Tried(shares, law.stretched(factor), abs(factor - 1) < _NEAR / 2, math.sqrt(np.mean(misses**2)))


def _at(ordered: Floats, shares: Floats) -> Floats:
    return np.asarray(ordered[(shares * len(ordered)).astype(int).clip(0, len(ordered) - 1)])
