"""How well a scenario gives its measurements, and what those leave open."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.fields.display import SettingLabel
from qplan.core.findings import Caveat, Finding


class Miss(NamedTuple):
    metric: str
    measurement: int  # from 0
    error: float | None  # None where the scenario has no value, as in an overload


class Agrees(Finding):
    figures: int
    worst: Miss
    was_varied: bool


class Disagrees(Finding):
    figures: int
    off: int
    worst: Miss
    was_varied: bool
    tolerance: float


class HeldOut(Finding):
    worst: Miss


class Telling(NamedTuple):
    """A metric to measure, at this many times the highest load so far."""

    metric: str
    growth: float


class LeftOpen(Finding):
    settings: list[str]  # several, if they make up for each other
    telling: Telling | None


class AtABound(Caveat):
    code = "at-a-bound"
    setting: SettingLabel
    value: float


class Replica(Finding):
    """As it was measured. The times are the means of a request."""

    workers: int
    cores: float
    cpu: float
    calls: float


class Carries(Finding):
    """Requests a second. The `capacity` is None if the load never came near it."""

    capacity: float | None
    at_least: float
    is_set_by_cores: bool
    seen: float
    cores_full_at: float


class WorkersUnknown(Caveat):
    code = "workers-unknown"
    most_at_once: int


class NoTailMeasured(Caveat):
    code = "no-tail"


class Bursts(Finding):
    factor: float  # on random traffic, that makes it as hard as the log's


class RampsLeftOut(Finding):
    steps: int
    share: float  # of the requests
