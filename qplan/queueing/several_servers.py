"""MAP/M/c through the wait that an arrival would have, in time linear in the number of phases.

The notation is that of `workload`. Also, D has the rates of the phase changes that bring a request, C = Q - D
has the others, and μ is the rate of one server.

While all c servers are busy they work as one of rate cμ. So the wait obeys the equation of `workload`, except
that only arrivals who find c - 1 or more present add to it. With Z_n the row P(more than n present, phase),
those arrivals come at the rates Z_(c-2) D. The balance of the levels below c gives, for n from 0 to c - 2,

    Z_(n-1) D + Z_n (C - (n + 1) μ) + (n + 1) μ Z_(n+1) = 0,    Z_(-1) = x,    Z_(c-1) = r + Z_(c-2) D / (cμ).

This sparse system has phases × (c - 1) unknowns. It is factored once, and makes the flows affine in r. None
of its terms cancel, so a rare wait keeps its digits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import FieldPath, check_limits
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments
from qplan.numerics.pencil import Pencil
from qplan.processes.durations import Duration, exponential
from qplan.queueing.delay import Delay, no_delay
from qplan.queueing.traffic import MarkedTraffic
from qplan.queueing.workload import Workload

MAX_LOWER_STATES = 1_500_000  # phases × servers
MAX_LOWER_FLOPS = 1e11  # states × the smallest cut through them, squared

_RAREST = 1e-150  # a rarer wait counts as none


class SeveralServers(Workload):
    """The service must be exponential, and requests must come one at a time."""

    def __init__(self, traffic: MarkedTraffic, servers: int, service: Duration, blamed: FieldPath) -> None:
        self._servers, self._own_service = servers, service
        phases, levels, rate = traffic.order, servers - 1, 1 / service.mean
        cut = min(phases, levels * traffic.bandwidth)
        sizes = {
            "for phases × servers": (phases * levels, MAX_LOWER_STATES),
            "for states × width²": (phases * levels * cut**2, MAX_LOWER_FLOPS),
        }
        check_limits(
            "the levels with a free server make", sizes, "use fewer phases, or --method simulate", blamed
        )
        leaving = rate * np.arange(1.0, servers)
        upwards = sparse.eye_array(levels, k=1) + sparse.diags_array(
            (np.arange(levels) == levels - 1) * levels / servers
        )
        among_levels = sparse.diags_array(leaving) - sparse.eye_array(levels, k=-1).tocsr() * leaving
        # The states are in order of phase, and then of level.
        system = (
            sparse.kron(sparse.eye_array(phases), among_levels, "csr")
            - sparse.kron(traffic.chain.generator - traffic.events, sparse.eye_array(levels), "csr")
            - sparse.kron(traffic.events, upwards, "csr")
        )
        self._solve_levels = Pencil([system]).factor(np.ones((1, 1)))
        self._events, self._top_rate = traffic.events, leaving[-1]
        self._from_below = self._levels(traffic.chain.law @ traffic.events, 0)[:, -1]
        self._is_too_rare = self._from_below.sum() < _RAREST
        # `_added_flows` is often asked twice for the same r, so it keeps its latest answer.
        self._latest_r: Floats | None = None
        self._latest_flows: Floats = self._from_below
        super().__init__(traffic, exponential(servers * rate), blamed)

    def _levels(self, source: Floats, level: int) -> Floats:
        """Z as a phases × (c - 1) array, when the row `source` enters the balance of this level alone."""
        side = np.zeros((len(source), self._servers - 1))
        side[:, level] = source
        return np.asarray(self._solve_levels(side.ravel())[0].reshape(side.shape))

    def _added_flows(self, r: Floats) -> Floats:
        if self._latest_r is not r:
            self._latest_flows = (self._levels(self._top_rate * r, -1)[:, -1] @ self._events)[None]
            self._latest_r = r
        return self._latest_flows

    def _flows(self, r: Floats) -> Floats:
        return np.asarray(self._from_below @ self._events + self._added_flows(r))

    def _solve(self) -> tuple[Floats, Floats]:
        return (np.zeros(len(self._law)),) * 2 if self._is_too_rare else super()._solve()

    def _wait(self, mark: str) -> Delay:
        truncated_mass = Estimate.negligible(
            1e3 * self._traffic.dropped + (_RAREST if self._is_too_rare else 0.0)
        )
        wait = no_delay(self._service.mean) if self._is_too_rare else super()._wait(mark)
        return replace(
            wait,
            positive=wait.positive + truncated_mass,
            moment=lambda order: (
                wait.moment(order) + truncated_mass * (self._own_service.mean / (1 - self._load)) ** order
            ),
        )

    @property
    def idle(self) -> Estimate:
        """The sum of x - Z_0. The rows x - Z_n obey the system of Z_n, with nothing entering from below."""
        at_the_top = self._law - self._law @ self._events * self._service.mean
        rough, best = (
            self._levels(self._top_rate * (at_the_top - r), -1)[:, 0].sum() for r in (self._rough, self._best)
        )
        size = self._levels(self._top_rate * (np.abs(at_the_top) + np.abs(self._best)), -1)[:, 0].sum()
        error = 2 * abs(best - rough) + (self._rounding + 100 * EPSILON) * size
        idle = Estimate(best, error, floor=1e-9) + Estimate.negligible(1e3 * self._traffic.dropped)
        return idle.clipped(0, 1)

    @property
    def present(self) -> CountLaw:
        whole = super().present
        return CountWithMoments(
            lambda: whole, lambda: self.wait().then(self._own_service).mean() * self._traffic.rate
        )
