"""The exact solution when sessions ignore the queue: admission first, then the queue that it feeds."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments, Law
from qplan.models.tokens.exact.admission import Admission
from qplan.models.tokens.exact.joint_chain import JointChain
from qplan.models.tokens.exact.session_sojourn import SessionSojourn
from qplan.models.tokens.exact.solution import TokensSolution
from qplan.models.tokens.exact.tagged_session import TaggedSession
from qplan.models.tokens.system import System
from qplan.queueing.delay import Delay, no_delay
from qplan.queueing.open_queue import OpenQueue, require_phases
from qplan.queueing.passage import TaggedDelay, only_the_mean
from qplan.queueing.solved import SolvedStation

_QUICK_BLOCK = 600  # states in a level, up to which the law of the requests is given unasked
_LARGE_GRID = 3000  # phases of the traffic, above which rarer ones are dropped more boldly
_ROUNDING = 1e-15  # a phase rarer than this is then dropped


class OpenSolution(TokensSolution):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._admission = admission = Admission(system, system.tokens)
        self.admitted, self.refused, self.gave_up = admission.admitted, admission.refused, admission.gave_up
        self.throughput, self.dropped = self.admitted * system.requests_per_session, Estimate(0.0)
        self.sessions, self.line = admission.held, admission.line
        self._queue_method = ""
        # In the classic case the requests are a MAP that feeds a plain queue. Any other needs a `JointChain`.
        self._is_classic = system.station.is_plain and not system.sessions_wait
        self._is_undisturbed = system.station.is_steady and math.isinf(system.station.servers)

    @property
    def line_is_stable(self) -> bool:
        return self._admission.line_is_stable

    @property
    def servers_keep_up(self) -> bool:
        return self._admission.stable

    @property
    def method(self) -> str:
        return self._queue_method or (
            "line for the tokens" if self.system.sessions_wait else "loss system of the tokens"
        )

    @cached_property
    def _phases(self) -> Integers:
        traffic = self._admission.traffic
        is_costly = traffic.known_law is not None and traffic.order > _LARGE_GRID
        if is_costly and self.system.station.servers == 1:  # where waiting is never very rare
            return traffic.likely_phases(_ROUNDING)
        # Every arrival phase is kept. A quiet phase without its way back to a busy one would be a trap.
        order = self._admission.pool.arrivals.order
        compositions = np.unique(traffic.likely_phases() // order)
        return np.asarray((compositions[:, None] * order + np.arange(order)).ravel())

    @cached_property
    def _queue(self) -> OpenQueue:
        station = self.system.station
        if station.servers > 1:  # before the traffic is built, which can take long
            require_phases(station.service, ("service",), "with several servers")
        traffic = self._admission.traffic.restricted(self._phases)
        return OpenQueue(traffic, int(station.servers), station.service, self._admission.pool.process.blamed)

    @cached_property
    def _chain(self) -> JointChain:
        return JointChain.with_unlimited_room(self.system, self._admission.pool.tokens)

    @property
    def _station(self) -> SolvedStation:
        station = self._queue.station if self._is_classic else self._chain.station
        self._queue_method = station.method
        return station

    @property
    def idle_probability(self) -> Estimate:
        return self._station.idle

    @property
    def paced_busy(self) -> Estimate:
        return self._chain.station.mean_up_to(self.system.station.servers)

    def wait_of(self, mark: str) -> Delay:
        station = self.system.station
        return self._station.wait(mark) if station.can_wait else no_delay(station.service.mean)

    def paced_sojourn(self, mark: str) -> TaggedDelay:
        self._queue_method = self._chain.station.method
        return self._chain.paced_sojourn(mark)

    @property
    def requests(self) -> CountLaw:
        if self._is_undisturbed:
            return CountWithMoments(lambda: self._station.present, lambda: self.busy)
        station = self._station
        return self._queue.present if self._is_classic else station.present

    @property
    def token_hold_mean(self) -> Estimate:
        return Estimate.within(self.system.own_time)

    @property
    def has_session_sojourn(self) -> bool:
        lingers_have_phases = all(kind.linger.order or not kind.linger.mean for kind in self.system.sessions)
        return self.system.station.is_steady and (lingers_have_phases or not self._is_undisturbed)

    @cached_property
    def session_sojourn(self) -> Law:
        if not self.system.station.is_steady:
            where, nearest = "with open pacing at a pace that varies", "ask for token_hold_mean"
            return only_the_mean(None, where, nearest, ("sessions",), "session_sojourn")
        return SessionSojourn(self.system, self.wait_of, self._tagged_session)

    def _tagged_session(self) -> TaggedSession:
        if not self._is_classic:
            blamed = ("admission",) if self.system.sessions_wait else ("servers",)
            raise NoExactMethodError(
                "only the mean of session_sojourn is exact with this setting", "use --method simulate", blamed
            )
        return TaggedSession(self.system, self._admission.pool, self._phases, self._queue)

    def requests_by_sessions(self) -> Floats:
        if not self._is_classic:
            return self._chain.requests_by_sessions()
        held = self._admission.pool.held[self._phases]
        return np.asarray(self._queue.geometric.joint() @ (held[:, None] == np.arange(held.max() + 1)))

    def is_cheap(self, metric: Metric) -> bool:
        if self._is_undisturbed and metric.name in ("requests", "idle_probability"):
            return False
        if metric.name == "requests" and self._is_classic:
            return self._queue.block <= _QUICK_BLOCK
        if metric.name == "session_sojourn":
            return self._is_classic and self._queue.block <= _QUICK_BLOCK / 10
        return super().is_cheap(metric)
