"""What autoscalers did: why they fell short, how they swung, and what a choice of their settings means."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple

from qplan.core.findings import Caveat, Finding
from qplan.core.result import Clock


class Cause(StrEnum):
    """Why a station had fewer replicas than its load asked for."""

    LAG = "lag"
    STARTING = "starting"
    HIDDEN = "hidden"
    POLICY = "policy"
    MAXIMUM = "maximum"
    AT_ZERO = "at_zero"
    OUTAGE = "outage"


class Stretch(NamedTuple):
    start: float
    end: float
    clock: Clock | None


class Scaled(Finding):
    station: str
    mean: float
    peak: float | None
    hours: float | None


class MissedDuring(Finding):
    target: str
    stretch: Stretch
    other_intervals: int


class ShortOfReplicas(Finding):
    """For how long each cause left it short; or, in the long run, for what share of the time."""

    station: str
    causes: dict[Cause, float]
    are_shares: bool


class OnTarget(Finding):
    """It had the replicas that it aimed at, and a target was missed all the same."""

    station: str


class Swinging(Finding):
    station: str
    low: float
    high: float
    period: float


class InstantStartup(Caveat):
    code = "startup"
    station: str
