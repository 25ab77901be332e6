"""The plan that takes each interval for a steady state of its own, as a spreadsheet does."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qplan.core.arrays import Integers
from qplan.core.errors import QplanError, dotted
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.models.over_time import TimedModel
from qplan.planning.goal import Goal
from qplan.planning.optimize import best_plan
from qplan.processes.timeline import Timeline
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of

_BUDGET, _PRECISION = 1 << 18, 0.05  # of a simulation, for one interval
_HARDLY_ANY = 1e-9  # of a flow's mean rate, where it has no arrivals while others do


def steady_plan(scenario: Scenario, path: str, question: Question) -> Integers | None:
    """None if some interval has no such answer. The scenario has a schedule at `path`."""
    model = scenario.checked.model
    assert isinstance(model, TimedModel) and model.timeline
    sampling = replace(question.sampling, budget=_BUDGET, precision=_PRECISION, progress=None)
    brief = Question(defaults=False, method=question.method, sampling=sampling)
    counts: dict[str, int] = {}
    with suppress(QplanError):
        bare, plan = _without_time(scenario, model), []
        for changes in _settings_by_interval(bare, model, model.timeline, path):
            if (key := repr(changes)) not in counts:
                found = changes and best_plan(
                    bare.with_settings(changes), Goal(((path, None),), path, None, 0), brief
                )
                if found and not found.optimum:
                    return None
                counts[key] = int(found.reported) if found else 0
            plan.append(counts[key])
        return np.array(plan)
    return None


def _without_time(scenario: Scenario, model: TimedModel) -> Scenario:
    """The scenario as a steady state. Arrivals that vary other than by a profile become Poisson."""
    own, *others = (
        [
            re.sub(r"_m(in|ax) ", " ", each.text)
            for each in variant.scenario.checked.targets
            if each.metric.base and not each.implied
        ]
        for variant in variants_of(scenario)
    )
    if model.may_collapse:  # which a spreadsheet does not look for
        own, *others = ([*texts, f"{TIME_TO_COLLAPSE.name} >= 0"] for texts in (own, *others))
    changes: dict[str, Any] = dict.fromkeys(("horizon", "step", "start", "incidents", "cost"))
    changes |= {dotted(each): int(count) for each, count in model.schedules.items()}
    changes |= {f"conditions.{position}.targets": texts for position, texts in enumerate(others)}
    for place, arrivals in model.loads().items():
        if scenario.setting(f"{dotted(place)}.profile") is not None:
            changes[f"{dotted(place)}.profile"] = None
        elif arrivals.varies or arrivals.logged:
            changes[dotted(place)] = {"type": "poisson", "rate": 1}
    return scenario.for_schedule(False).without_targets().with_settings(changes).with_targets(own)


def _settings_by_interval(
    bare: Scenario, model: TimedModel, timeline: Timeline, path: str
) -> list[dict[str, float]]:
    """For each interval, the settings that make `bare` its steady state. Empty where nobody arrives."""
    steady = bare.checked.model
    assert isinstance(steady, TimedModel)
    columns, arriving, work = {}, np.zeros(len(timeline.edges) - 1), np.zeros(len(timeline.edges) - 1)
    for place, arrivals in model.loads().items():
        rates, scale = timeline.arrival_rates(arrivals), f"{dotted(place)}.scale"
        factors = (
            arrivals.service_profile.service_factor(timeline.middles) if arrivals.service_profile else 1.0
        )
        arriving, work = arriving + timeline.by_interval(rates), work + timeline.by_interval(rates * factors)
        own = np.maximum(timeline.by_interval(rates), _HARDLY_ANY * rates.mean())
        columns[scale] = bare.settings.number(scale) * own / steady.loads()[place].rate
    for place in {(*place[:-1], "speed") for place in model.counts()} if (work != arriving).any() else ():
        columns[dotted(place)] = bare.settings.number(dotted(place)) * arriving / np.maximum(work, 1e-300)
    for place in model.schedules.keys() - {bare.settings.place(path)}:
        columns[dotted(place)] = np.maximum(timeline.by_interval(timeline.courses[place].planned).round(), 1)
    return [
        {name: float(f"{column[interval]:.12g}") for name, column in columns.items()}
        if rate or model.has_users
        else {}
        for interval, rate in enumerate(arriving)
    ]
