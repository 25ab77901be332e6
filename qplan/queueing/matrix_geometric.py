"""MAP/PH/c with unlimited room, by the matrix-geometric method. Cubic in the number of phases.

Neuts, "Matrix-Geometric Solutions in Stochastic Models", 1981. The level is the number present. Within a
level, a state is (arrival phase, servers' state), and from level c on there are m = `block_size` of them.
`vectors[n]` holds the stationary probabilities of level n, for n up to c. Level c + n has vectors[c] Rⁿ, with
R an m × m matrix that `numerics.qbd` finds.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats, Sparse
from qplan.core.errors import FieldPath, LimitError, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.numerics.kronecker import identity, kron
from qplan.numerics.markov import kron_sum
from qplan.numerics.qbd import Level, stationary_levels
from qplan.processes.durations import Duration
from qplan.queueing.delay import Delay
from qplan.queueing.geometric_count import GeometricCount
from qplan.queueing.line import GeometricLine
from qplan.queueing.servers import Servers, count_states
from qplan.queueing.solved import SolvedStation
from qplan.queueing.traffic import MarkedTraffic

MAX_BLOCK = 2200
MAX_BOUNDARY_ENTRIES = 150_000_000
MAX_SERVERS = 10_000
MAX_JOINT_ENTRIES = 5_000_000

_DENSE_BLOCK = 100  # states in a level, up to which dense blocks are quicker than sparse ones


def levels_of(silent: Sparse, arriving: Sparse, servers: Servers) -> tuple[list[Level], Level]:
    """The blocks for 0..c requests, and those that repeat. A state is (arrival phase, servers' state)."""
    if servers.is_small and silent.shape[0] * servers.size(servers.count) <= _DENSE_BLOCK:
        silent, arriving, same = silent.toarray(), arriving.toarray(), np.eye(silent.shape[0])
        *levels, repeating = (
            Level(np.kron(arriving, joining), kron_sum(silent, local), np.kron(same, leaving))
            for joining, local, leaving in servers.dense_levels()
        )
        return levels, repeating
    silent, arriving, same = silent.tocoo(), arriving.tocoo(), identity(silent.shape[0])

    def level(present: int) -> Level:
        local = kron((silent, identity(servers.size(present))), (same, servers.local(present)))
        down = kron((same, servers.leaving(present))) if present else None
        return Level(kron((arriving, servers.joining(present))), local, down)

    return [level(present) for present in range(servers.count + 1)], level(servers.count + 1)


def block_size(phases: int, servers: int, service: Duration) -> int:
    return phases * count_states(servers, service.order or 1, servers)


def check_size(phases: int, servers: int, service: Duration, blamed: FieldPath) -> None:
    hint = "use fewer phases (exponential service has one), or --method simulate"
    if servers > MAX_SERVERS:
        raise SolverLimitError(
            f"{servers:,} servers are past the limit of {MAX_SERVERS:,}", hint, ("servers",)
        )
    if (service.order or 1) > MAX_BLOCK or (size := block_size(phases, servers, service)) > MAX_BLOCK:
        message = f"a level of the chain has more than the limit of {MAX_BLOCK:,} states"
        raise SolverLimitError(message, hint, blamed if phases > 50 else ("service",))
    if size**2 * servers / (2 * (service.order or 1) - 1) > MAX_BOUNDARY_ENTRIES:
        message = f"{servers} levels of {size} states are past the limit of {MAX_BOUNDARY_ENTRIES:,} entries"
        raise SolverLimitError(message, hint, ("servers",))


class MatrixGeometric(SolvedStation):
    """The traffic must be stable and come one request at a time. Call `check_size` first."""

    method = "matrix-geometric"

    def __init__(self, traffic: MarkedTraffic, servers: int, service: Duration) -> None:
        self.traffic = traffic
        self.servers = Servers(servers, service.phases)
        levels, repeating = levels_of(traffic.silent, traffic.events, self.servers)
        self.vectors, self.powers, self._series = stationary_levels(levels, repeating)
        self._all_busy = self.vectors[-1] @ self._series
        self.error = self._measure_error(service.mean)

    def _by_phase(self, vector: Floats) -> Floats:
        return np.asarray(vector.reshape(*vector.shape[:-1], self.traffic.order, -1).sum(axis=-1))

    def _measure_error(self, service_mean: float) -> float:
        """The relative error, from the conditioning of I - R and two identities that the solver never uses.

        The arrival phase must have its own stationary law, and the mean number of free servers must be c less
        the offered work.
        """
        count, work = self.servers.count, self.traffic.rate * service_mean
        phases = sum(map(self._by_phase, self.vectors[:-1]), self._by_phase(self._all_busy))
        spare = sum((count - present) * vector.sum() for present, vector in enumerate(self.vectors))
        residuals = np.abs(phases - self.traffic.chain.law).sum() + abs(spare / (count - work) - 1)
        conditioning = self._all_busy @ self._series.sum(axis=1) / max(self._all_busy.sum(), 1e-300)
        return float(
            10 * residuals + EPSILON * (20 * conditioning + 8 * count + 100 * count / (count - work))
        )

    @property
    def idle(self) -> Estimate:
        return Estimate.chance(self.vectors[0].sum(), self.error, 1e3 * self.traffic.dropped)

    @cached_property
    def present(self) -> CountLaw:
        below = np.array([vector.sum() for vector in self.vectors[:-1]])
        return GeometricCount(below, self.vectors[-1], self.powers, self._series, self.error)

    def joint(self) -> Floats:
        """P(requests present, arrival phase), as far as it is not negligible."""
        length = self.powers.first_below(self.vectors[-1], self._series.sum(axis=1), 1e-12)
        if length * len(self._series) > MAX_JOINT_ENTRIES:
            message = f"the joint law has more than the limit of {MAX_JOINT_ENTRIES:,} entries"
            raise LimitError(message, "ask for percentiles instead")
        queued = self._by_phase(self.powers.rows(self.vectors[-1], max(length, 1)))
        return np.vstack([*map(self._by_phase, self.vectors[:-1]), queued])

    def _wait(self, mark: str) -> Delay:
        rates = self.traffic.rates_of(mark)
        silent, completing = self.servers.while_busy
        seeing = np.kron(rates[:, None] / (self.traffic.chain.law @ rates), np.eye(len(silent)))
        line = GeometricLine(self.vectors[-1], self._all_busy, self.powers, seeing, silent, completing)
        return line.wait(self.error, 1e3 * self.traffic.dropped)
