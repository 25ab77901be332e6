"""No target is met on traffic that was made up from a sample, which can miss the bursts that matter."""

from __future__ import annotations

from dataclasses import replace

from qplan.core.result import Result, Status, Verdict
from qplan.scenario.scenario import Scenario

CONDITION = "if the traffic has no bursts that its sample misses"


def rests_on_a_sample(scenario: Scenario) -> bool:
    checked = scenario.checked
    return checked.model.is_fitted_to_a_sample or any(each.log.reading.sampled for each in checked.logs)


def leave_undecided(result: Result) -> None:
    for each in (result, *(result.conditions or ())):
        each.targets = [
            replace(check, verdict=Verdict.UNDECIDED) if check.verdict is Verdict.MET else check
            for check in each.targets
        ]
        if each.targets and each.status is Status.OK:
            each.status = Status.UNDECIDED
    if result.own_status is Status.OK and result.targets:
        result.own_status = Status.UNDECIDED
