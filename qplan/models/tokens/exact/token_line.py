"""The line for tokens, around any finite chain of the sessions that hold them.

Sessions wait only while every token is held. So the chain has a level for each length of the line: level 0
has all the states, and each higher one has those with no token free. When a token comes back, the first in
line takes it at once. That session may give it straight back, if it holds it for no time. The states in
between are kept as if they took time, and their time is then left out of the law.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qplan.core.arrays import EPSILON, Array, Floats, Integers, Sparse
from qplan.core.errors import AccuracyError, FieldPath, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.numerics.markov import with_diagonal
from qplan.numerics.qbd import Level, Powers, excursions, sojourn_times
from qplan.numerics.sparse_chain import SparseChain
from qplan.processes.station import is_overload
from qplan.queueing import station_chain
from qplan.queueing.delay import Delay
from qplan.queueing.finite import FIRST_TRUNCATION, solve_truncated
from qplan.queueing.line import GeometricLine, Line
from qplan.queueing.matrix_geometric import MAX_BLOCK

_LEAST_SPARE = 1e-9  # nearer to a load of 1 than this, the waits cannot be found
_NEGLIGIBLE = 1e-14  # the chance of a longer line than `longest`


class TokenMoves(NamedTuple):
    """Over the S states of the sessions that hold tokens, and of whatever else they act on."""

    inner: Sparse  # S × S: the rates of all but a session's arrival
    arriving: Sparse  # S × S: the rates of that, as a change of the arrivals' phase alone
    admitting: Sparse  # S × S: the chances of each state once a session has taken a free token
    no_token: Array  # S: whether every token is held
    no_room: Array  # S: whether a session is turned away although a token is free

    @property
    def lets_in(self) -> Array:
        return ~(self.no_token | self.no_room)


def _rows(factors: Array, matrix: Sparse) -> Sparse:
    """Each row times its factor, which may be a flag."""
    return sparse.csr_array(sparse.diags_array(1.0 * factors) @ matrix)


class LineChain:
    """The chain's rates. `upper` lists the states of a higher level, and `timed` those that take time."""

    def __init__(self, moves: TokenMoves, impatience: float = 0.0) -> None:
        self.moves, self._impatience = moves, impatience
        self._admitting = _rows(~moves.no_token, moves.admitting)
        self.returning = _rows(moves.no_token, moves.inner) @ sparse.diags_array(1.0 * ~moves.no_token)

    @cached_property
    def passing(self) -> Array:
        """The states of no duration: a session from the line took a token and gave it straight back."""
        found, newest = np.zeros_like(self.moves.no_token), self.returning.sum(axis=0) > 0
        while (newest := (newest @ self._admitting > 0) & ~self.moves.no_token & ~found).any():
            found |= newest
        return found

    @cached_property
    def upper(self) -> Integers:
        return np.flatnonzero(self.moves.no_token | self.passing)

    @cached_property
    def timed(self) -> Floats:
        return 1.0 * self.moves.no_token[self.upper]

    @cached_property
    def freeing(self) -> Sparse:
        """Upper × S: the rates at which a token is there for the first in line."""
        any_rate = float(self.returning.sum(axis=1).max())
        return sparse.csr_array(self.returning + sparse.diags_array(any_rate * self.passing))[self.upper]

    @cached_property
    def repeating(self) -> Level:
        def among_upper(rates: Sparse) -> Sparse:
            return _rows(self.moves.no_token, rates)[self.upper][:, self.upper]

        local = among_upper(self.moves.inner - self.returning)
        return Level(among_upper(self.moves.arriving), local, (self.freeing @ self._admitting)[:, self.upper])

    def lowest(self, has_room: bool) -> Sparse:
        """The rates within level 0."""
        moves = self.moves
        turned_away = _rows(~moves.lets_in & ~(moves.no_token & has_room), moves.arriving)
        return moves.inner + _rows(moves.lets_in, moves.arriving) @ self._admitting + turned_away

    @cached_property
    def joining(self) -> Sparse:
        """From level 0 to level 1."""
        return _rows(self.moves.no_token, self.moves.arriving)[:, self.upper]

    @cached_property
    def emptying(self) -> Sparse:
        """From level 1 to level 0."""
        staying = sparse.diags_array(self._impatience * self.moves.no_token, format="csr")[self.upper]
        return self.freeing @ self._admitting + staying

    def rates(self, places: int) -> Sparse:
        """Of levels 0 to `places`, one after another."""
        if places == 0:
            return self.lowest(has_room=False)
        level, first = self.repeating, sparse.eye_array(1, places)
        same, longer, shorter = (sparse.eye_array(places, k=k) for k in (0, 1, -1))
        full = sparse.coo_array(([1.0], ([places - 1], [places - 1])))
        giving_up = _rows(self._impatience * np.arange(1.0, places + 1), shorter.tocsr())
        above = (
            sparse.kron(same, level.local, "csr")
            + sparse.kron(longer + full, level.up, "csr")
            + sparse.kron(shorter, level.down, "csr")
            + sparse.kron(giving_up, sparse.diags_array(self.timed), "csr")
        )
        joining = sparse.kron(first, self.joining, "csr")
        emptying = sparse.kron(first.T, self.emptying, "csr")
        return sparse.block_array([[self.lowest(has_room=True), joining], [emptying, above]], format="csr")

    def saturated(self) -> tuple[Floats, float]:
        """The law of the upper states under an endless line, and its relative error."""
        chain = SparseChain(self.repeating.local + self.repeating.up + self.repeating.down)
        return chain.law / (chain.law @ self.timed), chain.error


class TokenLine:
    """The long run of a line of `room` places, in which each gives up at the rate `impatience`.

    An unlimited line that grows without end is not `stable`. The law is then that under an endless line.
    """

    def __init__(
        self, moves: TokenMoves, rate: float, room: float, impatience: float, blamed: FieldPath
    ) -> None:
        self.chain, self._impatience = LineChain(moves, impatience), impatience
        self._size = len(moves.no_token)
        self.stable, self.truncated_mass = True, 0.0
        self._geometric: tuple[Floats, Powers] | None = None
        self._lengths: Floats = np.zeros((0, 0))  # by [length - 1, upper state]
        if room and len(self.chain.upper) > MAX_BLOCK:
            message = f"a level of the line for tokens has more than the limit of {MAX_BLOCK:,} states"
            raise SolverLimitError(message, "use fewer phases, or --method simulate", blamed)
        if math.isinf(room) and not impatience:
            self.empty, above, self.error = self._solve_unlimited(rate)
        else:
            (self.empty, self._lengths, self.error), self.truncated_mass = solve_truncated(
                self._solve_finite, FIRST_TRUNCATION, room
            )
            above = self._lengths.sum(axis=0)
        self.law = self.empty.copy()  # of the states, whatever the line's length
        # The flow of sessions that take a token.
        self.entering: Floats = (self.empty * moves.lets_in) @ moves.arriving
        if room:
            self.law[self.chain.upper] += above * self.chain.timed
            self.entering += above @ self.chain.freeing
        self._room = room

    def _solve_finite(self, places: int) -> tuple[tuple[Floats, Floats, float], Floats]:
        width = len(self.chain.upper) if places else 0
        station_chain.check_size(self._size + places * width, places, min(width, places), ("admission",))
        chain = SparseChain(self.chain.rates(places))
        empty, lengths = chain.law[: self._size], chain.law[self._size :].reshape(places, width)
        masses = np.append(empty @ self.chain.moves.no_token, lengths @ self.chain.timed if places else [])
        total = empty.sum() + masses[1:].sum()
        return (empty / total, lengths / total, chain.error), masses

    def _solve_unlimited(self, rate: float) -> tuple[Floats, Floats, float]:
        """Level 0, the sum of the higher levels, and the error; by the matrix-geometric method."""
        chain, level = self.chain, self.chain.repeating
        saturated, error = chain.saturated()
        load = rate / float(saturated @ chain.freeing.sum(axis=1))
        if load > 1 - _LEAST_SPARE:
            if not is_overload(load * (1 + 10 * error)):
                raise AccuracyError(
                    f"the tokens' load is within {_LEAST_SPARE:g} of 100%, too near to find the waits"
                )
            self.stable = False
            return np.zeros(self._size), saturated, error
        times = sojourn_times(excursions(level, np.zeros(len(saturated)))[0], level.down.sum(axis=1))
        returning = chain.joining @ sparse.csr_array(np.maximum(times, 0)) @ chain.emptying
        lowest = SparseChain(chain.lowest(has_room=True) + returning)
        first = np.maximum(lowest.law @ chain.joining @ times, 0)
        powers = Powers(np.maximum(level.up @ times, 0))
        above = np.linalg.solve((np.eye(len(first)) - powers.matrix).T, first)
        total = 1 + above @ chain.timed
        self._geometric = first / total, powers
        error = lowest.error + 100 * EPSILON * (len(first) + 1 / (1 - load) ** 2)
        return lowest.law / total, above / total, error

    @cached_property
    def lengths(self) -> Floats:
        """The law of the higher levels, by [length - 1, upper state], as far as it matters."""
        if self._geometric is None:
            return self._lengths[: self.longest]
        first, powers = self._geometric
        return powers.rows(first, self.longest)

    @cached_property
    def longest(self) -> int:
        """The length past which the line is negligibly rare."""
        if self._geometric is None:
            return int(np.count_nonzero(np.cumsum(self._lengths.sum(axis=1)[::-1]) > _NEGLIGIBLE))
        first, powers = self._geometric
        return powers.first_below(
            first, np.linalg.solve(np.eye(len(first)) - powers.matrix, np.ones(len(first))), _NEGLIGIBLE
        )

    def _flow(self, value: float) -> Estimate:
        return Estimate.within(value, self.error + self.truncated_mass)

    @cached_property
    def admitted(self) -> Estimate:
        return self._flow(self.entering.sum())

    @cached_property
    def refused(self) -> Estimate:
        moves = self.chain.moves
        rates = moves.arriving.sum(axis=1)
        if not self._room:
            return self._flow(self.empty @ (rates * ~moves.lets_in))
        refused = Estimate(0.0)
        if (at_the_servers := moves.no_room & ~moves.no_token).any() and self.stable:
            refused += self._flow(self.empty @ (rates * at_the_servers))
        if math.isinf(self._room):
            return refused
        if self.truncated_mass:
            return refused + Estimate.negligible(self.truncated_mass * rates.max())
        return refused + self._flow(self._lengths[-1] @ self.chain.repeating.up.sum(axis=1))

    @cached_property
    def gave_up(self) -> Estimate:
        if not self._impatience:
            return Estimate(0.0)
        waiting = np.arange(1, len(self._lengths) + 1) @ self._lengths @ self.chain.timed
        return self._flow(self._impatience * float(waiting))

    @cached_property
    def _joined(self) -> float:
        return (self.admitted + self.gave_up).value

    @cached_property
    def _while_full(self) -> tuple[Floats, Floats]:
        """The returns of tokens as a MAP, for as long as someone is waiting."""
        level = self.chain.repeating
        completing = level.down.toarray()
        return with_diagonal((level.local + level.up).toarray(), completing.sum(axis=1)), completing

    @cached_property
    def _line(self) -> Line:
        found = np.vstack([self.empty[self.chain.upper], self._lengths[:-1]]) @ self.chain.repeating.up
        return Line(found / self._joined, *self._while_full, self._impatience, self.chain.timed)

    @cached_property
    def wait(self) -> Delay:
        """The wait of all who are not turned away, until they have a token or give up."""
        if self._geometric is None:
            return self._line.wait(2 * self.error, self.truncated_mass)
        _, powers = self._geometric
        start = self.empty[self.chain.upper] * self.chain.timed
        total = np.linalg.solve((np.eye(len(start)) - powers.matrix).T, start)
        seeing = self.chain.repeating.up.toarray() / self._joined
        return GeometricLine(start, total, powers, seeing, *self._while_full, self.chain.timed).wait(
            2 * self.error
        )

    @cached_property
    def wait_of_admitted(self) -> Delay:
        if not self._impatience:
            return self.wait
        return self._line.wait(4 * self.error, self.truncated_mass, self.admitted.value / self._joined)
