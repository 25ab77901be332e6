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
