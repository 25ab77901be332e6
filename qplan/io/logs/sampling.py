"""A sample of the traffic, filled up with synthetic requests so that it can be replayed.

Speeding a sample up would shorten its bursts, and repeating it would make batches. Instead the log's time is
halved again and again, and the missing requests are shared out between each two halves. At each scale they
are split as unevenly as the sample is, net of its Poisson noise; random sampling preserves that. This is a
multiscale model of a Poisson intensity, with a beta prior on each split.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError, LimitError
from qplan.core.fields.display import show
from qplan.core.findings.logs import Sampled
from qplan.core.result import Unit
from qplan.io.logs.log import RequestLog

MAX_UPSAMPLED = 50_000_000
FEWEST_SAMPLED = 100

_FEWEST_PAIRS = 50  # of sampled requests that share an interval, from which a scale is judged
_SAFETY_MARGIN = 0.5  # standard errors added to the unevenness, since a missed burst would plan too little
_NEIGHBOURS = 250  # how many sampled requests away, typically, a synthetic one takes its work from


def account_for_sampling(log: RequestLog) -> None:
    assert log.weights is not None
    whole = float(log.weights.sum())
    log.reading.sampled = len(log.times) / whole
    log.reading.findings.append(Sampled(len(log.times), whole))


def upsampled(log: RequestLog) -> RequestLog:
    assert log.weights is not None
    missing, rng = log.weights - 1, np.random.default_rng(0)
    count = round(float(missing.sum()))
    _check_size(len(log.times), count)
    times, finest = _arrivals(log, missing, count, rng)
    error = 2 * math.sqrt(log.weights @ missing) / log.weights.sum()
    log.reading.warn(
        "sampled",
        f"the log is a sample, so {count:,} more requests were made up from it; their rate is good to"
        f" {show(error, Unit.SHARE, digits=2)}, and the sample cannot show bursts shorter than"
        f" {show(finest, Unit.TIME, digits=2)}",
    )
    all_times = np.concatenate([log.times, times])
    order = np.argsort(all_times, kind="stable")
    originals = np.concatenate([np.arange(len(log.times)), _donors(missing, count, rng)])
    return replace(log, weights=None, outcomes=None).part(originals[order], all_times[order])


def _check_size(sampled: int, missing: int) -> None:
    if sampled < FEWEST_SAMPLED:
        message = (
            f"a sample needs at least {FEWEST_SAMPLED} requests to stand for the rest, but has {sampled}"
        )
        raise InputError(message, "export a longer time; `inspect` gives its rate all the same")
    if sampled + missing > MAX_UPSAMPLED:
        message = f"the sample stands for {sampled + missing:,} requests, past the limit of {MAX_UPSAMPLED:,}"
        raise LimitError(message, "take the part that matters, with --busiest or --from and --to")


def _arrivals(log: RequestLog, missing: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """The times of the missing requests, and the length below which they fall at random."""
    counts, position = np.array([count]), log.times / np.nextafter(log.span, math.inf)
    while len(counts) < count and log.span / len(counts) > 2 * log.reading.tick:
        halves = (position * 2 * len(counts)).astype(int)
        sums, squares = (np.bincount(halves, each, 2 * len(counts)) for each in (missing, missing**2))
        shares = _first_shares(sums[::2], sums[1::2], squares[::2] + squares[1::2], rng)
        if shares is None:
            break
        first = rng.binomial(counts, shares)
        counts = np.column_stack([first, counts - first]).ravel()
    length = log.span / len(counts)
    return np.sort(np.repeat(np.arange(len(counts)), counts) + rng.random(count)) * length, length


def _first_shares(first: Array, second: Array, squares: Array, rng: np.random.Generator) -> Floats | None:
    """The share of each interval's traffic that lies in its first half. None if the sample is too thin.

    The shares have a symmetric beta law, whose spread is estimated from all the intervals. Each is drawn
    from that law, given the weights that were sampled in its own two halves.
    """
    typical = squares.sum() / (first + second).sum()  # the weight of one sampled request
    pairs = ((first + second) ** 2 - squares).sum() / (2 * typical**2)
    if pairs < _FEWEST_PAIRS:
        return None
    # The mean of (2 share - 1)^2, from how many more pairs fall in one half than across the two.
    unevenness = ((first - second) ** 2 - squares).sum() / (2 * typical**2) / pairs
    unevenness = np.clip(unevenness + _SAFETY_MARGIN / math.sqrt(pairs), 1e-12, 0.99)
    prior = (1 / unevenness - 1) / 2
    return np.asarray(rng.beta(prior + first / typical, prior + second / typical))


def _donors(missing: Floats, count: int, rng: np.random.Generator) -> Integers:
    """For each synthetic request, in order of time, a sampled one from about that time."""
    steps = (np.arange(count) + 0.5) * (missing.sum() / max(count, 1))
    in_proportion = np.searchsorted(np.cumsum(missing), steps).clip(max=len(missing) - 1)
    return np.asarray(in_proportion[np.argsort(in_proportion + rng.normal(0, _NEIGHBOURS, count))])
