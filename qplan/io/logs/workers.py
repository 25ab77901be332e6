"""The number of workers, and the slowdown among them, that explain a log best.

Each reading takes some waiting and some slowdown out of the logged times. The right one leaves work that has
nothing to do with the crowd that a request met.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.io.logs.in_service import InService
from qplan.io.logs.own_work import Sharing, likelihood, own_times
from qplan.io.logs.waiting import fewest_servers, first_come_waits, most_present

_CLEAR = 5.0  # the log odds, about 150 to 1, from which a reading is ruled out
_CLEAR_SLOWDOWN = 8.0  # the same for "no slowdown", which is held against many alternatives
_CLEARLY_FEWER = 0.85  # times a number of workers
_CORRELATED = 0.3
_FEWEST_WAITED = 20  # requests
_LEAST_SLOWDOWN = 0.02  # the share of the time in service that is worth taking out
_STEP = 1.04  # between the CPU shares that are tried
_MODEL_ERROR = 1.3  # the factor by which a CPU share from real logs can be off, beyond its chance error
_NEARLY = 0.33  # of what the slowdown explains at best: fewer cores that lose less are as good
_USUAL_CORES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


@dataclass(frozen=True)
class Workers:
    """`count` is None unless requests clearly waited. Any number from `fewest` to `most` could be right."""

    count: int | None
    fewest: int
    most: int
    odds: float = 0.0  # the log odds against there having been no waiting


@dataclass(frozen=True)
class Slowdown:
    """As if a share of the work ran on so many cores. `share` is 0 unless the log shows that clearly."""

    cores: float
    share: float
    low: float
    high: float


def _peak(value_at: Callable[[int], float], low: int, high: int, resolution: int = 1) -> int:
    """Where a function with one peak is highest. Ties go to the lowest place."""
    while True:
        places = np.unique(np.linspace(low, high, 5).round().astype(int)).tolist()
        best = max(range(len(places)), key=lambda each: value_at(places[each]))
        if high - low <= 4 * resolution:
            return int(places[best])
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]


def _last_within(value_at: Callable[[int], float], peak: int, end: int, drop: float) -> int:
    """The place farthest from the peak, towards `end`, where the function is lower by less than `drop`."""
    inside, outside = peak, end + int(np.sign(end - peak))
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if value_at(peak) - value_at(middle) < drop else (inside, middle)
    return inside


class _Shares:
    """The likelihood of each CPU share. Place 0 is no slowdown, and the last is work that is all CPU time."""

    def __init__(self, in_service: InService, cores: float, tolerance: float) -> None:
        self.cores = cores
        least = min(0.05 * cores / in_service.most, 1.0)  # a smaller share slows nothing down
        self.last = math.ceil(-math.log(least, _STEP)) + 1 if in_service.most > cores else 0
        self.at = cache(lambda place: likelihood(in_service, self.sharing(place), tolerance))

    def sharing(self, place: int) -> Sharing:
        return Sharing(self.cores, _STEP ** (place - self.last) if place else 0.0)

    def best(self, resolution: int = 1) -> int:
        return _peak(self.at, 0, self.last, resolution)

    def gain(self) -> float:
        """The log odds against there being no slowdown."""
        return float(self.at(self.best()) - self.at(0))


def _on_likeliest_cores(in_service: InService, tolerance: float, cores: float | None) -> _Shares:
    """Unless they are given, those are the fewest that fit nearly as well as any."""
    counts = [cores] if cores else [each for each in _USUAL_CORES if each < in_service.most] or [1]
    on_cores = cache(lambda place: _Shares(in_service, counts[place], tolerance))

    def gain(place: int) -> float:
        return float(on_cores(place).gain())

    best = _peak(gain, 0, len(counts) - 1)
    shares: _Shares = on_cores(_last_within(gain, best, 0, max(_CLEAR, _NEARLY * gain(best))))
    return shares


def _on_workers(arrivals: Floats, responses: Floats, workers: int) -> InService:
    return InService(arrivals + first_come_waits(arrivals, responses, workers), arrivals + responses)


def _misfit(shares: _Shares, workers: int, waited: int) -> float:
    """The log odds that a false wait can gain, since no real slowdown is just as it is modelled.

    Both factors are set between what real logs with and without waiting gave.
    """
    stretch = workers * shares.sharing(shares.best()).share / shares.cores  # with every worker busy
    return max(0.05 * shares.gain(), 0.04 * stretch * waited)


def _work_follows_gaps(arrivals: Floats, responses: Floats, workers: int, tolerance: float) -> bool:
    """The ends of a burst, taken for arrivals, look like a line. But each work is then the gap before it."""
    waits = first_come_waits(arrivals, responses, workers)
    has_waited = waits > tolerance
    gaps, work = np.diff(arrivals, prepend=arrivals[0])[has_waited], (responses - waits)[has_waited]
    gaps, work = (np.minimum(each, np.quantile(each, 0.9)) for each in (gaps, work))  # a few may be huge
    return bool(gaps.std() and work.std() and np.corrcoef(gaps, work)[0, 1] > _CORRELATED)


def workers_shown(arrivals: Floats, responses: Floats, tolerance: float, cores: float | None) -> Workers:
    """Of those who take requests first come, first served."""
    on = partial(_on_workers, arrivals, responses)
    enough = most_present(arrivals, responses)
    fewest = min(fewest_servers(arrivals, responses, tolerance), enough)
    # Where the work is too even for overtaking, one worker who is never idle makes a second, false peak.
    load_of_quickest = np.quantile(responses, 0.01) * len(arrivals) / max(float(np.ptp(arrivals)), tolerance)
    kept_busy = int(np.clip(load_of_quickest, fewest, enough))

    def found(cores: float) -> Workers:
        @cache
        def highest(workers: int) -> float:
            shares = _Shares(on(workers), cores, tolerance)
            return float(shares.at(shares.best(resolution=2)))

        best = max((_peak(highest, start, enough) for start in {fewest, kept_busy}), key=highest)
        waited = int(np.sum(first_come_waits(arrivals, responses, best) > tolerance))
        odds = highest(best) - highest(enough)
        misfit = _misfit(_Shares(on(best), cores, tolerance), best, waited)
        # In the log of several hosts, fewer workers than the overtaking allows fit better still.
        has_one_line = best == 1 or highest(int(_CLEARLY_FEWER * best)) <= highest(best)
        if odds < _CLEAR + misfit or waited < _FEWEST_WAITED or not has_one_line:
            return Workers(None, fewest, enough)
        if _work_follows_gaps(arrivals, responses, best, tolerance):
            return Workers(None, fewest, enough)
        low, high = (_last_within(highest, best, end, _CLEAR) for end in (fewest, enough))
        return Workers(best, low, high, odds)

    if fewest == enough:
        return Workers(None, fewest, enough)
    workers = found(cores or 1)
    if (
        cores is None
        and (likelier := _on_likeliest_cores(on(workers.count or enough), tolerance, None).cores) > 1
    ):
        return found(likelier)
    return workers


def slowdown_shown(in_service: InService, tolerance: float, cores: float | None) -> Slowdown:
    shares = _on_likeliest_cores(in_service, tolerance, cores)
    best = shares.sharing(shares.best())
    low, high = (
        shares.sharing(_last_within(shares.at, shares.best(), end, 2.0)).share for end in (0, shares.last)
    )
    taken_out = 1 - own_times(in_service, best).work.sum() / max(in_service.service.sum(), 1e-300)
    if shares.gain() < _CLEAR_SLOWDOWN or taken_out < _LEAST_SLOWDOWN:
        return Slowdown(best.cores, 0.0, 0.0, high if shares.last else 1.0)
    return Slowdown(best.cores, best.share, low / _MODEL_ERROR, min(high * _MODEL_ERROR, 1.0))
