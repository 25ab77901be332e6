"""A replay through plain servers: first come, first served, with unlimited room and patient requests."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.core.metrics.solution import Solution
from qplan.engine.rules import SAME_INSTANT
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.processes.station import Station
from qplan.simulation.replay.observed import Covering, Observed, gap_correlation, gap_variability
from qplan.simulation.replay.recursions import idle_time, served

METHOD = "replay of the log"


def is_plain(station: Station) -> bool:
    return station.is_plain and not station.loses_requests and isinstance(station.service, Logged)


class PlainReplay(Solution):
    """Starts empty. Rates and shares of time are over the span from the first request to the last."""

    loss = time_congestion = abandonment = Estimate(0.0)

    def __init__(
        self, recording: Recording, servers: int, tokens: int | None = None, good_wait: float = 0.0
    ) -> None:
        self._recording, self._servers, self._good_wait = recording, servers, good_wait
        self._rows, self._times, self._waits, self._span = served(recording, servers, tokens)
        self._span = self._span or math.ulp(1.0)
        self._service = recording.service[self._rows]

    @property
    def method(self) -> str:
        return METHOD

    @cached_property
    def _sojourns(self) -> Floats:
        return self._waits + self._service

    @cached_property
    def utilization(self) -> Estimate:
        return Estimate(float(self._service.sum()) / (self._servers * self._span))

    @property
    def occupancy(self) -> Estimate:
        """Unlike `utilization`, it leaves out the work that is done after the log ends."""
        done = np.clip(self._span - (self._times + self._waits), 0, self._service)
        return Estimate(float(done.sum()) / (self._servers * self._span))

    @property
    def throughput(self) -> Estimate:
        return Estimate(len(self._times) / self._span)

    @property
    def wait_probability(self) -> Estimate:
        return Estimate(np.count_nonzero(self._waits) / len(self._waits))

    @property
    def service_level(self) -> Estimate:
        rounding = SAME_INSTANT * (self._times + self._waits)
        return Estimate(float(np.mean(self._waits <= self._good_wait + rounding)))

    @property
    def wait(self) -> Law:
        return Observed(self._waits)

    @property
    def sojourn(self) -> Law:
        return Observed(self._sojourns)

    @cached_property
    def requests(self) -> Law:
        return Covering(self._times, self._sojourns, self._span)

    @property
    def idle_probability(self) -> Estimate:
        return Estimate(idle_time(self._times, self._sojourns, self._span) / self._span)


class PlainSessionReplay(PlainReplay):
    """A session is admitted or turned away whole."""

    def __init__(
        self, recording: Recording, servers: int, tokens: int | None, good_wait: float = 0.0
    ) -> None:
        super().__init__(recording, servers, tokens, good_wait)
        assert recording.sessions is not None
        self._sessions = recording.sessions
        self._is_first = recording.sessions.is_first[self._rows]
        self._let_in = int(np.count_nonzero(self._is_first))

    @cached_property
    def _offered_starts(self) -> Floats:
        return self._recording.times[self._sessions.is_first]

    @cached_property
    def _ends(self) -> tuple[Floats, Floats, Floats]:
        """Of each admitted session: its start, when its token is back, and when its last request has left."""
        lasts = np.full(self._sessions.count, -1)
        # A session's later requests overwrite its earlier ones, which leaves the last.
        lasts[self._sessions.number[self._rows]] = np.arange(len(self._times))
        let_in = lasts >= 0
        lasts = lasts[let_in]
        sent, left = self._times[lasts], self._times[lasts] + self._sojourns[lasts]
        let_go = sent if self._recording.thinks is None else left
        lingers = np.broadcast_to(self._recording.linger, let_in.shape)[let_in]
        return self._times[self._is_first], let_go + lingers, left

    @property
    def session_loss(self) -> Estimate:
        return Estimate((self._sessions.count - self._let_in) / self._sessions.count)

    @property
    def request_loss(self) -> Estimate:
        turned_away = self._sessions.count - self._let_in
        return Estimate(turned_away / (turned_away + len(self._times)))

    @cached_property
    def sessions(self) -> Law:
        starts, returned, _ = self._ends
        return Covering(starts, returned - starts, self._span)

    @cached_property
    def first_sojourn(self) -> Law:
        return Observed(self._sojourns[self._is_first])

    @cached_property
    def later_sojourn(self) -> Law:
        if self._is_first.all():
            return AbsentLaw("no admitted session has a second request")
        return Observed(self._sojourns[~self._is_first])

    @cached_property
    def session_sojourn(self) -> Law:
        starts, returned, left = self._ends
        return Observed(np.maximum(returned, left) - starts)

    @property
    def session_request_time(self) -> Estimate:
        return Estimate(float(self._sojourns.sum()) / self._let_in)

    @property
    def token_hold(self) -> Law:
        starts, returned, _ = self._ends
        return Observed(returned - starts)

    @property
    def arrival_rate(self) -> Estimate:
        return Estimate(self._sessions.count / self._span)

    @property
    def arrival_scv(self) -> Estimate:
        return gap_variability(self._offered_starts)

    @property
    def arrival_correlation(self) -> Estimate:
        return gap_correlation(self._offered_starts)
