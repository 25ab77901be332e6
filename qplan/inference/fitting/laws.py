"""Laws for durations and counts, fitted to samples and spelt as a scenario's fields."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln, softmax

from qplan.core.arrays import Array, Floats
from qplan.core.fields.spec import Context
from qplan.models.fields.counts import COUNTS
from qplan.models.fields.durations import DURATIONS

Fields: TypeAlias = dict[str, Any]

_EM_ROUNDS = 300
_EM_BINS = 200  # values are binned first, so that a round costs the same for any size of sample
_SETTLED = 3e-4  # the relative change of every mean, below which the rounds stop
_ERLANG_MIXTURES = ((1, 1), (2, 1), (3, 1), (3, 2, 1), (6, 1, 1))  # the order of each part
_COMPARED_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99, 0.999)
_COMPARED_DRAWS = 50_000
_WORTH_MORE_FIELDS = 0.02  # by how much a law's distance must be lower, to be preferred to a simpler law
_MOST_TABLE_ENTRIES = 12
_ALIKE = 0.15  # two parts are merged if the log ratio of their means is within this


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def shares(weights: Array | Sequence[float]) -> list[float]:
    """The weights as rounded shares that still sum to 1."""
    listed = [rounded(weight) for weight in np.divide(weights, np.sum(weights))]
    largest = int(np.argmax(listed))
    listed[largest] = round(listed[largest] + 1 - sum(listed), 12)
    return listed


def draw(law: Fields, size: int, seed: int) -> Floats:
    """Durations. The same seed gives the same numbers, so that drafts differ only as their laws do."""
    values: Floats = DURATIONS.read(law, Context()).sample(np.random.default_rng(seed), size)
    return values


def draw_cached(law: Fields, size: int, seed: int) -> Floats:
    """`draw`, for a law that many drafts share. Callers must not change the array."""
    return _draw_from_json(json.dumps(law), size, seed)


@lru_cache(maxsize=4)
def _draw_from_json(law: str, size: int, seed: int) -> Floats:
    return draw(json.loads(law), size, seed)


def draw_counts(law: Fields | int, size: int, seed: int) -> Array:
    """By inversion, so that a small change of the law changes few of the counts."""
    if isinstance(law, int):
        return np.full(size, law)
    count = COUNTS.read(law, Context())
    below = np.cumsum(count.probabilities(round(count.mean + 60 * count.variance**0.5) + 2))
    return np.asarray(np.searchsorted(below, below[-1] * np.random.default_rng(seed).random(size), "right"))


def mean_count(law: Fields | int) -> float:
    return float(law if isinstance(law, int) else COUNTS.read(law, Context()).mean)


def _mixture(
    values: Floats, log_density: Callable[[Floats, Floats], Floats], means: Floats
) -> tuple[Floats, Floats]:
    """The weights and means of a mixture, starting from these `means`.

    This is the EM algorithm (Dempster, Laird and Rubin, "Maximum Likelihood from Incomplete Data via the EM
    Algorithm", 1977), for parts whose mean is estimated by the sample mean. `log_density` takes a
    column of n values and the k means, and gives n × k.
    """
    bins = np.searchsorted(np.geomspace(values.min(), values.max(), _EM_BINS), values)
    counts, totals = np.bincount(bins), np.bincount(bins, values)
    counts, points = counts[counts > 0], (totals[counts > 0] / counts[counts > 0])[:, None]
    weights = np.full(len(means), 1 / len(means))
    for _ in range(_EM_ROUNDS):
        belonging = softmax(np.log(weights) + log_density(points, means), axis=1) + 1e-300
        members, before = counts @ belonging, means
        weights, means = members / counts.sum(), (counts * points[:, 0]) @ belonging / members
        if np.abs(means / before - 1).max() < _SETTLED:
            break
    return weights, means


def _erlang_mixture(values: Floats, orders: Sequence[int]) -> tuple[Floats, Floats]:
    """The weights and means of a mixture of Erlang laws of these orders. The first starts as the shortest."""
    k = np.array(orders)
    values = np.maximum(values, 1e-4 * values.mean())
    start = np.quantile(values, 1 - 0.7 * 0.1 ** np.linspace(0, 2 - 1 / len(k), len(k)))
    return _mixture(
        values,
        lambda x, means: k * np.log(k * x / means) - k * x / means - gammaln(k),
        start * np.linspace(1, 1.2, len(k)),
    )


def exponential_mixture(values: Floats, parts: int) -> tuple[Floats, Floats]:
    """Weights and means, the quickest first."""
    return _merged(*_erlang_mixture(values, [1] * parts))


def _merged(weights: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Parts of one kind in order of their means, with those that are nearly alike made one."""
    order = np.argsort(means)
    weights, means = weights[order], means[order]
    groups = np.cumsum(np.diff(np.log(means), prepend=-np.inf) > _ALIKE) - 1
    totals = np.bincount(groups, weights).astype(float)
    return totals, np.bincount(groups, weights * means) / totals


def exponential(mean: float) -> Fields:
    return {"type": "exponential", "mean": rounded(mean)}


def hyperexponential(weights: Floats, means: Floats) -> Fields:
    if len(weights) == 1:
        return exponential(means[0])
    return {
        "type": "hyperexponential",
        "weights": shares(weights),
        "means": [rounded(mean) for mean in means],
    }


def _phase_type(values: Floats, orders: Sequence[int]) -> Fields:
    weights, means = _erlang_mixture(values, orders)
    parts = [
        (k, weight, mean) for k, weight, mean in zip(orders, weights, means, strict=True) if weight > 1e-7
    ]
    blocks = [rounded(k / mean) * (np.eye(k, k=1) - np.eye(k)) for k, _, mean in parts]
    starts = zip(parts, shares([weight for _, weight, _ in parts]), strict=True)
    return {
        "type": "phase-type",
        "mean": rounded(values.mean()),
        "initial": [each for (k, _, _), share in starts for each in (share, *[0.0] * (k - 1))],
        "generator": (block_diag(*blocks) + 0.0).tolist(),
    }


def best_duration(values: Floats, most_phases: int | None = None) -> Fields:
    """The simplest law that has the values' mean, and nearly the best percentiles and spread.

    With `most_phases`, only phase-type laws up to that order are tried.
    """
    mean, cv = rounded(values.mean()), rounded(min(values.std() / values.mean(), 100), 3)
    order = round(max(cv, 0.01) ** -2)
    laws = [exponential(mean)]
    if most_phases is None and cv < 0.01:
        return {"type": "constant", "value": mean}
    if order > 1:
        laws.append({"type": "erlang", "order": min(order, most_phases or order), "mean": mean})
    if cv > 1:
        laws.append({"type": "hyperexponential", "mean": mean, "cv": cv})
    if most_phases is None:
        laws += [{"type": kind, "mean": mean, "cv": cv} for kind in ("gamma", "lognormal", "weibull")]
    laws += [_phase_type(values, k) for k in _ERLANG_MIXTURES if sum(k) <= (most_phases or sum(k))]
    levels = [share for share in _COMPARED_SHARES if (1 - share) * len(values) >= 10] or [0.5]

    def outline(sample: Floats, cv: float) -> Floats:
        percentiles = np.log(np.quantile(sample, levels) + 0.1 * mean)
        # Mean waits are proportional to 1 + cv², so that term weighs as much as all the percentiles.
        return np.append(percentiles / len(levels), np.log1p(cv**2))

    def distance(law: Fields) -> float:
        own_cv = DURATIONS.read(law, Context()).variance ** 0.5 / mean
        return float(np.abs(outline(draw(law, _COMPARED_DRAWS, 0), own_cv) - outline(values, cv)).sum())

    distances = [distance(law) for law in laws]
    return next(
        law for law, own in zip(laws, distances, strict=True) if own <= min(distances) + _WORTH_MORE_FIELDS
    )


def scaled_by(law: Fields, factor: float) -> Fields:
    """A law from `best_duration`, with every duration multiplied by this."""
    key = "value" if "value" in law else "mean"
    return {**law, key: law[key] * factor}


def geometric(sizes: Array) -> Fields | int:
    return {"type": "geometric", "mean": rounded(sizes.mean())} if sizes.max() > 1 else 1


def count_with(mean: float, variance: float) -> Fields | int:
    """A count of at least 1 with this mean and about this variance."""
    mean, variance = rounded(mean), rounded(variance, 3)
    if variance > 1.05 * (mean - 1) > 0:
        return {"type": "negative-binomial", "mean": mean, "variance": variance, "min": 1}
    return {"type": "poisson", "mean": mean, "min": max(1, min(round(mean - variance), int(mean)))}


def best_count(sizes: Array, most_entries: int = _MOST_TABLE_ENTRIES) -> Fields | int:
    """A table where the sizes are few, or else a law with their mean and about their spread."""
    values, counts = np.unique(sizes, return_counts=True)
    if len(values) == 1:
        return int(values[0])
    if len(values) <= most_entries:
        return {"type": "table", "probabilities": dict(zip(values.tolist(), shares(counts), strict=True))}
    mean, variance = rounded(sizes.mean()), rounded(sizes.var())
    # A geometric count has the variance mean * (mean - 1). A wider one is fitted as a mixture of them.
    if variance < 0.9 * mean * (mean - 1):
        return count_with(mean, variance)
    if variance < 1.1 * mean * (mean - 1):
        return geometric(sizes)
    weights, means = _mixture(
        sizes.astype(float),
        lambda n, means: (n - 1) * np.log1p(1e-9 - 1 / means) - np.log(means),
        np.array([1 + (mean - 1) / 4, mean, 5 * mean]),
    )
    weights, means = _merged(weights, means)
    parts = [{"type": "geometric", "mean": max(rounded(each), 1.0)} for each in means]
    return {"type": "mixture", "weights": shares(weights), "of": parts}
