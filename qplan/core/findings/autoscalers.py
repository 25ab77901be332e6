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


class WhyMissed(Finding):
    """It is kept even where a search finds nothing feasible."""


class MissedDuring(WhyMissed):
    target: str
    stretch: Stretch
    other_intervals: int


class ShortOfReplicas(WhyMissed):
    """For how long each cause left it short; or, in the long run, for what share of the time."""

    station: str
    causes: dict[Cause, float]
    are_shares: bool


class OnTarget(WhyMissed):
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


class Advice(Finding):
    """What goes with a choice of an autoscaler's settings."""


class PricedByReservation(Advice):
    counts_cores: bool  # or else replicas


class BestFixed(Advice):
    counts: dict[str, int]  # by station; none, if no count up to the maximum meets the targets
    cost: float | None
    cost_of_choice: float
    is_decided: bool = True


class ManifestChange(NamedTuple):
    setting: str
    field: str
    value: str
    owner: str | None = None
    file: str | None = None
    line: int | None = None


class ManifestChanges(Advice):
    changes: list[ManifestChange]
