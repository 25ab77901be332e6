"""The sessions that hold tokens, counted by phase, beside the phase of the arrivals.

Counting the sessions as part of the arrivals' state follows Dudin and Lee, "Queues with Session Arrivals as
Models for Optimizing the Traffic Control in Telecommunication Networks", 2010.

A composition says how many sessions are in each phase of the `SessionProcess`. A state is a composition and
an arrival phase, which changes fastest. With S states, every matrix here is sparse and S × S.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, Sparse
from qplan.core.errors import NoExactMethodError, check_limits
from qplan.models.tokens.exact.session_process import SessionProcess
from qplan.numerics.compositions import Compositions, count_compositions
from qplan.numerics.kronecker import identity, kron
from qplan.processes.arrivals import Arrivals
from qplan.processes.bmap import Bmap
from qplan.processes.counts import constant
from qplan.queueing.traffic import MarkedTraffic

FIRST, LATER = "first", "later"

MAX_STATES = 2_000_000
MAX_FLOPS = 2e11  # states × bandwidth²


def last_mark(session_class: int) -> str:
    return f"last of class {session_class}"


def session_arrivals(arrivals: Arrivals) -> Bmap:
    bmap = arrivals.steady()
    if not bmap.single:
        hint = "the nearest exact choice is an mmpp with short, dense bursts"
        raise NoExactMethodError("sessions that arrive in batches have no exact method", hint, ("arrivals",))
    return bmap


class Pool:
    """Rates between the states (composition, arrival phase), ordered by the number of sessions."""

    def __init__(self, process: SessionProcess, arrivals: Bmap, tokens: int) -> None:
        states = count_compositions(process.phases, tokens) * arrivals.order
        band = count_compositions(max(process.phases - 1, 0), tokens) * arrivals.order
        sizes = {
            "states": (states, MAX_STATES),
            "for states × phases": (states * process.phases, 5 * MAX_STATES),
            "for states × band²": (states * band**2, MAX_FLOPS),
        }
        hint = "geometric requests with exponential gaps have one phase; or use --method simulate"
        check_limits(f"{tokens:,} sessions in {process.phases} phases make", sizes, hint, process.blamed)
        self.process, self.arrivals, self.tokens = process, arrivals, tokens
        self.compositions = Compositions(process.phases, tokens)
        self.held: Integers = np.repeat(self.compositions.totals, arrivals.order)
        self._has_room = (self.compositions.totals < tokens).astype(float)

    def size(self, most: int) -> int:
        """How many states have at most this many sessions. They come first."""
        return count_compositions(self.process.phases, most) * self.arrivals.order

    def by_tokens(self, values: Floats, elsewhere: int = 0) -> Floats:
        """Sum `values`, which are for the first states, by the tokens held: those here, plus `elsewhere`."""
        return np.bincount(self.held[: len(values)] + elsewhere, values, self.tokens + 1).astype(float)

    def _with(self, sessions: Sparse, arrivals: Floats | None = None) -> Sparse:
        return kron(
            (sessions, identity(self.arrivals.order) if arrivals is None else sparse.coo_array(arrivals))
        )

    def _entering(self, kinds: Floats) -> Sparse:
        """A session takes its next phase, or leaves, after a request with this law of kinds."""
        ending = sparse.diags_array(self._has_room * (kinds @ self.process.ends))
        return self.compositions.adding(kinds @ self.process.then) + ending

    @cached_property
    def quiet(self) -> Sparse:
        """The rates of the moves that involve no arrival and no request."""
        own = self.compositions.moving(self.process.moves) + self.compositions.removing(self.process.leaves)
        return self._with(own) + self._with(
            identity(len(self.compositions)), np.maximum(self.arrivals.silent, 0)
        )

    @cached_property
    def arriving(self) -> Sparse:
        """The rates at which a session arrives, as a change of the arrival phase alone."""
        return self._with(identity(len(self.compositions)), self.arrivals.events)

    @cached_property
    def refused(self) -> Sparse:
        return self._with(sparse.diags_array(1 - self._has_room), self.arrivals.events)

    @cached_property
    def opening(self) -> Sparse:
        """A session is admitted, sends its first request and goes on."""
        return self._with(self._entering(self.process.first), self.arrivals.events)

    @cached_property
    def continuing(self) -> Sparse:
        """A session sends a later request and goes on."""
        sends = self.process.sends
        return self._with(
            self.compositions.moving(sends @ self.process.then)
            + self.compositions.removing(sends @ self.process.ends)
        )

    def sending(self, kinds: Floats) -> Sparse:
        """A session sends a later request of these kinds, and is no longer counted here."""
        return self._with(self.compositions.removing(self.process.sends @ kinds))

    def entering(self, kinds: Floats) -> Sparse:
        """The chances of each state once an uncounted session goes on from a request of these kinds."""
        return self._with(self._entering(kinds))

    @cached_property
    def arrival_rates(self) -> Floats:
        return np.tile(self.arrivals.phase_rates, len(self.compositions))

    def later_rates(self, kinds: Floats | None = None) -> Floats:
        sends = self.process.sends.sum(axis=1) if kinds is None else self.process.sends @ kinds
        return np.repeat(self.compositions.counts @ sends, self.arrivals.order)

    def traffic(self) -> MarkedTraffic:
        """The requests, when sessions do not wait for replies."""
        first = self.arrival_rates * (self.held < self.tokens)
        marks = {FIRST: first, LATER: self.later_rates()}
        for index, last in enumerate(self.process.last.T):
            marks[last_mark(index)] = first * (self.process.first @ last) + self.later_rates(last)
        requests = ((self.opening + self.continuing, constant(1)),)
        slowest = min(self.process.slowest, self.arrivals.mixing_rate)
        known_law = self._product_law() if self.arrivals.order == 1 and self.process.phases > 1 else None
        return MarkedTraffic(self.quiet + self.refused, requests, marks, slowest, known_law=known_law)

    def _product_law(self) -> Floats:
        """With Poisson arrivals, the counts by phase are independent Poisson counts, cut off at the limit."""
        from scipy.special import gammaln, softmax, xlogy

        means, counts = (
            np.maximum(self.arrivals.rate * self.process.time_by_phase, 0.0),
            self.compositions.counts,
        )
        return np.asarray(softmax((xlogy(counts, means) - gammaln(counts + 1)).sum(axis=1)))
