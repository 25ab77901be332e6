"""The fields of the `tokens` model, and what it knows about its settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from qplan.errors import InputError
from qplan.fields.spec import Context, Reader
from qplan.fields.types import Natural, Quantity, Share, WholeOrUnlimited
from qplan.metrics.catalog import Catalog
from qplan.metrics.solution import Solution
from qplan.models.base import Model
from qplan.models.levers import Lever
from qplan.models.tokens.metrics import METRICS
from qplan.models.tokens.sessions import SessionsField
from qplan.processes.arrival_fields import ArrivalsField
from qplan.processes.duration_fields import DurationField
from qplan.result import Unit

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator

# Deviations are left out: they have no known order.
_CONGESTION = ("*_mean", "*_p[0-9]*", "session_request_time")
_LOSSES = ("session_loss", "request_loss")
_ADMISSION = (*_LOSSES, "throughput", "utilization", "idle_probability", "sessions_*")
_SHOWN = ("throughput", "session_loss", "utilization", "sojourn_mean")

NO_LIMIT = 10**18

_TOKENS = Quantity(Unit.COUNT, low=1, whole=True, unlimited=True)


def _read_tokens(value: object, context: Context) -> int:
    return int(_TOKENS.read(value, context) or NO_LIMIT)


class Tokens(Model):
    arrivals: ArrivalsField = Field(description="How sessions arrive.")
    sessions: SessionsField = Field(description="What a session does.")
    service: DurationField = Field(description="The time to serve one request.")
    tokens: Annotated[int, Reader(_read_tokens, _TOKENS.schema)] = Field(
        description="How many sessions may be active at once."
    )
    servers: Natural = Field(1, description="Servers that share one first-come, first-served line.")
    waiting_room: WholeOrUnlimited = Field(None, description="Places in that line; by default unlimited.")
    abort_on_loss: Share = Field(0.0, description="The chance that a lost request ends its session at once.")
    patience: DurationField | None = Field(
        None, description="How long a request waits before it gives up and counts as lost. Simulated."
    )

    metrics: ClassVar[Catalog] = METRICS

    @property
    def decision(self) -> str:
        return "tokens"

    def check(self, context: Context) -> None:
        if self.arrivals.finite_source:
            hint = "use poisson arrivals; or the queue model, which takes finite sources"
            raise InputError("sessions cannot come from a finite source", hint, ("arrivals",))

        if self.admits_all and not self.is_open and not self.loses_requests:
            raise InputError("closed pacing needs a limit", "give a number, or a waiting_room", ("tokens",))

    @property
    def admits_all(self) -> bool:
        return self.tokens >= NO_LIMIT

    @property
    def requests_per_session(self) -> float:
        return sum(kind.share * kind.requests.mean for kind in self.sessions)

    @property
    def own_time(self) -> float:
        """The mean time that a token is held, not counting any wait for replies."""
        return sum(kind.share * kind.own_time for kind in self.sessions)

    @property
    def loses_requests(self) -> bool:
        return self.waiting_room is not None or self.patience is not None

    @property
    def is_open(self) -> bool:
        """Whether sessions ignore the queue. Only then can it grow without end."""
        return not self.loses_requests and not any(kind.closed for kind in self.sessions)

    @property
    def can_overload(self) -> bool:
        return self.is_open

    def load_of(self, admitted_rate: float) -> float:
        return admitted_rate * self.requests_per_session * self.service.mean / self.servers

    def solve(self) -> Solution:
        if self.is_open:
            from qplan.models.tokens.open_solution import OpenSolution

            return OpenSolution(self)
        from qplan.models.tokens.finite_solution import FiniteSolution

        return FiniteSolution(self)

    def simulator(self) -> Simulator:
        from qplan.models.tokens.simulator import tokens_simulator

        return tokens_simulator(self)

    def levers(self) -> Mapping[str, Lever]:
        admission_fixed = (*_LOSSES, "throughput", "sessions_*", "token_hold_mean") if self.is_open else ()
        admitted = min(self.arrivals.rate, self.tokens / (self.own_time or 1e-300))
        traffic = Lever(
            "",
            "most",
            flat=("token_hold_mean",) if self.is_open else (),
            falls=("idle_probability",),
            rises=(*_LOSSES, "utilization", "throughput", "arrival_rate", *_CONGESTION),
            shown=_SHOWN,
        )
        slowness = Lever(
            "",
            "most",
            flat=("arrival_*", *admission_fixed),
            falls=("idle_probability", "throughput"),
            rises=("utilization", *_LOSSES, *_CONGESTION),
            shown=_SHOWN,
        )
        return {
            "tokens": self._tokens_lever(),
            "servers": Lever(
                "server",
                "least",
                flat=("arrival_*", *admission_fixed),
                falls=("utilization", *_LOSSES, *(() if self.loses_requests else _CONGESTION)),
                rises=("throughput", "idle_probability"),
                proved=("utilization",) if self.is_open else (),
                start=self.load_of(admitted) * self.servers,
                high=self.tokens if all(kind.closed for kind in self.sessions) else None,
                shown=_SHOWN,
            ),
            "waiting_room": Lever(
                "waiting place",
                "least",
                flat=("arrival_*",),
                falls=("request_loss", "idle_probability"),
                rises=(
                    "throughput",
                    "utilization",
                    "*sojourn_mean",
                    "*sojourn_p[0-9]*",
                    "wait_mean",
                    "wait_p*",
                ),
                shown=("throughput", "request_loss", "sojourn_mean"),
            ),
            "arrivals.scale": traffic,
            "arrivals.rate": traffic,
            "service.mean": slowness,
            "service.value": slowness,
            "service.*rate": slowness.reversed(),
        }

    def _tokens_lever(self) -> Lever:
        if self.loses_requests:
            # More sessions can crowd each other out, so nothing is known to move one way.
            return Lever("token", "most", maximizes="throughput", shown=_SHOWN)
        saturates = not self.is_open and self.load_of(self.arrivals.rate) >= 1
        return Lever(
            "token",
            "most",
            flat=("arrival_*", *(("token_hold_mean",) if self.is_open else ())),
            falls=(*_LOSSES, "idle_probability"),
            rises=("throughput", "utilization", *_CONGESTION),
            proved=_ADMISSION if self.is_open else (),
            start=min(self.arrivals.rate * self.own_time, self.own_time / self.load_of(1.0)),
            enough="utilization >= 99%" if saturates else "session_loss <= 1e-6",
            when_enough="The servers cannot keep up with all sessions" if saturates else "No limit is needed",
            shown=_SHOWN,
        )

    def stability_limit(self, path: str) -> tuple[dict[str, Any], list[str]]:
        from qplan.models.tokens.admission import stability_limit

        return stability_limit(self) if path == "tokens" else ({}, [])

    def assumptions(self) -> list[str]:
        closed = [kind.closed for kind in self.sessions]
        return [
            "A session that finds no token is turned away, and does not try again.",
            "Requests are served first come, first served, and their service times are independent.",
            *(
                ["With open pacing, a session sends its next request without waiting."]
                if not all(closed)
                else []
            ),
            *(["With closed pacing, a session waits for each reply."] if any(closed) else []),
            "The figures are long-run averages.",
        ]


MODEL = Tokens
