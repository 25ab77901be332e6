"""What a log shows of the system that wrote it, and what in it would mislead a plan. Times are in seconds."""

from __future__ import annotations

from qplan.core.findings import Caveat, Finding


class TimesMarkEnds(Finding):
    pass


class ClosedPacing(Finding):
    overlaps: int
    by_chance: float


class ServersShown(Finding):
    """Any number from `fewest` to `most` could be right."""

    servers: int
    fewest: int
    most: int


class NobodyWaited(Finding):
    most_at_once: int


class CpuGiven(Finding):
    cores: float
    use: float
    cpu_time: float  # of one request
    work: float


class SlowdownShown(Finding):
    """As a CPU use, with its range."""

    cores: float
    use: float
    low: float
    high: float


class CpuContradicted(Caveat):
    code = "logged-cpu"
    given: float
    low: float
    high: float


class WhatLimits(Finding):
    """Rates are of requests, in the scenario's unit of time."""

    workers: float
    cores: float
    rate: float
    capacity: float
    cores_full_at: float
    is_the_cores: bool


class WaitingTakenOut(Finding):
    share: float


class NotServed(Finding):
    requests: int
    failures: int


class Sampled(Finding):
    requests: int
    whole: float  # the requests that they stand for


class KeptHours(Finding):
    weekdays: list[int]  # 1 is Monday
    hours: list[int]
    zone: str | None


class Ties(Caveat):
    code = "ties"
    share: float
    tick: float


class Drift(Caveat):
    """The rates in the quietest and the busiest quarter of the log."""

    code = "drift"
    low: float
    high: float


class OverloadedWindows(Caveat):
    code = "overloaded-windows"
    servers: int
    mean_load: float | None
    loads: list[float]  # of each window
    length: float


class SizeMovesWithLoad(Caveat):
    code = "size-moves-with-load"
    load: float
    ratio: float  # of the mean wait at that load, to the one with shuffled service times


class FastClient(Caveat):
    code = "fast-client"
    requests: int
    within: float


class TimeoutMatters(Caveat):
    """The most sessions open at once, under the shortest timeout and under the longest."""

    code = "session-timeout"
    timeouts: tuple[float, float]
    most_open: tuple[int, int]
