"""The metrics of `tokens`, from the engine's tallies."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from qplan.core.arrays import Floats
from qplan.core.findings import Finding
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.models.collapse import collapsed_mode
from qplan.models.one_station import MATERIAL, SERVERS, OneStationSolution
from qplan.models.overload import overload_remedy
from qplan.models.tokens import saturation
from qplan.models.tokens.system import System
from qplan.simulation.blind_spots import BlindSpot, Draws, Slots, clumps_of
from qplan.simulation.readings import NEVER_WAITS, ZERO, Pool, StationFacts, StationReadings
from qplan.simulation.replay.observed import gap_correlation, gap_variability
from qplan.simulation.statistics import Sample

TOKENS = 1  # the station of tokens, in the layout
_SESSION_LAWS = ("session_sojourn", "session_response", "token_hold")


class SimulatedTokens(OneStationSolution):
    """Where the line for tokens grows without end, `copes` tells whether another number would keep up."""

    sojourn_timers = ("first_sojourn", "later_sojourn")
    display_columns = (
        "utilization",
        "session_loss",
        "admission_timeout",
        "admission_wait_mean",
        "sessions_mean",
        "sojourn_mean",
    )

    def __init__(
        self, system: System, overloaded: bool, copes: Callable[[int], bool] | None, sample: Sample
    ) -> None:
        super().__init__(sample, system.arrivals, system.station, system.most_present, overloaded)
        self._system, self._copes, self._saturated = system, copes, copes is not None
        count = math.inf if system.admits_all else system.tokens
        self._pool = Pool(
            TOKENS, count, system.line_room if system.sessions_wait else 0, system.line_patience
        )
        self._tokens = StationReadings(
            sample, StationFacts("admission", self._pool, can_wait=system.sessions_wait)
        )

    @property
    def stable(self) -> bool:
        return not (self.overloaded or self._saturated)

    @property
    def main(self) -> list[str]:
        if self._saturated:
            return ["token_hold_mean"]
        if not self.stable:
            return super().main
        names, tokens = [*super().main, "first_sojourn_mean"], self._tokens
        is_material = tokens.at_door("wait_sum").sum() > MATERIAL * tokens.at_door("present_time").sum()
        return [*names, "admission_wait_mean"] if is_material and tokens.is_waiting_common else names

    @property
    def minor(self) -> list[str]:
        is_common = self.stable and self._tokens.is_waiting_common
        return [*super().minor, "admission_wait_mean"] if is_common else super().minor

    def is_cheap(self, metric: Metric) -> bool:
        """The statistics of the gaps between arrivals mean little if the load varies."""
        if metric.name in ("arrival_scv", "arrival_correlation"):
            return self.has_log or not self.sample.has_end
        return metric.name != "service_level" or self._system.answer_within is not None

    # Heavy tails and blind spots

    @property
    def is_bounded(self) -> bool:
        return super().is_bounded or bool(self._system.awaited_requests)

    @property
    def batch_tail_index(self) -> float:
        """Tokens bound how much of a batch gets in."""
        return super().batch_tail_index if self._system.admits_all else math.inf

    def tail_index_of(self, law: str) -> float:
        sessions = self._system.sessions
        own = min(each.tail_index for kind in sessions for each in (kind.requests, kind.gap, kind.linger))
        if law == "sessions":
            return math.inf
        if law == "token_hold" and not self._system.awaited_requests:
            return own
        if law in ("session_sojourn", "token_hold"):
            return min(super().tail_index_of(law), own)
        if law == "session_response":
            return min(self.tail_index_of("session_sojourn"), self._line_tail_index(own))
        return self._line_tail_index(own) if law == "admission_wait" else super().tail_index_of(law)

    def _line_tail_index(self, own: float) -> float:
        system, tokens = self._system, self._pool
        if not system.sessions_wait:
            return math.inf
        is_bounded = math.isfinite(system.line_room)
        indices = [self.wait_tail_index(tokens, own, is_bounded)]
        if system.awaited_requests:
            # A long service holds its token, and its server too where others wait for that.
            servers = replace(self.known.servers, count=self.station.slots, patience=tokens.patience)
            held = tokens if system.tokens <= self.station.slots else servers
            indices.append(self.wait_tail_index(held, self.station.service.tail_index, is_bounded))
        if system.line_can_grow:
            indices.append(super().batch_tail_index - 1)
        return min(indices)

    def blind_spots_of_senders(self, servers: Slots) -> list[BlindSpot]:
        system, sessions = self._system, float(self._with_token.sum())
        if system.sessions[0].logged:
            return []
        # A long session bears on the whole response time, through the load that it brings.
        tokens = replace(self._tokens.slots(self._pool), waiting_share=1.0)
        holding = partial(BlindSpot, slots=tokens, lengthens=_SESSION_LAWS)
        spots = clumps_of(
            system.arrivals, float(self._tokens.offered.sum()), servers if system.admits_all else tokens
        )
        kinds = [(kind, sessions * kind.share) for kind in system.sessions]
        between = max(kind.gap.mean for kind in system.sessions) + self.station.service.mean
        spots += [
            holding(tuple(Draws("requests", kind.requests, count) for kind, count in kinds), unit=between),
            holding(tuple(Draws("gap", kind.gap, count * (kind.requests.mean - 1)) for kind, count in kinds)),
            holding(tuple(Draws("linger", kind.linger, count) for kind, count in kinds)),
        ]
        if system.awaited_requests:
            spots.append(
                holding((Draws("service", self.station.service, float(self.at_door("served").sum())),))
            )
        return spots

    def estimate(self, metric: Metric) -> Estimate:
        if metric.name == "session_request_time":  # it is a sum of response times, and has their tail
            usual = super().estimate(replace(metric, name="sojourn_mean", law="sojourn", statistic="mean"))
            if math.isinf(usual.value):
                return usual
        return super().estimate(metric)

    # Sessions

    @property
    def _with_token(self) -> Floats:
        return self._tokens.let_in - self._tokens.at_door("gave_up")

    @property
    def _without_token(self) -> Floats:
        return self._tokens.offered - self._with_token

    @property
    def _all_get_a_token(self) -> bool:
        return self._saturated or (self._system.line_can_grow and not self._system.loses_requests)

    @property
    def session_loss(self) -> Estimate:
        return ZERO if self._all_get_a_token else self.sample.share(self._without_token, self._tokens.offered)

    @property
    def admission_timeout(self) -> Estimate:
        if not (self._system.sessions_wait and self._system.line_patience):
            return ZERO
        return self.sample.share(self._tokens.at_door("gave_up"), self._tokens.offered)

    @property
    def admission_wait_probability(self) -> Estimate:
        return self._tokens.wait_probability

    @cached_property
    def admission_wait(self) -> Law:
        if not self._system.sessions_wait:
            return NEVER_WAITS
        mean, deviation = self.token_hold.mean().value, self.token_hold.std().value
        return self.sample.timer_law(["admission wait"], rare_length=mean + deviation**2 / mean)

    @cached_property
    def sessions(self) -> Law:
        return self.sample.held_law(TOKENS, self._system.tokens, self._tokens.offered)

    @cached_property
    def session_sojourn(self) -> Law:
        return self.sample.timer_law(["session_sojourn"])

    @cached_property
    def session_response(self) -> Law:
        return self.sample.timer_law(["session_response"])

    @property
    def session_request_time(self) -> Estimate:
        return self.sample.ratio(self.at_door("sojourn_sum"), self._with_token)

    @cached_property
    def token_hold(self) -> Law:
        return self.sample.timer_law(["token_hold"])

    # Requests

    @property
    def request_loss(self) -> Estimate:
        if self._all_get_a_token and not self._system.loses_requests:
            return ZERO
        lost = self._without_token + self.at_door("refused") + self.at_door("gave_up")
        return self.sample.share(lost, self._without_token + self.offered)

    @property
    def service_level(self) -> Estimate:
        self._system.require_answer_within()
        return self.share_in_time

    @property
    def idle_probability(self) -> Estimate:
        """A session is one chance to find the system idle, however many requests it has."""
        return self.sample.share(self.sample.idle_time(SERVERS), self.time, self._tokens.offered)

    @cached_property
    def first_sojourn(self) -> Law:
        return self.sample.timer_law(["first_sojourn"])

    @cached_property
    def later_sojourn(self) -> Law:
        if all(kind.requests.mean == 1 for kind in self._system.sessions):
            return AbsentLaw("no session sends a second request")
        return self.sample.timer_law(["later_sojourn"])

    # Arrivals

    @property
    def arrival_rate(self) -> Estimate:
        if self._saturated:
            return Estimate.within(self._system.arrivals.rate)
        return self.sample.ratio(self._tokens.offered, self.time)

    @property
    def _logged_starts(self) -> Floats:
        assert self.arrivals.logged
        own = self._system.sessions[0].logged
        return (
            own.times[own.sessions.is_first] if own and own.sessions else self.arrivals.logged.recording.times
        )

    @property
    def arrival_scv(self) -> Estimate:
        if self.has_log:
            return gap_variability(self._logged_starts)
        return self.sample.estimate(
            lambda n, gaps, squares, _: abs(n * squares / gaps**2 - 1), *self.sample["gaps"].T
        )

    @property
    def arrival_correlation(self) -> Estimate:
        if self.has_log:
            return gap_correlation(self._logged_starts)
        if self.arrival_scv.value < 1e-9:
            return Estimate.undefined("the gaps between sessions do not vary")
        return self.sample.estimate(
            lambda n, gaps, squares, products: (n * products - gaps**2) / (n * squares - gaps**2),
            *self.sample["gaps"].T,
            signed=True,
        )

    def caveats(self) -> list[Finding]:
        if not self.stable or self.sample.has_end or self.has_log:
            return []
        point, law = saturation.tipping_point(self._system)
        return [] if point is None else collapsed_mode(point, self.law(law), law, simulated=True)

    @cached_property
    def _limit(self) -> tuple[dict[str, Any], list[Finding]]:
        if self._copes:
            return saturation.line_limit(self._system, self._copes)
        if self.overloaded and not self.station.work_rate_under_backlog:
            return {}, [overload_remedy(self.station, self.throughput.value)]
        return {}, []

    def details(self) -> dict[str, Any]:
        keys, _ = self._limit
        return keys

    def findings(self) -> list[Finding]:
        _, findings = self._limit
        return findings
