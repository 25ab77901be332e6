"""The mean and variance of the buffer content, in closed form.

The mean is Theorem 3.1 of Kim, "Discrete-Time Buffer Systems with Session-Based Arrivals and Markovian Output
Interruptions", 2015. It is rearranged so that no term is large at a light load, or on a line that rarely
changes state. The variance is the next term in the expansion of the generating function in `transform.py`.

L is the length of a session, and W all the packets that one slot's new sessions will bring. Vectors have an
entry for each line state.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats, tail_sums
from qplan.core.metrics.estimate import Estimate
from qplan.models.slotted_buffer.exact.boundary import Boundary
from qplan.models.slotted_buffer.system import System
from qplan.processes.counts import Count

_LONGEST_TABLE = 1 << 23  # of session lengths; what lies past it goes into the error

Cumulants = tuple[Estimate, Estimate, Estimate]


def spare_capacity(system: System) -> Estimate:
    return Estimate.within(system.line.capacity, 2 * EPSILON) - Estimate.within(system.rate, 4 * EPSILON)


def pending_mean(system: System) -> Estimate:
    """The packets that active sessions have yet to send."""
    if reason := system.why_infinite(order=1, fields=("length",)):
        return Estimate.infinite(reason)
    parts = (_pairs(each.length) * each.starts.mean * each.packets.mean / 2 for each in system.types)
    return sum(parts, Estimate(0.0))


class Moments:
    def __init__(self, system: System, boundary: Boundary) -> None:
        self._system, self._boundary = system, boundary
        self._rate = Estimate.within(system.rate)
        self._capacity = Estimate.within(system.line.capacity)
        self._spare = spare_capacity(system)
        # How many more packets than the average the line will ever carry, from each state.
        self._surplus = system.line.deviation @ system.line.success

    def mean(self) -> Estimate:
        return self._rate + self._backlog - pending_mean(self._system)

    def variance(self) -> Estimate:
        pending = pending_mean(self._system)
        second, _ = self._work
        half_square = self._half_backlog_square() + self._backlog * self._rate + second
        half_square += pending * (pending / 2 - self._rate - self._backlog)
        for each in self._system.types:
            starts, packets = each.starts, each.packets
            pairs, triples = _pairs(each.length), _triples(each.length)
            half_square += self._spare * triples * (starts.mean * packets.mean / 6)
            half_square -= pairs * (starts.mean * packets.variance / 4)
            half_square -= (triples * 4 + pairs * 9) * (starts.mean * packets.mean**2 / 12)
            if clumping := starts.variance - starts.mean:
                overlap = _squared_excesses(each.length) - pairs * each.length.mean
                half_square += overlap * (clumping * packets.mean**2 / 2)
        return half_square * 2 - self.mean() * self.mean()

    @cached_property
    def _work(self) -> tuple[Estimate, Estimate]:
        """E W²/2 and E W³/6, for the packets W that one slot's new sessions will bring."""
        variance = third = Estimate(0.0)
        for each in self._system.types:
            session = _compound(_cumulants(each.length), _cumulants(each.packets))
            _, its_variance, its_third = _compound(_cumulants(each.starts), session)
            variance, third = variance + its_variance, third + its_third
        rate = self._rate
        return (variance + rate * rate) / 2, (third + rate * (variance * 3 + rate * rate)) / 6

    def _after_sending(self, worth: Floats) -> Estimate:
        """The sum of `worth` over the line states that follow a slot in which a packet left."""
        busy, by_state = self._boundary.busy, self._system.line.sending @ worth
        error = self._boundary.relative_error * busy.sum() * np.abs(by_state).max()
        return Estimate(float(busy @ by_state), float(error + EPSILON * busy @ np.abs(worth)))

    @cached_property
    def _backlog(self) -> Estimate:
        """The mean of what is present or pending just before a slot's new sessions start."""
        second, _ = self._work
        top = second + self._rate * (self._capacity * -1 + 0.5) + self._after_sending(self._surplus)
        return top / self._spare

    def _half_backlog_square(self) -> Estimate:
        line, rate, capacity = self._system.line, self._rate, self._capacity
        second, third = self._work
        carried = line.sending @ self._surplus
        worth = (0.5 - rate.value) * line.success - rate.value * line.transitions @ self._surplus + carried
        mean_carried = Estimate(float(line.stationary @ carried), 8 * EPSILON * float(np.abs(carried).max()))
        top = third - second * capacity + rate * (capacity / 2 - 1 / 6 + mean_carried)
        top += self._backlog * (second + capacity * (rate * -1 + 0.5) + mean_carried)
        top -= self._after_sending(self._surplus / 2 + line.deviation @ worth)
        return top / self._spare


def _cumulants(count: Count) -> Cumulants:
    return Estimate.within(count.mean), Estimate.within(count.variance), Estimate.within(count.third_cumulant)


def _compound(number: Cumulants, each: Cumulants) -> Cumulants:
    """Of the sum of a random number of independent counts."""
    (n1, n2, n3), (x1, x2, x3) = number, each
    return n1 * x1, n1 * x2 + n2 * x1 * x1, n1 * x3 + n2 * x1 * x2 * 3 + n3 * x1 * x1 * x1


def _pairs(length: Count) -> Estimate:
    """E L(L - 1)."""
    if length.mean == 1 and length.variance == 0:
        return Estimate(0.0)
    mean = Estimate.within(length.mean, EPSILON)
    return Estimate.within(length.variance) + mean * (mean - 1)


def _triples(length: Count) -> Estimate:
    """E L(L - 1)(L - 2)."""
    mean, variance, third = _cumulants(length)
    return third + (mean - 1) * (variance * 3 + mean * (mean - 2))


def _squared_excesses(length: Count) -> Estimate:
    """The sum over n >= 1 of the square of E max(L - n, 0)."""
    size = 256
    while True:
        above = length.survival(size)
        beyond = max(length.mean - float(above.sum()), 0.0) if above[-1] else 0.0
        excesses = tail_sums(above[1:]) + beyond
        total = float(excesses @ excesses)
        unseen = beyond * max(_pairs(length).value / 2 - float(excesses.sum()), 0.0)
        if unseen <= 1e-13 * total or size >= _LONGEST_TABLE:
            return Estimate(total, unseen + 1e-13 * total)
        size *= 8
