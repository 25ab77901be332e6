"""For a search on autoscalers: what to vary, the best fixed count, and what to change in the manifest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from qplan.core.errors import FieldPath, NoAnswerError, dotted
from qplan.core.fields.quantities import SECONDS
from qplan.core.findings import autoscalers
from qplan.core.findings.plans import Binding, Headline
from qplan.core.result import Unit
from qplan.io.manifests.objects import Place
from qplan.models.levers import Tunable
from qplan.planning.axes import axis_of, model_despite_gap
from qplan.planning.evaluator import Evaluator
from qplan.planning.goal import Goal
from qplan.planning.plan import Plan
from qplan.planning.single.choice import choose
from qplan.planning.trial import Point
from qplan.scenario.cost import COST
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

_OF_THE_PEAK = 0.8  # the first guess at a fixed count, which needs no room for replicas that are late

# For a station that names no manifest, by the end of a setting's path.
_USUAL_FIELDS: dict[FieldPath, str] = {
    ("autoscale", "min"): "minReplicas",
    ("autoscale", "max"): "maxReplicas",
    ("autoscale", "cpu"): "averageUtilization",
    ("cpu_request",): "resources.requests.cpu",
    ("cpu_limit",): "resources.limits.cpu",
}


def with_usual_search(scenario: Scenario, goal: Goal) -> tuple[Scenario, Goal]:
    """By default each minimum and target is varied, and the cost is what is reserved."""
    path, span = goal.varied[0]
    if goal.is_growth or not (scalers := model_despite_gap(scenario, path).autoscalers()):
        return scenario, goal
    if path is None and span is None:
        goal = replace(goal, varied=tuple(pair for each in scalers for pair in each.ranges.items()))
    if scenario.setting(COST) is None and not goal.aim and _tuned(scenario, goal, scalers):
        scenario = scenario.with_settings({COST: " + ".join(each.price for each in scalers)})
    return scenario, goal


def _tuned(scenario: Scenario, goal: Goal, scalers: list[Tunable]) -> list[Tunable]:
    """Those of whose station some setting is varied."""
    stations = {scenario.settings.place(path)[:2] for path, _ in goal.varied if path}
    return [each for each in scalers if scenario.settings.place(each.path)[:2] in stations]


def add_advice(plan: Plan, scenario: Scenario, goal: Goal, question: Question, has_own_cost: bool) -> None:
    """For a plan that has an optimum."""
    chosen = scenario.with_settings(plan.point)
    if not (scalers := _tuned(scenario, goal, chosen.checked.model.autoscalers())):
        return
    advice: list[autoscalers.Advice] = []
    if COST in plan.metrics:
        if not has_own_cost:
            advice.append(
                autoscalers.PricedByReservation(counts_cores=any("*" in each.price for each in scalers))
            )
        advice.append(fixed := _best_fixed(plan, chosen, scalers, question))
        plan.details["fixed"] = {"replicas": fixed.counts, "cost": fixed.cost} if fixed.counts else None
    if changes := list(_changes(plan, scenario)):
        advice.append(autoscalers.ManifestChanges(changes))
    plan.details["changes"] = [change._asdict() for change in changes]
    last = max(
        (at for at, each in enumerate(plan.findings) if isinstance(each, Headline | Binding)), default=0
    )
    plan.findings[last + 1 : last + 1] = advice


def _best_fixed(
    plan: Plan, chosen: Scenario, scalers: list[Tunable], question: Question
) -> autoscalers.BestFixed:
    """The stations are pinned one after another, each at the least count that meets the targets."""
    counts, cost, cost_of_choice = {}, None, plan.metrics[COST] or 0.0
    for scaler in scalers:
        most = int(chosen.settings.number(f"{scaler.path}.max"))
        seen = (
            plan.metrics.get(f"{scaler.name}.replicas_peak") or plan.metrics[f"{scaler.name}.replicas_mean"]
        )
        start = min(math.ceil(_OF_THE_PEAK * (seen or 1)), most)
        axis = replace(axis_of(chosen, f"{scaler.path}.min", (1, most)), start=start)
        pinned = partial(_pinned, scaler.path)
        try:
            fixed = choose(Evaluator(chosen, pinned, (start,), question, None), axis, Goal(neighbours=0))
        except NoAnswerError:
            return autoscalers.BestFixed({}, None, cost_of_choice, is_decided=False)
        if not fixed.optimum:
            return autoscalers.BestFixed({}, None, cost_of_choice)
        counts[scaler.name], cost = int(fixed.reported), fixed.metrics[COST]
        chosen = pinned(chosen, (fixed.reported,))
    return autoscalers.BestFixed(counts, cost, cost_of_choice)


def _pinned(path: str, scenario: Scenario, point: Point) -> Scenario:
    return scenario.with_settings(
        {f"{path}.min": point[0], f"{path}.max": point[0], f"{path}.idle_at_zero": "false"}
    )


def _changes(plan: Plan, scenario: Scenario) -> Iterator[autoscalers.ManifestChange]:
    """Of the settings that differ from what the manifest has, or else from what the scenario has."""
    completion = scenario.completion
    for path, value in plan.point.items():
        setting = scenario.settings[path]
        place = completion.places.get(setting.place)
        is_overruled = place and setting.place not in completion.added
        if setting.written is not None and scenario.settings.number(path) == value and not is_overruled:
            continue
        if place:
            text = _spelt(scenario.with_settings(plan.point), path, place)
            yield autoscalers.ManifestChange(path, place.field, text, place.owner, place.file, place.line)
        elif field := _USUAL_FIELDS.get(setting.place[2:]):
            yield autoscalers.ManifestChange(
                path, field, _spelt(scenario.with_settings(plan.point), path, None)
            )


def _spelt(chosen: Scenario, path: str, place: Place | None) -> str:
    """A setting's value, as a manifest has it."""
    value, unit = chosen.settings.number(path), chosen.settings.quantity(path).unit
    if unit is Unit.SHARE and place and place.is_in_cores:
        request = dotted((*chosen.settings.place(path)[:2], "cpu_request"))
        value, unit = value * chosen.settings.number(request), Unit.CORES
    if unit is Unit.CORES:
        return f"{round(1000 * value)}m"
    if unit is Unit.SHARE:
        return str(math.floor(100 * value / (place.share if place else 1.0) + 1e-9))
    seconds = SECONDS[chosen.time_unit]
    return f"{value * {Unit.TIME: seconds, Unit.RATE: 1 / seconds}.get(unit, 1):.6g}"
