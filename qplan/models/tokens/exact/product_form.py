"""Sessions that wait for their replies, where the means do not depend on the laws' shapes. O(tokens).

With K tokens, Poisson arrivals and no line for tokens, n requests at the servers and m sessions elsewhere
have the weight a(n) b(m) of `saturation.py`, for n + m ≤ K. Under an endless line the weights are the same,
for n + m = K. `_at_servers` is log a, and `_elsewhere` is log b, each of length K + 1.

By the arrival theorem, a request finds the system as it would be with one token fewer (Reiser and Lavenberg,
"Mean-Value Analysis of Closed Multichain Queuing Networks", 1980).
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import LimitError, NoExactMethodError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments, TabulatedCount
from qplan.models.tokens.exact.joint_chain import JointChain, checked_size
from qplan.models.tokens.exact.solution import TokensSolution
from qplan.models.tokens.saturation import log_factors
from qplan.models.tokens.system import System
from qplan.numerics.log_convolution import log_convolve
from qplan.numerics.log_laws import log_sum, significant_ratios
from qplan.queueing.delay import Delay
from qplan.queueing.erlang import counts_up_to, poisson_reach
from qplan.queueing.line import Line
from qplan.queueing.matrix_geometric import MAX_JOINT_ENTRIES
from qplan.queueing.passage import TaggedDelay


def _tokens_that_matter(system: System) -> int:
    """More than these are held so seldom that the chance underflows."""
    station, rate = system.station, system.arrivals.rate
    work = rate * system.awaited_requests * station.service.mean
    harmless_from = min(station.harmless_from, system.tokens)
    at_servers = len(
        significant_ratios(lambda n: np.log(work / station.work_rate(n)), system.tokens, harmless_from)
    )
    elsewhere = poisson_reach(rate * system.own_time) if system.own_time else 0
    return len(counts_up_to(min(system.tokens, at_servers + elsewhere), ("tokens",)))


class ProductFormSolution(TokensSolution):
    """`saturated` says that the line for tokens grows without end."""

    def __init__(self, system: System, saturated: bool = False) -> None:
        super().__init__(system)
        self._saturated = saturated
        self._tokens = system.tokens if saturated else _tokens_that_matter(system)
        self._at_servers, self._elsewhere = log_factors(system, self._tokens)
        # [k] is the log of the total weight of the sessions elsewhere, when k tokens are left for them.
        self._rest = self._elsewhere if saturated else np.logaddexp.accumulate(self._elsewhere)
        logs = self._at_servers + self._rest[::-1]
        self._log_total = log_sum(logs)
        self._error = EPSILON * (8 + math.sqrt(self._tokens)) * (50 + abs(self._log_total))
        self._masses = np.exp(logs - self._log_total)
        self._found = np.exp(self._at_servers[:-1] + self._rest[-2::-1] - self._log_total)
        self.admitted = Estimate.within(self.arrivals.rate * self._found.sum(), self._error)
        none_free = math.exp(log_sum(self._at_servers + self._elsewhere[::-1]) - self._log_total)
        self.refused = (
            Estimate(0.0) if saturated else Estimate.within(self.arrivals.rate * none_free, 20 * self._error)
        )
        self.throughput, self.dropped = self.admitted * system.requests_per_session, Estimate(0.0)
        self.sessions = CountWithMoments(
            self._held, lambda: self.requests.mean() + self.admitted * system.own_time
        )

    @property
    def method(self) -> str:
        return "product form"

    @property
    def line_is_stable(self) -> bool:
        return not self._saturated

    def _held(self) -> CountLaw:
        if self._saturated:
            return TabulatedCount(1.0 * (np.arange(self._tokens + 1) == self._tokens), 0.0)
        logs = log_convolve(self._at_servers, self._elsewhere)[: self._tokens + 1]
        return TabulatedCount(np.exp(logs - self._log_total), self._error)

    @cached_property
    def requests(self) -> CountLaw:
        return TabulatedCount(self._masses, self._error)

    def requests_by_sessions(self) -> Floats:
        rows, columns = (
            len(np.trim_zeros(law.probabilities() * (law.probabilities() > 1e-18), "b"))
            for law in (self.requests, self.sessions)
        )
        if rows * columns > MAX_JOINT_ENTRIES:
            message = f"the joint law has more than the limit of {MAX_JOINT_ENTRIES:,} entries"
            raise LimitError(message, "ask for percentiles instead")
        elsewhere = np.arange(columns) - np.arange(rows)[:, None]
        logs = self._at_servers[:rows, None] + self._elsewhere[np.abs(elsewhere)] - self._log_total
        return np.exp(np.where(elsewhere >= 0, logs, -np.inf))

    @property
    def idle_probability(self) -> Estimate:
        return Estimate.within(self._masses[0], self._error)

    @property
    def paced_busy(self) -> Estimate:
        busy = np.minimum(np.arange(self._tokens + 1), self.system.station.servers)
        return Estimate.within(float(self._masses @ busy), self._error)

    @cached_property
    def _wait(self) -> Delay:
        station = self.system.station
        slots = int(min(station.slots, self._tokens))
        rate = station.work_rate(np.array([[float(slots)]])) / station.service.mean
        return Line(self._found[slots:, None] / self._found.sum(), -rate, rate).wait(2 * self._error)

    def wait_of(self, mark: str) -> Delay:
        return self._wait

    @cached_property
    def _chain(self) -> JointChain:
        return JointChain(self.system, self._tokens, self._tokens)

    def paced_sojourn(self, mark: str) -> TaggedDelay:
        """The mean sojourn is the same for every mark. The whole law needs the `JointChain`."""
        try:
            states: float = checked_size(self.system, self._tokens, self._tokens)
        except NoExactMethodError:
            states = math.inf
        return TaggedDelay(lambda: self._chain.follow(mark), states, self.requests.mean() / self.throughput)
