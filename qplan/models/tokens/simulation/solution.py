"""The metrics of `tokens`, from the engine's tallies."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, Law
from qplan.core.result import Notice
from qplan.models.collapse import collapse_notices
from qplan.models.overload import overload_remark
from qplan.models.tokens import saturation
from qplan.models.tokens.simulation.layout import TOKENS
from qplan.models.tokens.system import System
from qplan.simulation.blind_spots import BlindSpot, Draws, Slots, clumps_of
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_metrics import MATERIAL, NEVER_WAITS, StationSolution, wait_tail_index
from qplan.simulation.statistics import Sample

_SESSION_LAWS = ("session_sojourn", "session_response", "token_hold")


class SimulatedTokens(StationSolution):
    """`copes` tells whether the line for tokens would be stable with another number of them."""

    telling = (
        "utilization",
        "session_loss",
        "admission_timeout",
        "admission_wait_mean",
        "sessions_mean",
        "sojourn_mean",
    )

    def __init__(
        self,
        system: System,
        source: TaskSource,
        overloaded: bool,
        copes: Callable[[int], bool],
        sample: Sample,
    ) -> None:
        super().__init__(sample, system.station, source, overloaded)
        self._system, self._copes = system, copes
        self._saturated = not source.starts_tasks

    @property
    def stable(self) -> bool:
        return not (self.overloaded or self._saturated)

    @property
    def main(self) -> list[str]:
        if self._saturated:
            return ["token_hold_mean"]
        if not self.stable:
            return super().main
        return [
            *super().main,
            "first_sojourn_mean",
            *["admission_wait_mean"] * (self.is_waiting_common(TOKENS) and self._is_line_material),
        ]

    @property
    def minor(self) -> list[str]:
        return [*super().minor, *["admission_wait_mean"] * (self.stable and self.is_waiting_common(TOKENS))]

    @property
    def _is_line_material(self) -> bool:
        return bool(
            self.total("wait_sum", TOKENS).sum() > MATERIAL * self.total("present_time", TOKENS).sum()
        )

    @property
    def most_present(self) -> float:
        return self._system.most_present

    @property
    def is_bounded(self) -> bool:
        return super().is_bounded or bool(self._system.awaited_requests)

    @property
    def batch_tail_indices(self) -> list[float]:
        return []  # the tokens bound how much of a batch gets in

    @property
    def doubtful_tail_index(self) -> float:
        # Very long sessions may, or may not, be enough to overload the servers while they last.
        return min(kind.requests.tail_index - 1 for kind in self._system.sessions)

    def tail_index(self, law: str) -> float:
        sessions = self._system.sessions
        own = min(
            min(kind.requests.tail_index, kind.gap.tail_index, kind.linger.tail_index) for kind in sessions
        )
        if law == "sessions":
            return math.inf
        if law == "token_hold" and not self._system.awaited_requests:
            return own
        if law in ("session_sojourn", "token_hold"):
            return min(super().tail_index(law), own)
        if law == "session_response":
            return min(self.tail_index("session_sojourn"), self.tail_index("admission_wait"))
        return self._line_tail_index(own) if law == "admission_wait" else super().tail_index(law)

    def _line_tail_index(self, own: float) -> float:
        system, station = self._system, self.station
        if not system.sessions_wait:
            return math.inf
        bounded, patience = math.isfinite(system.line_room), system.line_patience
        indices = [wait_tail_index(own, system.tokens, self.sessions.mean().value, bounded, patience)]
        if system.awaited_requests:
            # A long service holds its token, and its server too where others wait for that.
            slots = min(system.tokens, station.slots)
            busy = self.sessions.mean().value if slots == system.tokens else self.occupancy.value * slots
            indices.append(wait_tail_index(station.service.tail_index, slots, busy, bounded, patience))
        if system.line_can_grow:
            indices += [size.tail_index - 1 for size in self.source.batch_sizes]
        return min(indices)

    def other_blind_spots(self, servers: Slots) -> list[BlindSpot]:
        system, sessions = self._system, float(self._with_token.sum())
        tokens = self.slots_found(
            TOKENS, math.inf if system.admits_all else system.tokens, system.line_patience
        )
        tokens = replace(
            tokens, most_waiting=min(tokens.most_waiting, system.line_room if system.sessions_wait else 0)
        )
        holding = partial(BlindSpot, slots=tokens, lengthens=_SESSION_LAWS)
        spots = clumps_of(system.arrivals, float(self.offered(TOKENS).sum()), tokens)
        kinds = [(kind, sessions * kind.share) for kind in system.sessions]
        between = max(kind.gap.mean for kind in system.sessions) + self.station.service.mean
        spots += [
            holding(tuple(Draws("requests", kind.requests, count) for kind, count in kinds), unit=between),
            holding(tuple(Draws("gap", kind.gap, count * (kind.requests.mean - 1)) for kind, count in kinds)),
            holding(tuple(Draws("linger", kind.linger, count) for kind, count in kinds)),
        ]
        if system.awaited_requests:
            spots.append(
                holding((Draws("service", self.station.service, float(self.total("served").sum())),))
            )
        return spots

    @property
    def _with_token(self) -> Floats:
        return self.total("admitted", TOKENS) - self.total("gave_up", TOKENS)

    @property
    def _without_token(self) -> Floats:
        return self.total("refused", TOKENS) + self.total("gave_up", TOKENS)

    @property
    def _all_get_a_token(self) -> bool:
        system = self._system
        return self._saturated or (system.line_can_grow and not system.loses_requests)

    @property
    def session_loss(self) -> Estimate:
        return (
            Estimate(0.0)
            if self._all_get_a_token
            else self.sample.share(self._without_token, self.offered(TOKENS))
        )

    @property
    def admission_timeout(self) -> Estimate:
        if not (self._system.sessions_wait and self._system.line_patience):
            return Estimate(0.0)
        return self.sample.share(self.total("gave_up", TOKENS), self.offered(TOKENS))

    @property
    def admission_wait_probability(self) -> Estimate:
        if not self._system.sessions_wait:
            return Estimate(0.0)
        return self.sample.share(self.total("waited", TOKENS), self.total("admitted", TOKENS))

    @cached_property
    def admission_wait(self) -> Law:
        if not self._system.sessions_wait:
            return NEVER_WAITS
        hold = self.token_hold
        return self.timer_law(
            "admission wait", rare_length=hold.mean().value + hold.std().value ** 2 / hold.mean().value
        )

    @property
    def request_loss(self) -> Estimate:
        if self._all_get_a_token and not self._system.loses_requests:
            return Estimate(0.0)
        lost = self._without_token + self.total("refused") + self.total("gave_up")
        return self.sample.share(lost, self._without_token + self.offered())

    @cached_property
    def sessions(self) -> Law:
        return self.sample.held_law(TOKENS, self._system.tokens, self.offered(TOKENS))

    @cached_property
    def sojourn(self) -> Law:
        return self.timer_law("first_sojourn", "later_sojourn")

    @cached_property
    def first_sojourn(self) -> Law:
        return self.timer_law("first_sojourn")

    @cached_property
    def later_sojourn(self) -> Law:
        if all(kind.requests.mean == 1 for kind in self._system.sessions):
            return AbsentLaw("no session sends a second request")
        return self.timer_law("later_sojourn")

    @cached_property
    def session_sojourn(self) -> Law:
        return self.timer_law("session_sojourn")

    @cached_property
    def session_response(self) -> Law:
        return self.timer_law("session_response")

    @property
    def session_request_time(self) -> Estimate:
        return self.sample.ratio(self.total("sojourn_sum"), self._with_token)

    @cached_property
    def token_hold(self) -> Law:
        return self.timer_law("token_hold")

    @property
    def arrival_rate(self) -> Estimate:
        if self._saturated:
            return Estimate.within(self._system.arrivals.rate)
        return self.sample.ratio(self.offered(TOKENS), self.total("time"))

    @property
    def arrival_scv(self) -> Estimate:
        return self.sample.estimate(
            lambda n, gaps, squares, _: abs(n * squares / gaps**2 - 1), *self.sample["gaps"].T
        )

    @property
    def arrival_correlation(self) -> Estimate:
        if self.arrival_scv.value < 1e-9:
            return Estimate.undefined("the gaps between sessions do not vary")
        return self.sample.estimate(
            lambda n, gaps, squares, products: (n * products - gaps**2) / (n * squares - gaps**2),
            *self.sample["gaps"].T,
            signed=True,
        )

    def notices(self) -> list[Notice]:
        point, law = (
            saturation.tipping_point(self._system) if self.stable and not self.sample.has_end else (None, "")
        )
        return [] if point is None else collapse_notices(point, self.law(law), law, simulated=True)

    @cached_property
    def _limit(self) -> tuple[dict[str, Any], list[str]]:
        if self._saturated:
            return saturation.line_limit(self._system, self._copes)
        if self.overloaded and not self.station.work_rate_under_backlog:
            return {}, [overload_remark(self.station, self.throughput.value)]
        return {}, []

    def details(self) -> dict[str, Any]:
        keys, _ = self._limit
        return keys

    def remarks(self) -> list[str]:
        _, sentences = self._limit
        return sentences
