"""The plan that takes each interval for a steady state of its own, as a spreadsheet does."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import QplanError, dotted
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.models.over_time import TimedModel
from qplan.planning.evaluator import Evaluator, on_paths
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
    brief = Question(defaults=False, method=question.method, sampling=sampling, trusts_logs=True)
    with suppress(QplanError):
        bare = _without_time(scenario, model)
        columns, is_busy = _settings_by_interval(bare, model, model.timeline, path)
        table = np.reshape([*columns.values()], (len(columns), len(is_busy))).T
        # More traffic, slower service, or less of another resource never needs fewer.
        strains = table * [1 if name.endswith(".scale") else -1 for name in columns]
        counts, is_known = np.zeros(len(is_busy), dtype=int), np.zeros(len(is_busy), dtype=bool)
        # The hardest goes first. In a random order, most others lie between two that have the same count.
        order = np.random.default_rng(0).permutation(np.flatnonzero(is_busy))
        for interval in (*order[np.argsort(-strains[order].sum(axis=1))[:1]], *order):
            below = counts[is_known & (strains <= strains[interval]).all(axis=1)]
            above = counts[is_known & (strains >= strains[interval]).all(axis=1)]
            steady = bare.with_settings(dict(zip(columns, table[interval].tolist(), strict=True)))
            if len(above):
                counts[interval] = _least_between(
                    steady, path, int(below.max(initial=1)), int(above.min()), brief
                )
            elif (
                plan := best_plan(steady, Goal(((path, None),), minimize=path, neighbours=0), brief)
            ).optimum:
                counts[interval] = plan.reported
            else:
                return None
            is_known[interval] = True
        return counts
    return None


def _least_between(scenario: Scenario, path: str, low: int, high: int, question: Question) -> int:
    """`high` is known to be enough."""
    while low < high:
        middle = (low + high) // 2
        trial = Evaluator(scenario, on_paths(path), (middle,), question, None).judge(
            (middle,), effort=_BUDGET
        )
        low, high = (low, middle) if trial.feasible else (middle + 1, high)
    return high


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
        if model.backlog_size:
            changes[dotted((*place[:-1], "backlog"))] = None
        if scenario.setting(f"{dotted(place)}.profile") is not None:
            changes[f"{dotted(place)}.profile"] = None
        elif arrivals.varies or arrivals.logged:
            changes[dotted(place)] = {"type": "poisson", "rate": 1}
    return scenario.for_schedule(False).without_targets().with_settings(changes).with_targets(own)


def _settings_by_interval(
    bare: Scenario, model: TimedModel, timeline: Timeline, path: str
) -> tuple[dict[str, Floats], Array]:
    """The settings that make `bare` the steady state of each interval, and whether anybody arrives in it."""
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
    return columns, (arriving > 0) | (model.has_users and bool(columns))
