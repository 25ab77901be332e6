"""The transform of a session's sojourn, from following one session while the others share the other tokens.

The sojourn is T + max(W, L), where T is the time of the last request, W that request's sojourn, and L the
linger. There are c servers.

Until T, the tagged session and the rest of the system form a quasi-birth-death process, whose level is the
number of requests present. Discounting by exp(-st) acts on it as a further rate s of leaving every state.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import NoExactMethodError, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.models.tokens.exact.pool import Pool
from qplan.models.tokens.exact.session_process import session_process
from qplan.models.tokens.system import System
from qplan.numerics.qbd import censor_downwards, sojourn_times
from qplan.queueing.matrix_geometric import levels_of
from qplan.queueing.open_queue import OpenQueue

MAX_TAGGED_BLOCK = 250  # states in a level; each point of the transform costs the cube of this


class TaggedSession:
    """The chain of (tagged session's phase, other sessions, arrival phase, servers) by requests present."""

    def __init__(self, system: System, pool: Pool, phases: Integers, queue: OpenQueue) -> None:
        self._system, self._station = system, queue.geometric
        self._count, self.error = self._station.servers.count, self._station.error
        own = session_process(system.sessions, merge_linger=False)
        active = ~own.lingering
        others = Pool(pool.process, pool.arrivals, min(pool.tokens, int(pool.held[phases].max()) + 1) - 1)
        size = len(others.held)
        self._check(int(active.sum()) * size * self._station.servers.size(self._count))
        sends, then = own.sends[active], own.then[:, active]
        self._ending = sends @ own.last  # by class
        self._start, self._only = own.first @ then, own.first @ own.last
        tag, rest = sparse.eye_array(len(sends)), sparse.eye_array(size)
        silent = sparse.kron(own.moves[np.ix_(active, active)], rest) + sparse.kron(
            tag, others.quiet + others.refused
        )
        requests = sparse.kron(sends @ then, rest) + sparse.kron(tag, others.opening + others.continuing)
        self._levels, self._repeating = levels_of(silent, requests, self._station.servers)
        admitting = pool.arriving[phases][:, :size].toarray()
        self._admitting = admitting / (self._station.traffic.chain.law @ admitting.sum(axis=1))
        self.cost = 300 * self._count + self._repeating.local.shape[0] ** 3 / 100

    def _check(self, block: int) -> None:
        system, only = self._system, "only the mean of session_sojourn is exact"
        if self._count > 1 and system.station.service.order != 1:
            hint = "use exponential service, or one server"
            raise NoExactMethodError(f"{only} for several servers with this law", hint, ("service",))
        for kind in system.sessions:
            if kind.linger.mean and np.maximum(kind.linger.phases.generator, 0).any():
                path = (*kind.path, "gap" if kind.linger is kind.gap else "linger")
                raise NoExactMethodError(f"{only} for this law", "use exponential or hyperexponential", path)
        if block > MAX_TAGGED_BLOCK:
            message = f"{only} past the limit of {MAX_TAGGED_BLOCK} states a level, and there are {block:,}"
            raise SolverLimitError(
                message, "ask for session_sojourn_mean, or use --method simulate", ("tokens",)
            )

    def tail(self, points: Array) -> Array:
        return np.array([(1 - self._transform(s)) / s for s in points])

    def second_moment(self, mean: Estimate, error: float) -> Estimate:
        """From Re f(iω) = 1 - ω² E X² / 2 + ..., extrapolated to ω = 0 from ever smaller steps."""
        best = Estimate(0.0, np.inf)
        for top in 0.3 ** np.arange(1, 6) / mean.value:
            omega = top * np.sqrt(np.linspace(0.2, 1, 5))
            values = 2 * (1 - np.array([self._transform(1j * each) for each in omega]).real) / omega**2
            fine, rough = (np.polynomial.Polynomial.fit(omega**2, values, degree)(0.0) for degree in (4, 3))
            uncertainty = abs(fine - rough) + 1e-12 / top**2 + error * abs(fine)
            best = min(best, Estimate(float(fine), float(uncertainty)), key=lambda estimate: estimate.error)
        return best

    def _transform(self, s: complex) -> complex:
        """Given the state, E exp(-s max(W, L)) is w(s) - s w(s + γ) / (s + γ) for L of rate γ."""
        visits = self._visits(s)
        total = 0j
        for index, kind in enumerate(self._system.sessions):
            terms = [(s, 1 + 0j)]
            if kind.linger.mean:
                linger = kind.linger.phases
                terms += [
                    (s + rate, -w * s / (s + rate))
                    for w, rate in zip(linger.initial, linger.exits, strict=True)
                ]
            total += sum(weight * self._last_request(visits, index, point) for point, weight in terms)
        return total

    def _entering(self, present: int) -> Floats:
        """From the whole system with this many present, to the tagged chain with one more."""
        joining = self._station.servers.joining(present).toarray()
        return np.asarray(np.kron(np.kron(self._start, self._admitting), joining))

    def _visits(self, s: complex) -> tuple[list[Array], Array, Array] | None:
        """The discounted time in each state of levels 0 to c, and two matrices for the levels above.

        The first matrix carries the sessions that enter above level c. The second is the rate matrix of the
        discounted chain. None if no session sends a second request.
        """
        if not len(self._start):
            return None
        count, levels, station = self._count, self._levels, self._station
        leak = [s + np.repeat(self._ending.sum(axis=1), v.local.shape[0] // len(self._start)) for v in levels]
        upper, lowest, lowest_leak = censor_downwards(levels, self._repeating, leak)
        times = [sojourn_times(lowest, lowest_leak), *upper]
        down = self._repeating.down @ times[-1]
        above = station.powers.sandwich(self._entering(count) @ times[-1], down[None])[0]
        # What enters at or above each level, and reaches it before it goes lower.
        sources = [station.vectors[-1] @ above]
        for n in range(count, -1, -1):
            falling = sources[-1] @ (self._repeating if n == count else levels[n + 1]).down
            sources.append(
                (falling + (station.vectors[n - 1] @ self._entering(n - 1) if n else 0)) @ times[n]
            )
        visits = [sources.pop()]
        for n in range(1, count + 1):
            visits.append(visits[-1] @ levels[n - 1].up @ times[n] + sources.pop())
        return visits, above, self._repeating.up @ times[-1]

    def _last_request(
        self, visits: tuple[list[Array], Array, Array] | None, kind: int, point: complex
    ) -> complex:
        """E[exp(-sT - point W); the session is of this class]."""
        station = self._station
        silent, completing = station.servers.while_busy
        one = np.linalg.solve(point * np.eye(len(silent)) - silent, completing)
        first = one.sum(axis=1)
        ratio = (one @ first)[0] / first[0]  # each further request ahead multiplies the transform by this

        def weighted(vectors: list[Array], queued: Array, rates: Floats) -> complex:
            at_once = sum(vector.reshape(len(rates), -1).sum(axis=1) @ rates for vector in vectors[:-1])
            return complex(at_once + queued @ np.kron(rates, first))

        rate = station.powers.matrix
        queued = np.linalg.solve((np.eye(len(rate)) - ratio * rate).T, station.vectors[-1])
        total = weighted(station.vectors, queued, self._only[kind] * self._admitting.sum(axis=1))
        if visits:
            lower, above, rate = visits
            queued = np.linalg.solve((np.eye(len(rate)) - ratio * rate).T, lower[-1] + ratio * queued @ above)
            total += weighted(lower, queued, np.repeat(self._ending[:, kind], self._admitting.shape[1]))
        return total * complex(self._system.station.service.transforms(np.array([point])).plain[0])
