"""What is found of a stretch of time: a forecast, a schedule, incidents or a log."""

from __future__ import annotations

from qplan.core.findings import Caveat, Finding


class NoSteadyState(Finding):
    start: str  # steady or periodic


class NeverServed(Caveat):
    code = "never-served"


class Recovery(Finding):
    chance: float
    mean_time: float | None  # None if it never recovers


class RecoveryLevel(Finding):
    usual: float  # the mean number in the system before the first incident


class SometimesNoRecovery(Caveat):
    code = "no-recovery"
    share: float


class RecoveryLevelInDoubt(Caveat):
    code = "recovery-level"
    usual: float


class Shortened(Finding):
    intervals: int


class Replayed(Finding):
    requests: int
    span: float
    sessions: int | None
    servers: float
    tokens: int | None


class ReplayedFlow(Finding):
    flow: str
    requests: int
    span: float


class CoresOverloaded(Caveat):
    code = "overloaded"
    load: float


class LogOverloads(Caveat):
    code = "overloaded"
    load: float


class ChoiceLeftOpen(Caveat):
    """An option of a log was left to its default, and that changes the answer. Times are in seconds."""

    is_in_a_file: bool  # where the options are a scenario's fields


class TiesMatter(ChoiceLeftOpen):
    code = "ties"
    share: float
    waits: tuple[float, float]  # the mean wait as the log is read, and with its ties spread


class StampMatters(ChoiceLeftOpen):
    code = "stamp"
    waits: tuple[float, float]  # the mean wait as the log is read, and if its times mark the ends


class SessionTimeoutAssumed(ChoiceLeftOpen):
    code = "session-timeout"
    timeout: float


class SessionsScaled(ChoiceLeftOpen):
    code = "scaled-sessions"


class Drains(Finding):
    backlog: int
    mean_time: float
    is_a_bound: bool  # from below
