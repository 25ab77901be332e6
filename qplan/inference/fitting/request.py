"""What is asked of a fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from qplan.core.errors import InputError, LimitError, QplanError
from qplan.inference.fitting.reference import Reference
from qplan.inference.replay import TrafficOptions
from qplan.io.logs.failures import without_refused_sessions
from qplan.io.logs.log import RequestLog
from qplan.planning.goal import Goal
from qplan.planning.optimize import optimize
from qplan.scenario.evaluation import Question
from qplan.simulation.replay.recursions import peak_sessions

MIN_REQUESTS, MAX_REQUESTS = 100, 2_000_000
MIN_SESSIONS = 10
USUAL_TOLERANCE = 0.25

_ROOM_TO_PILE_UP = 10  # times the log's peak of open sessions


@dataclass(frozen=True)
class FitRequest:
    traffic_options: TrafficOptions
    servers: int
    tokens: int | None
    exact: bool
    budget: float  # seconds
    max_error: float | None
    targets: tuple[str, ...]

    @property
    def tolerance(self) -> float:
        return self.max_error or USUAL_TOLERANCE

    def reference(self, log: RequestLog) -> Reference:
        """Raises if the log has too little, or too much, to fit."""
        log, turned_away = without_refused_sessions(log)
        size = len(log.times)
        if size > MAX_REQUESTS:
            message = f"the log has {size:,} requests, past the limit of {MAX_REQUESTS:,} for a fit"
            raise LimitError(message, "fit the part that matters, with --busiest or --from and --to")
        if size < MIN_REQUESTS or not log.span:
            raise InputError(f"a fit needs at least {MIN_REQUESTS} requests, but has {size}", "use replay")
        recording = self.traffic_options.recording(log)
        if not recording.work:
            raise InputError("every service time is zero", "check --service")
        if recording.sessions and recording.sessions.count < MIN_SESSIONS:
            message = f"a fit needs at least {MIN_SESSIONS} sessions, but has {recording.sessions.count}"
            raise InputError(message, "shorten --session-timeout, or fit plain requests with --session none")
        tokens = self.tokens
        if recording.sessions and tokens is None:
            # With closed pacing, sessions last longer on fewer servers. The tokens must not limit them then.
            tokens = peak_sessions(recording) * (1 if recording.thinks is None else _ROOM_TO_PILE_UP)
        tick = log.resolution / self.traffic_options.scale
        return Reference(
            recording, self.servers, tokens, tick, turned_away / self.traffic_options.scale, self._chosen(log)
        )

    def _chosen(self, log: RequestLog) -> dict[str, int]:
        """The fewest servers and the most tokens that meet the targets in the replay.

        A setting that the targets do not limit is left out.
        """
        if not self.targets:
            return {}
        scenario = self.traffic_options.scenario(log, self.servers, self.tokens).with_targets(self.targets)
        scenario, chosen = scenario.with_settings({"discipline": "fcfs"}), {}
        settings = ["servers"] if log.clients is None else ["servers", "tokens"]
        for setting in settings:
            with suppress(QplanError):  # a target that a replay does not have
                plan = optimize(scenario, Goal(((setting, None),), neighbours=0), Question(defaults=False))
                # Only the first feasible span counts: more tokens, past a count that misses, are met by luck.
                fewest, most = plan.feasible[0] if plan.feasible else (None, None)
                if edge := most if setting == "tokens" else fewest:
                    chosen[setting] = int(edge)
        return chosen
