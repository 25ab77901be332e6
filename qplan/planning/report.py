"""Everything that a colleague needs to judge a plan: the decision, the margin, and what it hangs on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from qplan.core.errors import Fault, InputError, QplanError, dotted
from qplan.core.findings import Finding
from qplan.core.result import Result, Status
from qplan.planning.axes import model_despite_gap
from qplan.planning.goal import Goal
from qplan.planning.optimize import headroom, optimize
from qplan.planning.plan import Plan
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.paths import leaves
from qplan.scenario.scenario import Scenario

NUDGE = 0.1  # the relative change of each input, for its sensitivity


@dataclass(frozen=True)
class Sensitivity:
    """What one changed input does to each watched metric, as a relative change."""

    setting: str
    change: str
    effects: dict[str, float | None]
    status: Status
    failure: str = ""  # why there are no effects

    @property
    def size(self) -> float:
        sizes = [abs(effect) for effect in self.effects.values() if effect is not None]
        return float("inf") if self.status is Status.UNSTABLE else max(sizes, default=0.0)


@dataclass(frozen=True)
class Report:
    description: str
    result: Result  # of the scenario as it stands, or at the optimum if it leaves the setting out
    standing: object  # the value of the optimized setting in `result`
    plan: Plan | None
    headroom: Plan | None
    headroom_at_best: Plan | None  # where the best value is not the one that stands
    gaps: list[tuple[str, Fault]]  # each part that could not be worked out, and why
    assumptions: list[Finding]
    inputs: dict[str, object]
    sensitivities: list[Sensitivity]


def make_report(scenario: Scenario, question: Question) -> Report:
    model, plan, gaps = model_despite_gap(scenario), None, list[tuple[str, Fault]]()
    has_targets = bool(scenario.target_texts)
    if model.decision and (has_targets or scenario.setting(model.decision) is None):
        try:
            plan = optimize(scenario, Goal(neighbours=6), question)
        except QplanError as error:
            gaps.append((f"best {model.decision}", error.faults[0]))
        if plan and scenario.setting(model.decision) is None:
            scenario = scenario.with_settings({plan.setting: plan.reported})
    result = evaluate(scenario, replace(question, distributions=True))
    margin = _headroom(scenario, question, gaps) if has_targets else None
    margin_at_best = None
    if has_targets and plan and plan.optimum and str(scenario.setting(plan.setting)) != str(plan.reported):
        margin_at_best = _headroom(scenario.with_settings(plan.optimum), question, gaps)
    inputs = {
        dotted(path): value
        for path, value in leaves(scenario.to_dict())
        if path[0] not in ("name", "description")
    }
    effects = sorted(_sensitivities(scenario, result, question), key=lambda each: -each.size)
    standing = scenario.setting(plan.setting) if plan else None
    return Report(
        model.description,
        result,
        standing,
        plan,
        margin,
        margin_at_best,
        gaps,
        model.assumptions(),
        inputs,
        effects,
    )


def _headroom(scenario: Scenario, question: Question, gaps: list[tuple[str, Fault]]) -> Plan | None:
    try:
        return headroom(scenario, None, question)
    except QplanError as error:
        gaps.append(("headroom", error.faults[0]))
        return None


def _watched(scenario: Scenario, result: Result) -> list[str]:
    names = [check.metric for check in result.targets] or [f"{scenario.checked.model.catalog().main}_mean"]
    return [name for name in dict.fromkeys(names) if result.metrics.get(name)]


def _changes(scenario: Scenario) -> Iterator[tuple[str, list[tuple[str, float]]]]:
    """For each numeric input: a little more, and in case that is not valid, a little less."""
    model = scenario.checked.model
    paths = [dotted(path) for path, value in leaves(scenario.to_dict()) if not isinstance(value, list)]
    for path in dict.fromkeys([model.growth, *paths]):
        with suppress(InputError):
            quantity, given = scenario.settings.quantity(path), scenario.setting(path)
            value = quantity.parse(1 if given is None else given, model.time_unit)
            step = max(1, round(NUDGE * value)) if quantity.whole else NUDGE * value
            size = f"{step}" if quantity.whole else f"{NUDGE:.0%}"
            if step:
                yield path, [(f"+{size}", value + step), (f"-{size}", value - step)]


def _sensitivities(scenario: Scenario, result: Result, question: Question) -> Iterator[Sensitivity]:
    watched = _watched(scenario, result) if result.status is not Status.UNSTABLE else []
    method = "exact" if result.method and result.method.exact else "simulate"
    narrow = replace(question, metrics=tuple(watched), defaults=False, distributions=False, method=method)
    for path, options in _changes(scenario) if watched else ():
        failure = ""
        for change, value in options:
            try:
                changed = evaluate(scenario.with_settings({path: value}), narrow)
            except QplanError as error:
                failure = failure or error.faults[0].message
                continue
            effects = {name: _effect(result.metrics[name], changed.metrics[name]) for name in watched}
            yield Sensitivity(path, change, effects, changed.status)
            break
        else:
            yield Sensitivity(path, options[0][0], dict.fromkeys(watched), Status.FAILED, failure)


def _effect(before: float | None, after: float | None) -> float | None:
    return None if after is None or not before else after / before - 1
