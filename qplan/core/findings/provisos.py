"""What must be so for an answer to hold, where a log leaves that open."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.findings import Caveat, Finding

SAME_LOAD = 1.005  # a factor that rounding explains


class Unmeasured(NamedTuple):
    """A station whose capacity is unknown."""

    name: str
    unknown: list[str]  # of workers, cores and cpu
    growth: float  # times the load that was traced
    work: float  # the mean number of visits that are at its own work


class Proviso(Finding):
    """It is worded as a clause."""


class NoHiddenBursts(Proviso):
    pass


class CpuWasUnder(Proviso):
    share: float  # 0 if even a little CPU time breaks a target


class CoresCanTake(Proviso):
    growth: float  # times the load that was logged


class StationsCanTake(Proviso):
    stations: list[Unmeasured]  # the first is the one to measure first


class PastTheTraces(Caveat):
    code = "unknown-capacity"
    stations: list[Unmeasured]


class ShortOfTheTraces(Caveat):
    code = "fitted"
    share: float


class CpuAsTaken(Proviso):
    share: float
    possible: float  # a higher use, which the log leaves open


class ServersAsTaken(Proviso):
    servers: int
    possible: int


class CoresDescribeIt(Proviso):
    error: float  # with which a replay on them gives back the log


class GivesBackTheLog(Finding):
    """The errors of a replay of the logged setting, on the cores as they were read."""

    mean: float
    p99: float


class OnlyIf(Finding):
    """With `is_a_choice`, it goes into the headline."""

    proviso: Proviso
    is_a_choice: bool


class Otherwise(Finding):
    """The choice under the other reading of the log."""

    headline: Finding


class HowToSettle(Finding):
    proviso: Proviso
    is_in_a_file: bool
