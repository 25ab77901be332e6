"""How alike the times of one request are in being slow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from qplan.core.arrays import Floats, Integers

_FEWEST, _MOST = 100, 4000  # requests that are compared
_DRAWN = 12_000  # requests, for each correlation that is tried
_MOST_TIMES = 400_000  # in those
_TAIL = (0.9, 0.95, 0.99)
_NOTABLE = 1.02  # the least factor by which the tail must be longer than that of independent times
_HALVINGS = 6
_SCORES = np.linspace(-4, 4, 321)


def correlation_of(times: Sequence[tuple[Integers, Floats]]) -> float:
    """Each of the `times` has a request for each of its values.

    Each request keeps its calls, and their times are drawn anew from a Gaussian copula. The answer is the
    correlation with which their sum has the tail that it has in the traces.
    """
    requests = np.unique(np.concatenate([own for own, _ in times]))
    if len(requests) < _FEWEST:
        return 0.0
    calls = sum(len(own) for own, _ in times) / len(requests)
    requests = requests[:: math.ceil(len(requests) / max(min(_MOST, _MOST_TIMES / calls), _FEWEST))]
    copies = max(round(min(_DRAWN, _MOST_TIMES / calls) / len(requests)), 1)
    rng, sums, parts = np.random.default_rng(0), np.zeros(len(requests)), []
    shared = rng.standard_normal(copies * len(requests))
    for own, values in times:
        if (is_compared := np.isin(own, requests)).any():
            places, values = np.searchsorted(requests, own[is_compared]), values[is_compared]
            sums += np.bincount(places, values, len(requests))
            places = (places + len(requests) * np.arange(copies)[:, None]).ravel()
            parts.append((places, rng.standard_normal(len(places)), np.quantile(values, ndtr(_SCORES))))

    def tail_at(correlation: float) -> float:
        drawn = np.zeros(len(shared))
        for places, own_scores, percentiles in parts:
            scores = math.sqrt(correlation) * shared[places] + math.sqrt(1 - correlation) * own_scores
            drawn += np.bincount(places, np.interp(scores, _SCORES, percentiles), len(shared))
        return _tail(drawn)

    traced, low, high = _tail(sums), 0.0, 1.0
    if traced <= tail_at(0.0) * max(_NOTABLE, 1 + 1 / math.sqrt(len(requests))):
        return 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if tail_at(middle) < traced else (low, middle)
    return round((low + high) / 2, 2)


def _tail(sums: Floats) -> float:
    return float(np.quantile(sums, _TAIL).sum() / max(sums.mean(), 1e-300))
