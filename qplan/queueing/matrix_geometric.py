"""MAP/PH/c with unlimited room, by the matrix-geometric method. Cubic in the number of phases."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qplan.arrays import EPSILON, Array, Floats, Sparse
from qplan.errors import FieldPath, LimitError, SolverLimitError
from qplan.metrics.estimate import Estimate
from qplan.metrics.laws import CountLaw
from qplan.numerics.kronecker import identity, kron
from qplan.numerics.markov import kron_sum
from qplan.numerics.qbd import Level, stationary_levels
from qplan.processes.durations import Duration
from qplan.queueing.delay import Delay, from_tail, remembering
from qplan.queueing.geometric_count import GeometricCount
from qplan.queueing.line import Line
from qplan.queueing.servers import Servers, count_states
from qplan.queueing.station import Station
from qplan.queueing.traffic import Traffic

MAX_BLOCK = 2200
MAX_BOUNDARY_ENTRIES = 150_000_000
MAX_SERVERS = 10_000
MAX_JOINT_ENTRIES = 5_000_000

_DENSE_BLOCK = 100
_WALKING_COST = 500  # of following the line one place, against one entry of the doubling's products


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


class MatrixGeometric(Station):
    """The traffic must be stable and come one request at a time. Call `check_size` first."""

    method = "matrix-geometric"

    def __init__(self, traffic: Traffic, servers: int, service: Duration) -> None:
        self.traffic = traffic
        self.servers = Servers(servers, service.phases)
        levels, repeating = levels_of(traffic.silent, traffic.events, self.servers)
        self.vectors, self.powers, self._series = stationary_levels(levels, repeating)
        self._all_busy = self.vectors[-1] @ self._series
        self.error = self._measure_error(service.mean)

    def _by_phase(self, vector: Floats) -> Floats:
        return np.asarray(vector.reshape(*vector.shape[:-1], self.traffic.order, -1).sum(axis=-1))

    def _measure_error(self, service_mean: float) -> float:
        """From two identities that the solution was not made to obey, and the conditioning of I - R."""
        count, work = self.servers.count, self.traffic.rate * service_mean
        phases = sum(map(self._by_phase, self.vectors[:-1]), self._by_phase(self._all_busy))
        spare = sum((count - present) * vector.sum() for present, vector in enumerate(self.vectors))
        misses = np.abs(phases - self.traffic.chain.law).sum() + abs(spare / (count - work) - 1)
        conditioning = self._all_busy @ self._series.sum(axis=1) / max(self._all_busy.sum(), 1e-300)
        return float(10 * misses + EPSILON * (20 * conditioning + 8 * count + 100 * count / (count - work)))

    def _chance(self, value: float) -> Estimate:
        chance = Estimate.within(value, self.error)
        lacking = 1e3 * self.traffic.dropped
        return Estimate(chance.value, chance.error + lacking, chance.floor + 1e8 * lacking).clipped(0, 1)

    @property
    def idle(self) -> Estimate:
        return self._chance(self.vectors[0].sum())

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
        cost = len(seeing) ** 2 * len(silent)
        if len(silent) > 1:
            length = self.powers.first_below(
                self._all_busy, np.ones(len(seeing)), 1e-18 * self._all_busy.sum()
            )
            if length < cost / _WALKING_COST and length * len(seeing) <= 4 * MAX_JOINT_ENTRIES:
                seen = self.powers.rows(self.vectors[-1], length + 1) @ seeing
                return Line(seen, silent, completing).wait(self.error, 1e3 * self.traffic.dropped)

        def tail(s: Array) -> Array:
            """Σ_i P(i or more wait ahead) φ^i ψ, where φ is one completion and ψ the tail of one."""
            inverse = np.linalg.inv(s[:, None, None] * np.eye(len(silent)) - silent)
            ahead = self._all_busy @ self.powers.sandwich(seeing, inverse @ completing)
            return np.asarray((ahead * inverse.sum(axis=2)).sum(axis=1))

        positive = self._chance(float((self._all_busy @ seeing).sum()))
        scale = 1 / float(np.abs(silent).max())
        return from_tail(positive, remembering(tail), scale, self.error, 10 + cost / 300)
