"""What qplan answers with: plain data, the same for every model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from enum import StrEnum
from typing import Any, ClassVar, Self

from qplan.core.findings import Finding

JSON_SCHEMA_VERSION = 1

_ROUNDING = 1e-3  # seconds


class Status(StrEnum):
    OK = "ok"
    MISSED = "missed"
    UNDECIDED = "undecided"
    UNSTABLE = "unstable"
    INFEASIBLE = "infeasible"
    DRIFTED = "drifted"
    FAILED = "failed"


class Verdict(StrEnum):
    MET = "met"
    MISSED = "missed"
    UNDECIDED = "undecided"


class Unit(StrEnum):
    """What a number measures, which decides how it is read and shown."""

    TIME = "time"
    RATE = "rate"
    SHARE = "share"
    COUNT = "count"
    CORES = "cores"
    NUMBER = "number"


@dataclass(frozen=True)
class Notice:
    """A warning: a stable code for programs and a sentence for people."""

    code: str
    message: str


@dataclass(frozen=True)
class Label:
    """How to present one metric."""

    text: str
    unit: Unit


@dataclass(frozen=True)
class Clock:
    """Ties the times of a series to the times of day, and the days, of the file that it came from."""

    start: float  # the time of day at time 0, in seconds
    unit: float = 1.0  # the seconds in one unit of the series' time
    days: tuple[str, ...] = ()  # the name of each day from the first on, if the file has any
    zone: str = ""  # where the file's times are not local ones
    shifts: tuple[tuple[float, float], ...] = ()  # when the clocks change, and by how much, in seconds

    def label(self, time: float) -> str:
        """`08:30`, `Tue 08:30` or `2025-03-14 08:30`."""
        return " ".join(self.day_and_time(time)).lstrip()

    def day_and_time(self, time: float) -> tuple[str, str]:
        seconds = time * self.unit
        shift = sum(change for when, change in self.shifts if when <= seconds + _ROUNDING)
        day, second = divmod(round(self.start + seconds + shift), 86400)
        shown = f"{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}".removesuffix(":00")
        if 0 <= day < len(self.days):
            return self.days[day], shown
        return f"day {day + 1}" if day else "", shown


@dataclass(frozen=True)
class Method:
    name: str
    exact: bool
    relative_error: float | None


@dataclass(frozen=True)
class TargetCheck:
    target: str
    value: float | None
    verdict: Verdict
    metric: str
    limit: float
    implied: bool = False  # added by qplan, and not written by the user

    @property
    def wording(self) -> str:
        return f"{self.target} (implied)" if self.implied else self.target

    @property
    def column(self) -> str:
        """The metric without `_min` or `_max`, as a series names it."""
        return self.metric.removesuffix("_min").removesuffix("_max")


@dataclass(frozen=True)
class Tail:
    """P(duration > time) at each time."""

    times: list[float]
    survival: list[float]


@dataclass(frozen=True)
class Joint:
    """probabilities[i][j] is the chance that the first axis is i and the second is j."""

    axes: tuple[str, str]
    probabilities: list[list[float]]
    truncated_mass: float


@dataclass(frozen=True)
class StateLaw:
    """A joint law as a list, the likeliest state first. Each state has a value for each axis."""

    axes: tuple[str, ...]
    states: list[list[Any]]
    probabilities: list[float]
    truncated_mass: float


@dataclass(frozen=True)
class Curve:
    """A line that was fitted to measured points, for a plot. Each is given as (across, up)."""

    across: Label
    up: Label
    name: str
    line: tuple[list[float], list[float]]
    measured: tuple[list[float], list[float]]
    marks: dict[str, float]  # places on the axis across, by name


@dataclass(frozen=True)
class Listing:
    """A table with a row for each part of a system. It stands in for the metrics that it `covers`."""

    title: str
    columns: list[Label]
    rows: dict[str, list[float | None]]
    covers: frozenset[str] = frozenset()
    adds_up: bool = False  # whether each column is a whole, of which the rows are the parts


@dataclass(frozen=True)
class Box:
    """A part of a system, as it is drawn. One with no `load` has no limit to its capacity."""

    name: str
    lines: list[str]
    load: float | None = None
    is_source: bool = False
    stands_out: bool = False


@dataclass(frozen=True)
class Diagram:
    boxes: list[Box]
    arrows: list[tuple[str, str]]  # from one box to another, by name


@dataclass(frozen=True)
class ScaledPart:
    """A station with an autoscaler, as its plot needs it."""

    name: str
    most: int
    cpu_target: float | None
    cpu_request: float | None


@dataclass(kw_only=True)
class Result:
    """One scenario, answered. Times and rates are in `time_unit`."""

    name: str
    model: str
    status: Status
    time_unit: str
    metrics: dict[str, float | None] = field(default_factory=dict)
    targets: list[TargetCheck] = field(default_factory=list)
    method: Method | None = None
    warnings: list[Notice] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)  # the API fills it, from the findings
    findings: list[Finding] = field(default_factory=list, repr=False)  # in the order in which they are told
    intervals: dict[str, tuple[float, float]] | None = None
    distributions: dict[str, list[float]] | None = None
    tails: dict[str, Tail] | None = None
    joint: Joint | None = None
    states: StateLaw | None = None
    series: dict[str, list[float | None]] | None = None
    conditions: list[Result] | None = None  # each under its name; `status` is the worst of all
    own_status: Status | None = field(default=None, repr=False)  # as written, where there are conditions
    details: dict[str, Any] = field(default_factory=dict)  # further top-level JSON keys, the model's own
    labels: dict[str, Label] = field(default_factory=dict, repr=False)  # of metrics, laws and series columns
    errors: dict[str, float] = field(default_factory=dict, repr=False)  # absolute, for each metric
    minor_metrics: frozenset[str] = field(default=frozenset(), repr=False)  # which a table need not stress
    curves: list[Curve] = field(default_factory=list, repr=False)
    listings: list[Listing] = field(default_factory=list, repr=False)
    diagram: Diagram | None = field(default=None, repr=False)
    scaled: list[ScaledPart] = field(default_factory=list, repr=False)
    shown_columns: list[str] = field(default_factory=list, repr=False)  # of the series, if not all
    clock: Clock | None = field(default=None, repr=False)
    instability: Finding | None = field(
        default=None, repr=False
    )  # why it is unstable, where the model knows more

    own_keys: ClassVar[tuple[str, ...]] = ()  # the attributes that a subclass adds to the JSON

    @classmethod
    def failed(cls, name: str, model: str, reasons: list[str], time_unit: str = "s") -> Self:
        """In place of one of many answers, where that raised an error."""
        warnings = [Notice("failed", reason) for reason in reasons]
        return cls(name=name, model=model, status=Status.FAILED, time_unit=time_unit, warnings=warnings)

    @property
    def exit_status(self) -> int:
        return {Status.OK: 0, Status.FAILED: 3}.get(self.status, 1)

    @property
    def upper_bounds(self) -> frozenset[str]:
        """The metrics of events that a run never saw, whose value is only the top of their interval."""
        return frozenset(name for name, sign in self.bound_signs.items() if sign == "< ")

    @property
    def bound_signs(self) -> dict[str, str]:
        """`< ` or `> `, for each metric whose value is only a bound."""
        signs = {
            name: bound_sign(self.metrics[name], *ends, self.labels[name].unit)
            for name, ends in (self.intervals or {}).items()
        }
        return {name: sign for name, sign in signs.items() if sign}

    def series_signs(self, name: str) -> list[str]:
        """The same for each entry of one column of the series."""
        assert self.series
        if f"{name}_low" not in self.series:
            return [""] * len(self.series[name])
        entries = zip(*(self.series[name + end] for end in ("", "_low", "_high")), strict=True)
        return [bound_sign(value, low, high, self.labels[name].unit) for value, low, high in entries]

    @property
    def clock_times(self) -> list[str]:
        """The day and the time of day of each entry of the series. Empty if those are not known."""
        if self.clock is None or not self.series:
            return []
        return [self.clock.label(time or 0.0) for time in self.series["time"]]

    @property
    def is_simulated(self) -> bool:
        return self.method is not None and not self.method.exact

    @property
    def variants(self) -> list[tuple[str, Result]]:
        """The result as written, which has no name, and that under each condition."""
        as_written = replace(self, status=self.own_status, conditions=None) if self.own_status else self
        return [("", as_written), *((each.name, each) for each in self.conditions or ())]

    @property
    def as_fields(self) -> dict[str, Any]:
        """For a subclass that is built on this result."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def without_laws(self) -> Self:
        """For a result whose laws were listed only to be drawn."""
        warnings = [notice for notice in self.warnings if notice.code != "not-listed"]
        return replace(self, distributions=None, tails=None, warnings=warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data."""
        optional = ("intervals", "distributions", "tails", "joint", "states", "series", "conditions")
        data: dict[str, Any] = json_ready(
            {
                "schema": JSON_SCHEMA_VERSION,
                "name": self.name,
                "model": self.model,
                "status": self.status,
                "time_unit": self.time_unit,
                "summary": self.summary,
                "metrics": self.metrics,
                "targets": self.targets,
                "method": self.method,
                "warnings": self.warnings,
                **{key: getattr(self, key) for key in optional if getattr(self, key) is not None},
                **({"clock": self.clock_times} if self.clock_times else {}),
                **self.details,
                **{key: getattr(self, key) for key in self.own_keys},
            }
        )
        return data


def bound_sign(value: float | None, low: float | None, high: float | None, unit: Unit) -> str:
    """`< ` for an event that was never seen. `> ` for one that never failed, or a value with no upper end."""
    if value is None or low is None or high is None or low == high:
        return ""
    if low == 0 and value == high:
        return "< "
    return "> " if 0 < value == low and high == (1 if unit is Unit.SHARE else math.inf) else ""


def json_ready(value: Any) -> Any:
    """Plain containers all the way down, with null for what is not a finite number."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "__dataclass_fields__"):
        return json_ready(asdict(value))
    if hasattr(value, "tolist"):
        return json_ready(value.tolist())
    return value
