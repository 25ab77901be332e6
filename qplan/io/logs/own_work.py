"""What each request would have taken alone, under one way of sharing cores; and how likely that way is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.io.logs.in_service import InService
from qplan.processes.shared_cores import slowdown_factors

_ROUNDS = 6
_BANDWIDTHS = (0.02, 0.15)  # the least and most smoothing of the law of the work, on a logarithmic scale
_BINS_IN_A_BANDWIDTH = 4
_KERNEL = np.exp(-0.5 * np.linspace(-4, 4, 8 * _BINS_IN_A_BANDWIDTH + 1) ** 2)
_IMPOSSIBLE = 5.0  # the log odds against a request that ended before it could have begun


class Sharing(NamedTuple):
    cores: float
    share: float  # of all the work, that is CPU time
    exponent: float = 1.0  # a request's CPU time grows as this power of its work


class OwnTimes(NamedTuple):
    """For each request."""

    work: Floats
    cpu: Floats
    stretch_at_end: Floats  # the time that a little more work would have added


def own_times(in_service: InService, sharing: Sharing) -> OwnTimes:
    """A request's calls, and its CPU time as the crowd stretched it, make up its time in service."""
    cores, share, exponent = sharing
    factors = slowdown_factors(in_service.most, share, cores)
    work, at_end = np.maximum(in_service.work(factors), 1e-12), factors[in_service.at_end]
    if exponent == 1 or not 0 < share < 1:
        return OwnTimes(work, share * work, at_end)
    # The time that was added to each unit of a request's CPU time: on average, and at its end
    service, total = np.maximum(in_service.service, work), share * work.sum()
    added, added_at_end = (service / work - 1) / share, (at_end - 1) / share
    for _ in range(_ROUNDS):
        work = (work + service / (1 + _cpu_times(work, total, exponent) / work * added)) / 2
    own_share = _cpu_times(work, total, exponent) / work
    share_of_more = np.where(own_share > 0.999, 1.0, exponent * own_share)
    at_end = (1 + share_of_more * added) * (1 + own_share * added_at_end) / (1 + own_share * added)
    return OwnTimes(work, own_share * work, at_end)


def _cpu_times(work: Floats, total: float, exponent: float) -> Floats:
    """In proportion to a power of the work, but never more than the work."""
    power, is_all_cpu = work**exponent, np.zeros(len(work), dtype=bool)
    cpu = work
    while not is_all_cpu.all():
        cpu = np.where(is_all_cpu, work, power * (total - work[is_all_cpu].sum()) / power[~is_all_cpu].sum())
        if np.maximum(cpu - work, 0.0).sum() <= 1e-4 * total:
            break
        is_all_cpu = cpu >= work
    return np.minimum(cpu, work)


def likelihood(in_service: InService, sharing: Sharing, resolution: float) -> float:
    """The log likelihood of the logged ends, if all work is drawn independently from one law.

    That law is estimated from the work itself. So a reading is the likelier, the more alike it makes the work
    of requests that met a crowd and of those that met none. Work within the `resolution` is alike.
    """
    is_possible = in_service.service > 0
    if not is_possible.any():
        return -np.inf
    work, _, stretch = (each[is_possible] for each in own_times(in_service, sharing))
    mean = float((_log_densities(work, resolution) - np.log(stretch)).mean())
    return mean * len(is_possible) - _IMPOSSIBLE * (len(is_possible) - len(work))


def _log_densities(work: Floats, resolution: float) -> Floats:
    """Of a smoothed histogram of the work, at each value, up to a constant."""
    logs = np.log1p(work / resolution)
    bandwidth = np.clip(logs.std(), *_BANDWIDTHS)  # work that is nearly constant needs less
    places = logs * (_BINS_IN_A_BANDWIDTH / bandwidth) + len(_KERNEL)
    bins = places.astype(int)
    above, size = places - bins, bins.max() + len(_KERNEL)
    counts = np.bincount(bins, 1 - above, size) + np.bincount(bins + 1, above, size)
    smooth = np.convolve(counts, _KERNEL, "same") / (len(logs) * bandwidth)
    density = smooth[bins] * (1 - above) + smooth[bins + 1] * above
    return np.asarray(np.log(density) - logs)
