"""The wait of a request that joins a line of known length, while every server stays busy.

The busy servers have k states. Their rates are two k × k matrices: S0 (`silent`) for changes that complete
nothing, and S1 (`completing`) for those that complete a request. η is the `impatience`, and s is the argument
of the Laplace transform.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Array, Floats, tail_sums
from qplan.core.metrics.estimate import Estimate
from qplan.numerics.pencil import Pencil, Solver
from qplan.numerics.qbd import Powers
from qplan.queueing.delay import Delay, cached, from_tail

_NEGLIGIBLE = 1e-22  # the share of the waiting requests, at the far end of the line, that is left out
_WALKING_COST = 500  # of one place in `Line`, in units of the multiplications that `Powers.sandwich` makes
_MOST_WALKED = 20_000_000  # places × states
_SMALL = 40  # server states, up to which dense inverses are quicker


@dataclass(frozen=True, eq=False)
class Line:
    """seen[i, j] is the chance that a request finds i others waiting and the servers in state j.

    The servers complete as the MAP (silent, completing), and all who wait give up at the rate `impatience`.
    """

    seen: Floats
    silent: Floats
    completing: Floats
    impatience: float = 0.0
    timed: Floats | float = 1.0  # 0 for a state that takes no time, whatever its rates; 1 for any other

    @cached_property
    def _length(self) -> int:
        left = tail_sums(self.seen.sum(axis=1))
        return int(np.count_nonzero(left > _NEGLIGIBLE * left[0])) if len(left) else 0

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil(
            [sparse.diags_array(self.timed * np.ones(len(self.silent))), sparse.csr_array(self.silent.T)]
        )

    def _solver(self, shifts: Array) -> Solver:
        if len(self.silent) > _SMALL:
            return self._pencil.factor(np.column_stack([shifts, -np.ones(len(shifts))]))
        inverses = np.linalg.inv(
            shifts[:, None, None] * (self.timed * np.eye(len(self.silent))) - self.silent
        )
        return lambda sides: (inverses @ sides[:, :, None])[:, :, 0]

    def _advance(self, shifts: Array, own: Floats | None) -> Array:
        """Row i is τ_i = (s + (i+1)η - S0)⁻¹ (own_i + (S1 + iη) τ_(i-1)), for each shift s.

        The result is places × shifts × k. With `own` all ones, τ_i is the tail transform of the wait from
        place i. With `own` None, the recursion starts from τ = 1, and at s = 0 gives the chance of service.
        """
        rows = np.empty((self._length, len(shifts), len(self.silent)), dtype=shifts.dtype)
        previous = np.full(rows.shape[1:], 1.0 if own is None else 0.0, dtype=shifts.dtype)
        completing = self.completing if len(self.silent) <= _SMALL else sparse.csr_array(self.completing)
        for place in range(self._length):
            if place == 0 or self.impatience:
                solve = self._solver(shifts + (place + 1) * self.impatience)
            moved = (completing @ previous.T).T + place * self.impatience * self.timed * previous
            rows[place] = previous = solve(moved if own is None else moved + self.timed * own[place])
        return rows

    @cached_property
    def _steps(self) -> Floats:
        """With one server state, the rate of moving up from each place."""
        return np.asarray(self.completing[0, 0] + self.impatience * np.arange(self._length))

    @cached_property
    def _reaches_server(self) -> Floats:
        if not self.impatience:
            return np.ones((self._length, len(self.silent)))
        if len(self.silent) == 1:
            return np.asarray(self.completing[0, 0] / (self._steps + self.impatience))[:, None]
        return self._advance(np.zeros(1), None)[:, 0]

    @property
    def served(self) -> float:
        """The chance of having to wait, and then being served."""
        return float((self.seen[: self._length] * self._reaches_server).sum())

    def _tail(self, s: Array, served_only: bool) -> Array:
        seen = self.seen[: self._length]
        counted = self._reaches_server if served_only else np.ones_like(seen)
        if len(self.silent) > 1:
            return np.asarray(np.einsum("isj,ij->s", self._advance(s, counted), seen))
        if not served_only and self.impatience:
            return _in_stages(s + self.impatience, self._steps, seen[:, 0])
        return _in_stages(s, self._steps + self.impatience, (seen * counted)[:, 0])

    def wait(self, error: float, floor: float = 0.0, among_served: float | None = None) -> Delay:
        """The wait of all requests, until they are served or give up.

        Given `among_served`, the share of requests that are served, it is the wait of those alone. `error` is
        the relative error of `seen`, and `floor` is the share that `seen` may lack.
        """
        share = among_served or 1.0
        chance = Estimate.chance((self.served if among_served else self.seen.sum()) / share, error, floor)
        return from_tail(
            chance if len(self.seen) else Estimate(0.0),
            cached(lambda s: self._tail(s, among_served is not None) / share),
            scale=1 / (float(np.abs(self.silent).max()) + self.impatience),
            error=error + 1e-15 * self._length**0.5,
            cost=1 + self._length * (0.03 if len(self.silent) == 1 else 2 + 0.1 * len(self.silent)),
        )


@dataclass(frozen=True, eq=False)
class GeometricLine:
    """An unlimited line, for which `Line.seen[i]` would be start Rⁱ seeing.

    R is m × m, and `seeing` is m × k. `total` is the sum of start Rⁱ over all i.
    """

    start: Floats
    total: Floats
    powers: Powers
    seeing: Floats
    silent: Floats
    completing: Floats
    timed: Floats | float = 1.0

    def wait(self, error: float, floor: float = 0.0) -> Delay:
        """The wait of all requests. `error` and `floor` are as for `Line.wait`."""
        size, states = self.seeing.shape
        cost = size**2 * states
        if states > 1:
            length = self.powers.first_below(self.total, np.ones(size), 1e-18 * self.total.sum())
            if length < cost / _WALKING_COST and length * size <= _MOST_WALKED:
                seen = self.powers.rows(self.start, length + 1) @ self.seeing
                return Line(seen, self.silent, self.completing, timed=self.timed).wait(error, floor)

        def tail(s: Array) -> Array:
            """Σ_i P(i or more ahead) φ^i ψ. For one completion, φ is the transform and ψ the tail's."""
            inverse = np.linalg.inv(s[:, None, None] * (self.timed * np.eye(states)) - self.silent)
            ahead = self.total @ self.powers.sandwich(self.seeing, inverse @ self.completing)
            return np.asarray((ahead * (inverse * self.timed).sum(axis=2)).sum(axis=1))

        positive = Estimate.chance(float((self.total @ self.seeing).sum()), error, floor)
        return from_tail(positive, cached(tail), 1 / float(np.abs(self.silent).max()), error, 10 + cost / 300)


def _in_stages(s: Array, rates: Floats, chances: Floats) -> Array:
    """The tail transform of a sum of exponential times: those at rates[0..i], with chance chances[i]."""
    reached = tail_sums(chances)
    tails = []
    for chunk in np.array_split(s, 1 + len(s) * len(rates) // 1_000_000):
        passed = np.cumprod(rates / np.add.outer(chunk, rates), axis=1)
        tails.append(passed @ (reached / rates))
    return np.concatenate(tails)
