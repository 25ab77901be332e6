"""What comes up in answering one scenario, whatever its model."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.errors import Fault
from qplan.core.findings import Caveat, Finding
from qplan.core.result import Label, Result


class Measured(NamedTuple):
    metric: str
    value: float | None
    label: Label
    sign: str = ""  # as in `Result.bound_signs`

    @classmethod
    def of(cls, result: Result, metric: str) -> Measured:
        return cls(metric, result.metrics[metric], result.labels[metric], result.bound_signs.get(metric, ""))


class WorkAloneMisses(Finding):
    target: str
    least: float
    condition: str = ""


class NoneLeft(Finding):
    setting: str


class Compared(Finding):
    metrics: int
    apart: list[str]


class Disagreement(Caveat):
    code = "disagreement"
    metrics: list[str]


class Simulated(Caveat):
    code = "simulated"
    obstacle: Fault  # to an exact answer


class BudgetSpent(Caveat):
    code = "budget"
    half_width: float
    precision: float


class HiddenMiss(Caveat):
    code = "worst-interval"
    target: str
    worst: Measured


class Inaccurate(Caveat):
    code = "inaccurate"
    metrics: list[str]
    limit: float


class NotListed(Caveat):
    code = "not-listed"
    law: str
    obstacle: Fault


class NoJointLaw(Caveat):
    code = "unstable"


class NotInBaseline(Caveat):
    code = "not-in-baseline"


class SeparateSteadyStates(Caveat):
    code = "separate-steady-states"
