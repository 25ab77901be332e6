"""The wait of one who arrives, followed across changes of staff.

Later arrivals stand behind the request, and cannot delay it. So the queue that the request found is followed
with no further arrivals. The wait ends when that queue has a free server, or when the request gives up.
"""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qplan.core.arrays import Floats
from qplan.core.errors import SolverLimitError
from qplan.numerics import transient
from qplan.queueing.varying.day import Day, Piece
from qplan.queueing.varying.states import NEGLIGIBLE, SegmentChain, Settings, StateWeights

_NODES = (10, 20, 40, 80, 160, 320)  # the sizes of the Gauss rules that are tried in turn
_TOLERANCE = 1e-9  # of an integral over the times of arrival, relative to the segment's length
_JUMPS_AT_A_TIME = 300  # the mean number of jumps in one uniformization, after which the law is trimmed


class Fates(NamedTuple):
    """The chances that a request is still in line, or has given up, some time after it arrived.

    Each has an entry for each time of arrival. The other requests were served or turned away.
    """

    waiting: Floats
    gave_up: Floats


def fates_after(day: Day, segment: int, wait: float) -> tuple[float, float]:
    """How many of a segment's arrivals are still in line after this wait, and how many gave up sooner."""
    settings, total = day.settings[segment], np.zeros(2)
    for piece in day.pieces_of(segment, wait) if settings.arrival_rate else ():
        middle = (piece.start + piece.end) / 2
        first, last = day.shift_at(middle), day.shift_at(middle + wait)
        crossed = wait, *day.shifts.times[first + 1 : last + 1], *day.shifts.settings[first : last + 1]
        solve = _within_a_shift if first == last else _across_changes
        total += day.passage.once(piece.fates, crossed, partial(solve, day, segment, piece, wait))
    waiting, gave_up = settings.arrival_rate * total
    return float(waiting), float(gave_up)


def _within_a_shift(day: Day, segment: int, piece: Piece, wait: float) -> Floats:
    """The time of arrival makes no difference, so the time spent in each state stands for all arrivals."""
    found, length = StateWeights.joined(piece.spent), piece.end - piece.start
    as_a_law = found._replace(weights=found.weights[:, None] / length)
    middle = np.array([piece.start + length / 2])
    return length * np.ravel(_follow(day, as_a_law, day.settings[segment], middle, wait))


def _across_changes(day: Day, segment: int, piece: Piece, wait: float) -> Floats:
    """The two `Fates`, integrated over the piece's times of arrival by Gauss's rule.

    The last two Legendre coefficients of the integrand give the error.
    """
    length, allowed = piece.end - piece.start, _TOLERANCE * float(day.cuts[segment + 1] - day.cuts[segment])
    for count in _NODES:
        nodes, weights, to_last_terms = _gauss(count)
        times = length * (nodes + 1) / 2
        found = _laws_at(day, piece.law, day.settings[segment], times)
        fates = np.array(_follow(day, found, day.settings[segment], piece.start + times, wait))
        last_terms = fates @ to_last_terms
        # The rule is exact to twice that degree, where the terms are about squared. 1.5 leaves a margin.
        if (error := length * float(np.abs(last_terms).max()) ** 1.5) <= allowed:
            day.passage.error += error / allowed * _TOLERANCE
            return np.asarray(length / 2 * fates @ weights)
    raise SolverLimitError("the waits across a change of staff are past the limit of the exact method")


@cache
def _gauss(count: int) -> tuple[Floats, Floats, Floats]:
    """The nodes, the weights, and the weights that give the last two Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights, count * weights[:, None] * legendre.legvander(nodes, count - 1)[:, -2:]


def _laws_at(day: Day, law: StateWeights, settings: Settings, times: Floats) -> StateWeights:
    """The law after each of these rising times, with a column of weights for each."""
    law = law.trimmed()
    arrivals = settings.arrival_rate * times[-1]
    if arrivals < _JUMPS_AT_A_TIME / 3:
        line = min(law.waiting.max() + arrivals + 8 * arrivals**0.5 + 10, settings.room)
        chain = SegmentChain.around(law, settings, int(line))
        if (bands := chain.bands()).leaving.max() * times[-1] < _JUMPS_AT_A_TIME:
            day.passage.charge(passed := transient.uniformized(bands, chain.weights_of(law)[:, None], times))
            return chain.law_of(passed.law)
    columns = []
    for column, step in zip(np.eye(len(times)), np.diff(times, prepend=0.0), strict=True):
        law, _ = day.passage.after(law, settings, step)
        columns.append(law._replace(weights=np.outer(law.weights, column)))
    return StateWeights.joined(columns)


def _follow(day: Day, found: StateWeights, settings: Settings, arrived: Floats, wait: float) -> Fates:
    """`found` has a column for each time of arrival. All of these waits cross the same changes of staff."""
    law = found.where((found.busy >= settings.servers) & (found.waiting < settings.room))
    times, shifts = day.shifts
    gave_up, middle = np.zeros(len(arrived)), float(arrived.mean())
    for shift in range(day.shift_at(middle), day.shift_at(middle + wait) + 1):
        own = shifts[shift]
        law = law.under(own.servers, day.overtime)
        law = law.where(law.busy >= own.servers)
        left = np.maximum(
            np.minimum(times[shift + 1], arrived + wait) - np.maximum(times[shift], arrived), 0.0
        )
        while left.max() > 0 and law.weights.sum() > NEGLIGIBLE:
            law, in_line, taken = _in_line(day, law.trimmed(), own, left)
            gave_up, left = gave_up + own.impatience * in_line, left - taken
    return Fates(law.weights.sum(axis=0), gave_up)


def _in_line(
    day: Day, law: StateWeights, settings: Settings, times: Floats
) -> tuple[StateWeights, Floats, Floats]:
    """Follow those in line for these times, or for a part of them if the whole would take too many jumps.

    Returns the law of those still in line, the time that was spent in line, and the times that were covered.
    """
    chain = SegmentChain.around(law, settings)
    first, whole = settings.servers, chain.bands()  # from that state on, no server is free
    bands = transient.Bands(
        whole.up[first:], whole.down[first:], whole.back[first:], whole.width, settings.impatience
    )
    taken = times * min(1.0, _JUMPS_AT_A_TIME / (bands.leaving.max() * times.max() or 1e-300))
    day.passage.charge(passed := transient.uniformized(bands, chain.weights_of(law)[first:], taken))
    return (
        StateWeights(chain.states.busy[first:], chain.states.waiting[first:], passed.law),
        passed.time_spent.sum(axis=0),
        taken,
    )
