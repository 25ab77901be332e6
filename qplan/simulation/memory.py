"""For how long a system remembers its past. A warm-up lasts several times as long."""

from __future__ import annotations

import math

import numpy as np

from qplan.numerics.settling import warm_up_time
from qplan.processes.arrivals import Arrivals
from qplan.processes.counts import Count
from qplan.processes.crowding import Crowding
from qplan.processes.durations import Duration, Gamma
from qplan.processes.general_durations import Discrete
from qplan.processes.station import Station
from qplan.simulation.statistics import Sample

MEMORIES = 5  # in a warm-up, which leaves under 1% of the effect of the start

_REGULAR_CV = 0.3  # times that vary less than this count as nearly constant
_POINTS = 4096  # in the table of `staggered_ends`


def biased_mean(law: Duration | Count) -> float:
    """The length-biased mean, E[X²] / E[X]: that of the draw in progress at a random moment.

    It measures for how long a law is remembered, and is capped for a heavy tail.
    """
    return min(law.mean + law.variance / law.mean, 1000 * law.mean) if law.mean else 0.0


def queue_memory(station: Station, load: float, clumps: list[Count], most_waiting: float) -> float:
    """The relaxation time of a Brownian queue with the same load, variance and bounds.

    Requests come in `clumps`, such as batches or sessions. The station must have no slowdown.
    """
    memory = biased_mean(station.service)
    if math.isinf(station.servers):
        return memory
    slot = station.service.mean / station.servers
    clump = max(map(biased_mean, clumps), default=1.0)
    variance = load * (biased_mean(station.service) / station.servers + (clump - 1) * slot)
    deepest = min(station.waiting_room, most_waiting) * slot
    if station.patience:
        deepest = min(deepest, _longest_usual_wait(station.patience, load, variance))
    drift = max(abs(1 - load), 1e-9)
    drifting = 2 * variance / drift**2 + (deepest / drift if load > 1 else 0.0)
    return memory + min(drifting, deepest + deepest**2 / variance)


def _longest_usual_wait(patience: Duration, load: float, variance: float) -> float:
    """The wait beyond which abandonment shortens the line faster than chance can lengthen it."""
    waits = biased_mean(patience) * np.geomspace(1e-4, 1, 100)
    pull = 1 - load * patience.survival(waits)
    return float(waits[np.argmax(np.append(waits[:-1] * pull[:-1] >= 2 * variance, True))])


def is_regular(mean: float, variance: float) -> bool:
    """Whether times are so alike that those who start together stay together."""
    return variance <= (_REGULAR_CV * mean) ** 2


def staggered_ends(mean: float, variance: float) -> Duration | None:
    """For holding times that are nearly constant: the law of the time left to one that is in progress.

    Slots that were all taken at the start of a run would go on coming free in waves, long after any warm-up.
    A run avoids that by starting with such times in them. None if the holding times vary enough by
    themselves.
    """
    if not mean or not is_regular(mean, variance):
        return None
    variance = max(variance, (1e-4 * mean) ** 2)
    times = (np.arange(_POINTS) + 0.5) / _POINTS * (mean + 6 * math.sqrt(variance))
    weights = Gamma(mean**2 / variance, mean / variance).survival(times)
    return Discrete(times, weights / weights.sum())


def crowding_warm_up(crowding: Crowding, holding: float, law: Duration, clumps: list[Count]) -> float:
    """For a run that starts with the likeliest number present, each for about `holding` by this law."""
    variability = law.variance / law.mean**2 + max(map(biased_mean, clumps), default=1.0) - 1
    return warm_up_time(crowding.settling_time, holding, variability, law.tail_index)


def batch_clump(arrivals: Arrivals) -> float:
    """How many requests arrive in the batch of a random request."""
    return max(map(biased_mean, arrivals.batch_sizes), default=1.0)


def tallied_clump(sample: Sample) -> float:
    """The largest `congestion_clump` of any interval and station, at the loads that were seen."""
    busy_time, server_time, time = (sample[name].sum(axis=0) for name in ("busy_time", "server_time", "time"))
    has_slots = (server_time > 0) & np.isfinite(server_time)
    busy, slots = (total[has_slots] / time[has_slots] for total in (busy_time, server_time))
    return float(max(map(congestion_clump, busy, slots), default=1.0))


def congestion_clump(
    busy: float, slots: float, arriving_together: float = 1.0, *, has_line: bool = True
) -> float:
    """About how many requests share one rare spell in which every slot is taken.

    During such a spell the number present is a random walk, which drifts back at the rate 1 - load. A spell
    is taken to last at most about one holding time.
    """
    if has_line:
        return arriving_together * min(1 / max(1 - busy / slots, 1e-9) ** 2, 1 + busy)
    # With no line to work off, a spell lasts only until the number present has walked away from the edge.
    return arriving_together * min(2 / max(abs(1 - busy / slots), 1e-9), 1 + 2 * math.sqrt(busy))
