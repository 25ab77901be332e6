"""The exact and the simulated answer side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from qplan.core.findings.answers import Compared, Disagreement
from qplan.core.result import Result, Status
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario

_FALSE_ALARMS = 0.001  # the chance that two answers that agree are flagged, over all metrics


@dataclass(frozen=True)
class Agreement:
    exact: float | None
    simulated: float | None
    agrees: bool


def compare(scenario: Scenario, question: Question) -> Result:
    """The simulated result, with `comparison` among its details. A disagreement leaves it undecided."""
    exact = evaluate(scenario, replace(question, method="exact", distributions=False, joint=None))
    simulated = evaluate(scenario, replace(question, method="simulate"))
    names = [name for name in simulated.metrics if name in exact.metrics]
    widening = _widening(len(names), simulated.details["simulation"]["batches"])
    comparison = {name: _agreement(name, exact, simulated, widening) for name in names}
    simulated.details["comparison"] = comparison
    if apart := [name for name, each in comparison.items() if not each.agrees]:
        simulated.findings.append(Disagreement(apart))
        simulated.status = Status.UNDECIDED if simulated.status is Status.OK else simulated.status
    simulated.findings.insert(0, Compared(len(names), apart))
    return simulated


def _widening(metrics: int, batches: int) -> float:
    """One 95% interval in twenty misses, so they are widened until all hold together (Bonferroni)."""
    from scipy.special import stdtrit

    return float(stdtrit(batches - 1, 1 - _FALSE_ALARMS / 2 / metrics) / stdtrit(batches - 1, 0.975))


def _agreement(name: str, exact: Result, simulated: Result, widening: float) -> Agreement:
    true, seen = exact.metrics[name], simulated.metrics[name]
    if true is None or seen is None:
        return Agreement(true, seen, true is None and seen is None)
    intervals: dict[str, Any] = simulated.intervals or {}
    low, high = intervals[name]
    slack = exact.errors[name] + 1e-9 * abs(true)
    half = (high - low) / 2 * (widening - 1) + slack
    return Agreement(true, seen, bool(low - half <= true <= high + half))
