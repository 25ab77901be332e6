"""One tagged request in a birth-death chain in which its speed depends on the number present.

Later arrivals can then change the request's delay. So while the request waits, the state is the number
present and the number waiting ahead of it. In service, the state is the number present.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, tail_sums
from qplan.core.metrics.estimate import Estimate
from qplan.queueing import passage
from qplan.queueing.known_tail import KnownTail
from qplan.queueing.passage import Passage, TaggedDelay

_NEGLIGIBLE = 1e-17  # the share of arrivals at each end of the chain that is left out


@dataclass(frozen=True, eq=False)
class TaggedBirthDeath:
    """Each array is by the number present, from 0. Service must be exponential."""

    admitted: Floats  # the flow of those who find this many, and are let in; in any unit
    arriving: Floats  # the rate of arrivals that are let in
    finishing: Floats  # the rate at which any one of those in service finishes
    slots: float  # the most in service
    error: float  # relative, of `admitted`
    impatience: float = 0.0

    @cached_property
    def _levels(self) -> Integers:
        """The numbers present that the tagged request may meet, itself included, less very rare ones."""
        share = self.admitted / self.admitted.sum()
        likely = (np.cumsum(share) > _NEGLIGIBLE) & (tail_sums(share) > _NEGLIGIBLE)
        found = np.flatnonzero(likely[:-1])
        return np.arange(found[0], found[-1] + 1) + 1

    @cached_property
    def _waiting(self) -> Integers:
        return np.maximum(self._levels - min(self.slots, self._levels[-1]), 0).astype(np.int64)

    def sojourn(self, mean: Estimate) -> TaggedDelay:
        """The stay of those who are served, whose mean is known already."""
        return self._delay(mean, None)

    def wait(self, mean: Estimate) -> TaggedDelay:
        """The wait in a line where nobody gives up. The chance of having to wait must be above zero."""
        waiting = self.admitted * (np.arange(len(self.admitted)) >= self.slots)
        return replace(self, admitted=waiting)._delay(mean, float(waiting.sum() / self.admitted.sum()))

    def _delay(self, mean: Estimate, share_that_waits: float | None) -> TaggedDelay:
        states = float((self._waiting + 1).sum())

        def follow() -> tuple[Passage, KnownTail]:
            passage.check_size(states)
            return self._follow(share_that_waits)

        return TaggedDelay(follow, states, mean)

    def _follow(self, share_that_waits: float | None) -> tuple[Passage, KnownTail]:
        """Follow the request until it is done or, given `share_that_waits`, until its service starts."""
        # A state's place is 0 in service, 1 at the head of the line, and so on.
        sizes = self._waiting + 1
        firsts = np.cumsum(sizes) - sizes
        level = np.repeat(np.arange(len(sizes)), sizes)
        present, waiting = self._levels[level], self._waiting[level]
        place = np.arange(len(level)) - firsts[level]
        in_line, own = place > 0, self.finishing[present] / (present - waiting)
        others = self.finishing[present] - own * ~in_line
        # Each move is the change in the number present, the request's new place, and the rate. In order:
        # an arrival; a departure from service or from ahead in the line; and one from behind in the line.
        moves = (
            (1, place, self.arriving[present]),
            (-1, place - in_line, others + self.impatience * np.maximum(place - 1, 0)),
            (-1, place, self.impatience * (waiting - place)),
        )
        rates = sparse.csr_array((len(level), len(level)))
        for change, new_place, rate in moves:
            possible = (rate > 0) & (level + change >= 0) & (level + change < len(sizes))
            goal = firsts[level[possible] + change] + new_place[possible]
            rates += sparse.coo_array((rate[possible], (np.flatnonzero(possible), goal)), shape=rates.shape)
        start = np.zeros(len(level))
        start[firsts + self._waiting] = self.admitted[self._levels - 1]
        if share_that_waits is None:
            chain = Passage(rates, own * ~in_line, self.impatience * in_line)
            return chain, chain.law(start, self.error, 2 * _NEGLIGIBLE)
        lined = np.flatnonzero(in_line)
        chain = Passage(rates[lined][:, lined], others[lined] * (place[lined] == 1), np.zeros(len(lined)))
        return chain, chain.law(start[lined], self.error, 2 * _NEGLIGIBLE, share_that_waits)
