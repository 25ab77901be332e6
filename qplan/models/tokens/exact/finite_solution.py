"""The exact solution when the queue feeds back on the sessions: closed pacing, or a finite room."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, Law, TabulatedCount
from qplan.models.tokens.exact.joint_chain import JointChain, check_exact
from qplan.models.tokens.exact.solution import TokensSolution
from qplan.models.tokens.saturation import copes, has_formula
from qplan.models.tokens.system import System
from qplan.queueing.delay import Delay
from qplan.queueing.passage import TaggedDelay, only_the_mean


class FiniteSolution(TokensSolution):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        check_exact(system)  # a system that passes has a finite bound on the requests present
        self._chain = JointChain(
            system, system.tokens, int(min(system.station.capacity, system.most_present))
        )
        self._station, self.line = self._chain.station, self._chain.line
        self.admitted, self.refused, self.gave_up = self.line.admitted, self.line.refused, self.line.gave_up
        self.throughput = self._station.admitted()
        self.dropped = self._chain.dropped if system.loses_requests else Estimate(0.0)
        self.sessions = TabulatedCount(
            self.requests_by_sessions().sum(axis=0), self._station.error, self._station.truncated_mass
        )

    @property
    def method(self) -> str:
        return self._station.method

    @property
    def line_is_stable(self) -> bool:
        return self._chain.line.stable

    @property
    def paced_busy(self) -> Estimate:
        return self._station.mean_up_to(self.system.station.servers)

    @property
    def idle_probability(self) -> Estimate:
        return self._station.idle

    def wait_of(self, mark: str) -> Delay:
        return self._station.wait(mark)

    def paced_sojourn(self, mark: str) -> TaggedDelay:
        return self._chain.paced_sojourn(mark)

    @property
    def requests(self) -> CountLaw:
        return self._station.present

    def requests_by_sessions(self) -> Floats:
        return self._chain.requests_by_sessions()

    @cached_property
    def session_sojourn(self) -> Law:
        if self.system.is_closed:
            return super().session_sojourn
        return only_the_mean(
            None, "with this setting", "ask for token_hold_mean", ("waiting_room",), "session_sojourn"
        )

    @property
    def has_session_sojourn(self) -> bool:
        return self.system.is_closed

    def copes_with(self, tokens: int) -> bool:
        other = replace(self.system, tokens=tokens)
        return copes(other) if has_formula(other) else FiniteSolution(other).line_is_stable
