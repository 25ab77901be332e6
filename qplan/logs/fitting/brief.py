"""What is asked of a fit."""

from __future__ import annotations

from dataclasses import dataclass

from qplan.errors import InputError, LimitError
from qplan.logs.fitting.trials import Evidence
from qplan.logs.log import RequestLog
from qplan.logs.replay.system import Shaping

MIN_REQUESTS, MAX_REQUESTS = 100, 2_000_000
MIN_SESSIONS = 10
USUAL_TOLERANCE = 0.25


@dataclass(frozen=True)
class Brief:
    shaping: Shaping
    servers: int
    tokens: int | None
    exact: bool
    budget: float  # seconds
    max_error: float | None
    targets: tuple[str, ...]

    @property
    def tolerance(self) -> float:
        return self.max_error or USUAL_TOLERANCE

    def evidence(self, log: RequestLog) -> Evidence:
        """Raises if the log has too little, or too much, to fit."""
        size = len(log.times)
        if size > MAX_REQUESTS:
            message = f"the log has {size:,} requests, past the limit of {MAX_REQUESTS:,} for a fit"
            raise LimitError(message, "fit the part that matters, with --busiest or --from and --to")
        if size < MIN_REQUESTS or not log.span:
            raise InputError(f"a fit needs at least {MIN_REQUESTS} requests, but has {size}", "use replay")
        traffic = self.shaping.traffic(log)
        if not traffic.work:
            raise InputError("every service time is zero", "check --service")
        if traffic.sessions and traffic.sessions.count < MIN_SESSIONS:
            message = f"a fit needs at least {MIN_SESSIONS} sessions, but has {traffic.sessions.count}"
            raise InputError(message, "shorten --session-timeout, or fit plain requests with --session none")
        tokens = self.tokens or (traffic.peak_sessions if traffic.sessions else None)
        tick = log.resolution / self.shaping.scale
        return Evidence(traffic, self.servers, tokens, tick, log.turned_away / self.shaping.scale)
