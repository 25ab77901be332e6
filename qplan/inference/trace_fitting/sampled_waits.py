"""The waiting in a sample. That does not show who waited behind whom, so only the mean is taken out."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.trace_fitting.waiting import Visits, Waiting
from qplan.numerics.roots import crossing
from qplan.queueing.erlang import loss_system

_FULL = 0.98  # of the workers. If the spans alone would hold more, the wait must be inside them.
_LEAST_TRANSIT = 0.1  # the share of the visits that are taken not to have waited, whatever the load


def sampled_waiting(
    visits: Visits, workers: int, rates: Floats, is_inside: bool, simulated: Floats
) -> Waiting:
    """For each visit, `rates` has the visits that one replica then got.

    `simulated` has the mean wait that a first scenario gave then, or NaN. Erlang's formula stands in
    for that, but knows nothing of calls that come together.
    """
    waiting, length = visits.no_waiting(), visits.end - visits.start
    for rate in np.unique(rates).tolist():
        own = rates == rate
        mean = max(float(length[own].mean()), 1e-12)
        spread = float(np.mean((length[own] / mean) ** 2)) / 2
        if is_inside or rate * mean > _FULL * workers:
            waiting.inside[own] = length[own] * (1 - _work_within(mean, rate, workers, spread) / mean)
        elif (own := own & visits.has_transit).any():
            wait = np.nan_to_num(simulated[own][0], nan=_mean_wait(mean, rate, workers, spread))
            waiting.in_transit[own] = _off_the_longest(visits.lead[own], float(wait))
    return waiting


def chance_of_waiting(load: float, servers: int) -> float:
    """Erlang's C formula. `load` is the mean number of busy servers."""
    law = loss_system(max(load, 1e-12), servers, ())[0]
    lost = float(law[servers]) if len(law) > servers else 0.0
    return lost / (1 - load / servers * (1 - lost))


def _mean_wait(work: float, rate: float, workers: int, spread: float) -> float:
    """`spread` is (1 + cv²) / 2, as in the formula of Allen and Cunneen."""
    return spread * chance_of_waiting(rate * work, workers) * work / (workers - rate * work)


def _work_within(visit: float, rate: float, workers: int, spread: float) -> float:
    """The mean work that, with its wait, gives visits of this length."""

    def left_over(work: float) -> float:
        return visit - work - _mean_wait(work, rate, workers, spread) if rate * work < workers else -visit

    return crossing(left_over, min(visit, workers / rate) / 2)


def _off_the_longest(transits: Floats, mean_wait: float) -> Floats:
    """All that lies above one level, which is set so as to give this mean."""
    levels = np.quantile(transits, np.linspace(1, _LEAST_TRANSIT, 200))
    above = [float(np.maximum(transits - level, 0.0).mean()) for level in levels]
    return np.asarray(np.maximum(transits - np.interp(mean_wait, above, levels), 0.0))
