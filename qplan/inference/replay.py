"""`replay`: a log as the source of a scenario, which is then solved or optimized as any other."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from qplan.core.errors import InputError, QplanError, blaming, quote
from qplan.core.fields.quantities import parse_number, parse_whole
from qplan.core.findings.plans import AllSessionsFit, Headline
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status
from qplan.io.logs.log import RequestLog
from qplan.io.logs.options import LogOptions, seconds
from qplan.io.logs.sessions import session_timeout
from qplan.io.logs.source import LogSource
from qplan.planning.goal import Goal
from qplan.planning.optimize import optimize
from qplan.planning.plan import Plan
from qplan.processes.recording import Recording
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario

MAX_COUNT = 10**9


def count_or_range(value: int | str | range, option: str) -> int | range:
    """`4`, or `1..40` with both ends."""
    with blaming(option):
        if isinstance(value, range):
            value = f"{value.start}..{value.stop - 1}" if value.step == 1 else "a range with a step"
        ends = [parse_whole(end) for end in re.split(r"\.\.|(?<=\d)-", str(value), maxsplit=1)]
        if not 1 <= ends[0] <= ends[-1] <= MAX_COUNT:
            raise InputError(
                f"{quote(value)} is no count from 1 to {MAX_COUNT:,}", "write 4, or a range: 1..40"
            )
    return ends[0] if len(ends) == 1 else range(ends[0], ends[1] + 1)


@dataclass(frozen=True)
class TrafficOptions:
    """How a log's rows become traffic."""

    options: LogOptions
    linger: float
    scale: float
    keep_gaps: bool

    @classmethod
    def of(
        cls, options: LogOptions, linger: str | float, scale: str | float, keep_gaps: bool
    ) -> TrafficOptions:
        with blaming("--scale"):
            factor = parse_number(scale)
            if not 1e-12 <= factor <= 1e12:
                raise InputError(f"must be from 1e-12 to 1e12, but is {quote(scale)}", "2 is twice the load")
        session_timeout(options)  # a fault in it is reported before a long log is read
        return cls(options, seconds(linger, "--linger", zero=True), factor, keep_gaps)

    @property
    def timeout(self) -> float:
        return session_timeout(self.options)

    def source(self, log: RequestLog) -> LogSource:
        return LogSource(
            log,
            self.timeout,
            self.scale,
            self.keep_gaps,
            timeout_is_given=self.options.get("session_timeout") is not None,
            ties_are_settled=self.options.get("ties") is not None,
        )

    def recording(self, log: RequestLog) -> Recording:
        return replace(self.source(log).recording, linger=self.linger)

    def require_sessions(self, log: RequestLog, tokens: object) -> None:
        for option, given in (("--tokens", tokens is not None), ("--linger", self.linger > 0)):
            if given and log.clients is None:
                raise InputError(f"{option} needs sessions", "name the column of clients with --session")

    def scenario(self, log: RequestLog, servers: int, tokens: int | None = None) -> Scenario:
        """The servers work as the logged ones did."""
        arrivals = {
            "type": "log",
            "path": log,
            "scale": self.scale,
            "keep_gaps": self.keep_gaps,
            "session_timeout": None if self.options.get("session_timeout") is None else self.timeout,
            "ties": self.options.get("ties"),
        }
        fields: dict[str, Any] = {
            "name": log.reading.file,
            "model": "queue",
            "arrivals": arrivals,
            "service": {"type": "log"},
            "servers": servers,
            "discipline": log.reading.logged_discipline,
        }
        if log.clients is not None:
            fields |= {
                "model": "tokens",
                "sessions": {"linger": self.linger},
                "tokens": tokens or "unlimited",
            }
        return scenario_of(fields)


def answer(
    scenario: Scenario,
    varied: dict[str, range],
    confidence: float | None,
    question: Question,
    progress: Progress | None,
) -> Result:
    """Solves the scenario; or, if a setting is `varied`, finds the best value in its range."""
    try:
        if not varied:
            return evaluate(scenario, question)
        ((path, values),) = varied.items()
        goal = Goal(((path, (values[0], values[-1])),), confidence=confidence)
        plan = optimize(scenario, goal, question, progress)
    except QplanError as error:
        if error.faults[0].path == ("answer_within",):
            raise InputError(
                "service_level needs the wait that counts as good", "add --answer-within 1s"
            ) from None
        raise
    return _about_tokens(plan) if path == "tokens" else plan


def _about_tokens(plan: Plan) -> Plan:
    stable = [row.point["tokens"] for row in plan.evaluated if row.status is not Status.UNSTABLE]
    plan.details["stable_up_to"] = None if len(stable) == len(plan.evaluated) else max(stable, default=0)
    if plan.optimum and plan.feasible[-1][1] is None and not plan.binding:
        plan.replace_findings(Headline, AllSessionsFit(plan.reported))
    return plan
