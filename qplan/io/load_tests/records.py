"""The steps of a test whose tool recorded each request: k6, JMeter or Gatling."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.io.load_tests.plateaus import SHORTEST_STEP, is_orderly, level_stretches, settled, steady_stretches
from qplan.io.load_tests.steps import FEWEST_ABOVE, MEAN, LoadStep, LoadTest, Reading
from qplan.io.logs.log import NO_CLIENT, SERVED, RequestLog

_FEWEST_REQUESTS = 30  # in a step
_SHARES = (0.5, 0.9, 0.99)
_BLOCKS = 10  # of a step, whose scatter gives the noise
_PACED = 1.5  # if the same users send at rates this far apart, then a timer set the rate
_LONGEST = 10 * 86400  # seconds


def load_test_of(log: RequestLog) -> LoadTest:
    assert log.responses is not None
    if log.span > _LONGEST:
        raise InputError("the log spans more than ten days", "choose one test, with --from and --to")
    arrivals = np.bincount(log.times.astype(int)).astype(float)
    users = _users(log, np.arange(len(arrivals)) + 0.5)
    stretches = level_stretches(users) if users is not None and is_orderly(users) else []
    if not stretches or any(_is_paced(arrivals[each]) for each in stretches):
        users, stretches = None, steady_stretches(arrivals)
    spans = [
        (each, slice(*np.searchsorted(log.times, [each.start, each.stop])))
        for each in map(settled, stretches)
    ]
    ends = (log.times + log.responses)[slice(None) if log.outcomes is None else log.outcomes == SERVED]
    steps = [
        step
        for stretch, rows in spans
        if (step := _step(log, ends, stretch, rows, None if users is None else float(users[stretch].mean())))
    ]
    if not steps:
        message = (
            f"found no step: no load is held for {SHORTEST_STEP} s, with {_FEWEST_REQUESTS} requests served"
        )
        raise InputError(message, "hold each load for 20 s or more")
    left_out = 1 - sum(rows.stop - rows.start for _, rows in spans) / len(log.times)
    return LoadTest(log.reading.file, steps, float(left_out), _most_at_once(log.served, users))


def _users(log: RequestLog, moments: Floats) -> Floats | None:
    """As the tool reported them; or else its threads, each from its first request to its last."""
    if reported := log.reading.users:
        latest = np.searchsorted(reported.times - log.clock.origin, moments, side="right") - 1
        return np.where(latest < 0, 0.0, reported.counts[latest])
    if log.clients is None or log.responses is None or (log.clients == NO_CLIENT).any():
        return None
    firsts = log.times[np.unique(log.clients, return_index=True)[1]]
    lasts = (log.times + log.responses)[::-1][np.unique(log.clients[::-1], return_index=True)[1]]
    return (np.searchsorted(np.sort(firsts), moments) - np.searchsorted(np.sort(lasts), moments)).astype(
        float
    )


def _is_paced(arrivals: Floats) -> bool:
    rates = [arrivals[each].mean() for each in steady_stretches(arrivals)]
    return bool(rates) and max(rates) > _PACED * min(rates)


def _most_at_once(log: RequestLog, users: Floats | None) -> int:
    """At all but a few moments. A coarse clock shows some overlaps that never were."""
    assert log.responses is not None
    present = np.arange(1, len(log.times) + 1) - np.searchsorted(
        np.sort(log.times + log.responses), log.times
    )
    return max(int(min(np.quantile(present, 0.999), np.inf if users is None else users.max())), 1)


def _step(log: RequestLog, ends: Floats, stretch: slice, rows: slice, users: float | None) -> LoadStep | None:
    """`ends` are those of all the served requests."""
    assert log.responses is not None
    is_served = (
        np.ones(rows.stop - rows.start, dtype=bool) if log.outcomes is None else log.outcomes[rows] == SERVED
    )
    arrivals, responses = log.times[rows][is_served], log.responses[rows][is_served]
    if len(responses) < _FEWEST_REQUESTS:
        return None
    length = stretch.stop - stretch.start
    rates = np.histogram(ends, _BLOCKS, (stretch.start, stretch.stop))[0] * _BLOCKS / length
    if not rates.any():
        return None
    gaps = np.diff(arrivals)
    return LoadStep(
        users,
        None if users else len(is_served) / length,
        Reading(float(rates.mean()), float(rates.std(ddof=1) / np.sqrt(_BLOCKS))),
        readings_of(responses),
        failed=1 - float(is_served.mean()),
        gap_cv=float(gaps.std() / gaps.mean()) if log.reading.tick < gaps.mean() / 2 else None,
    )


def readings_of(times: Floats) -> dict[float, Reading]:
    """The mean and the percentiles that so many times can show. They must be in the order of arrival."""
    readings = {MEAN: _reading(np.mean, times)}
    for share in _SHARES:
        if (above := (1 - share) * len(times)) >= FEWEST_ABOVE:
            value, noise = _reading(partial(np.quantile, q=share), times)
            # A few blocks can agree on a percentile by chance.
            readings[share] = Reading(value, max(noise or 0.0, 0.35 * value / np.sqrt(above)))
    return {share: reading for share, reading in readings.items() if reading.value > 0}


def _reading(statistic: Callable[[Floats], np.floating], times: Floats) -> Reading:
    """The noise is the jackknife's, over blocks, since neighbouring requests are slow together."""
    block = np.arange(len(times)) * _BLOCKS // len(times)
    without_one = [statistic(times[block != each]) for each in range(_BLOCKS)]
    return Reading(float(statistic(times)), float(np.std(without_one) * np.sqrt(_BLOCKS - 1)))
