"""How a choice from a log would fare on other days."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.fields.display import SettingLabel
from qplan.core.findings import Caveat, Finding
from qplan.core.findings.plans import Binding


class Parts(NamedTuple):
    """The days of a log, or its stretches."""

    number: int
    length: float | None  # of a stretch, in seconds; None for days


class TooShort(Finding):
    pass


class NeedVaries(Finding):
    """An infinite need is no value that was tried if it has the sign of `safer`, and else no limit."""

    parts: Parts
    setting: SettingLabel
    needs: list[float]
    safer: int
    chosen: float
    enough: int
    has_margin: bool


class EnoughIn(Finding):
    parts: Parts
    enough: int


class Trend(Finding):
    parts: Parts
    change: float  # relative, from one part to the next


class Margin(Binding):
    setting: SettingLabel
    confidence: float
    is_reached: bool
    without: float


class Uneven(Caveat):
    code = "uneven"


class GrowingLoad(Caveat):
    code = "trend"
