"""What an optimizer finds: its choice, what binds that, or why there is none."""

from __future__ import annotations

from typing import Literal, NamedTuple

from qplan.core.fields.display import SettingLabel
from qplan.core.findings import Caveat, Finding
from qplan.core.findings.answers import Measured
from qplan.core.result import TargetCheck

Point = dict[SettingLabel, float]


class Headline(Finding):
    """The decision. It comes first."""


class Choice(Headline):
    point: Point
    outcomes: list[Measured]


class Unlimited(Headline):
    setting: SettingLabel
    shown: float


class Growth(Headline):
    setting: SettingLabel
    value: float
    share: float


class AllSessionsFit(Headline):
    most: float


class Infeasible(Headline):
    setting: SettingLabel | None  # None for a mix
    in_range: bool = False
    is_ever_stable: bool = True


class Binding(Finding):
    """Why the choice goes no further."""


class Overload(NamedTuple):
    condition: str
    load: Measured | None  # where it is 100% or more
    instability: Finding | None


class Miss(NamedTuple):
    condition: str
    check: TargetCheck
    measured: Measured


class NextStep(Binding):
    point: Point
    obstacle: Overload | Miss


class BreaksFirst(Binding):
    targets: list[str]  # none, if the system overloads
    is_above: bool


class StepFails(Binding):
    aim: str
    targets: list[str]


class EndOfRange(Binding):
    in_a_mix: SettingLabel | None = None


class Enough(Binding):
    """No target binds, and more of the setting would be of no use."""

    criterion: str
    servers_are_full: bool
    is_rough: bool
    in_range: bool


class BestAim(Binding):
    aim: str


class NotRuledOut(Finding):
    points: list[Point]
    is_near_collapse: bool = False


class Feasible(Finding):
    setting: SettingLabel
    spans: list[tuple[float | None, float | None]]
    known_up_to: float | None
    perhaps_from: float | None
    perhaps_up_to: float | None


class TooMuch(Finding):
    step: NextStep


class SometimesMet(Finding):
    """An end is None if the target is still met at the last stable value on that side."""

    target: str
    lowest: Point | None
    highest: Point | None
    is_simulated: bool


class NeverMet(Finding):
    target: str
    best: Measured
    point: Point


class Unsettled(Finding):
    target: str
    demands_perfection: bool  # or else it was not decided


class Shown(Finding):
    """The point that the figures are for, where none is feasible."""

    point: Point
    is_nearest: bool = True
    fails: tuple[str, ...] = ()


class Change(NamedTuple):
    """`amount` is a factor for traffic and speed, and else a count of `noun`."""

    kind: Literal["traffic", "speed", "limit", "more", "fewer"]
    amount: float
    noun: str = ""


class Remedies(Finding):
    changes: list[tuple[Change, Point]]  # each with a point at which it meets every target
    relaxed: list[tuple[Measured, bool]]  # limits that would be met, and whether each is a ceiling


class UpperEndUnknown(Caveat):
    code = "upper-end-unknown"
    last: Point


class OrderBroken(Caveat):
    code = "order-broken"
    in_a_mix: bool = False


class PartlySimulated(Caveat):
    code = "simulated"


class NoHeadroom(Caveat):
    code = "no-headroom"
