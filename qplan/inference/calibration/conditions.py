"""The least favourable ends of the ranges, as conditions that every command must meet too."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.quantities import parse_number
from qplan.core.fields.spec import fold
from qplan.inference.calibration.estimation import Estimation
from qplan.scenario.scenario import Scenario
from qplan.scenario.targets import Target

LEAST_FAVOURABLE = "least favourable"
LOW, HIGH = 0, 1  # the ends of a range

_NO_EFFECT = 0.005  # a relative change of a metric, from one end of a range to the other


def least_favourable(estimation: Estimation, harms: Sequence[Sequence[int]]) -> list[dict[str, float]]:
    """Values by path, for each condition. `harms` has the harmful ends of each unknown that they may change.

    Usually one has every setting at its worse end. But two that make up for each other cannot both be
    there. Each then gets a condition, with the other as bad as the measurements allow.
    """
    best = estimation.best
    ends = [(index, estimation.ends[index][end]) for index, own in enumerate(harms) for end in own]
    signs = np.array([(HIGH in own) - (LOW in own) for own in harms])
    reach = np.array([abs(estimation.ends[i][max(sign, 0)][i] - best[i]) for i, sign in enumerate(signs)])
    points: list[Floats] = []
    for index, end in ends:
        spread = estimation.spread
        leeway = np.sqrt(np.maximum(np.diag(spread) - spread[index] ** 2 / spread[index, index], 0.0))
        worse = np.minimum(signs * (end - best) + np.minimum(leeway, reach), reach)
        point = np.where(signs, best + signs * worse, end)
        points = _merged(points, point, signs, reach)
    return [
        {path: value for (path, value), own in zip(values.items(), harms, strict=True) if own}
        for values in map(estimation.predictor.values_at, points)
    ]


def harmful_ends(estimation: Estimation, index: int, targets: Sequence[Target], heaviest: int) -> list[int]:
    """Those that are worse than the other for some target; or with no target, for the main law."""
    predictor, catalog = estimation.predictor, estimation.predictor.system.checked.catalog
    judged = [
        (each.metric, each.is_ceiling)
        for each in targets
        if not (each.metric.from_model or each.metric.derive)
    ]
    if not judged:
        measured = [each.metric for each in predictor.figures if each.metric.law == catalog.main]
        judged = [
            (max(measured, key=lambda each: each.share, default=catalog.find(f"{catalog.main}_mean")), True)
        ]
    metrics, values = [metric for metric, _ in judged], []
    for end in estimation.ends[index]:
        point = estimation.best.copy()
        point[index] = end[index]
        settings = {**predictor.values_at(point), **predictor.measurements[heaviest].settings}
        values.append(predictor.predict(settings, metrics).values)
    signs = np.array([1.0 if is_ceiling else -1.0 for _, is_ceiling in judged])
    low, high = (np.nan_to_num(signs * each, nan=math.inf, posinf=math.inf) for each in values)
    margin = _NO_EFFECT * np.nan_to_num(np.fmin(np.abs(low), np.abs(high)), posinf=0.0)
    harmful = [
        end for end, is_worse in enumerate((low > high + margin, high > low + margin)) if is_worse.any()
    ]
    # What makes no difference at the loads that were measured may make one at others.
    return harmful or [LOW, HIGH]


def _merged(points: list[Floats], new: Floats, signs: Floats, reach: Floats) -> list[Floats]:
    """Two points become one, with the worse value of each setting, if that moves one by at most `reach`."""
    for position, old in enumerate(points):
        worse = signs * (new - old)
        if (np.abs(new - old) <= 0.2 * reach)[signs == 0].all() and (
            (worse <= reach).all() or (-worse <= reach).all()
        ):
            return [*points[:position], np.where(worse > 0, new, old), *points[position + 1 :]]
    return [*points, new]


def with_conditions(scenario: Scenario, changes: Sequence[Mapping[str, float]]) -> Scenario:
    """Each change by itself, and with each of the scenario's own conditions. Those of earlier runs go."""
    written = [
        {fold(key): value for key, value in each.items()} for each in scenario.setting("conditions") or ()
    ]
    own = [each for each in written if LEAST_FAVOURABLE not in str(each["name"])]
    added = []
    for number, values in enumerate(changes, 1):
        name = f"{LEAST_FAVOURABLE} {number}" if len(changes) > 1 else LEAST_FAVOURABLE
        for base in ({}, *own):
            condition = {**base, "name": f"{base['name']}, {name}" if base else name}
            for path, value in values.items():
                _change(condition, scenario, path, value)
            if len(condition) > 1:
                added.append(condition)
    return scenario.with_settings({"conditions": [*own, *added] or None})


def _change(condition: dict[str, Any], scenario: Scenario, path: str, value: float) -> None:
    """As a factor or an amount, so that it still applies if the setting is changed later."""
    before = scenario.settings.number(path)
    if math.isclose(value, before, rel_tol=5e-4):
        return
    is_factor = before > 0 and not scenario.settings.quantity(path).whole
    operation = "multiply" if is_factor else "add"
    changes = dict(condition.get(operation) or {})
    key = next(
        (each for each in changes if scenario.settings.place(each) == scenario.settings.place(path)), path
    )
    if is_factor:
        amount = value / before * parse_number(changes.get(key, 1))
    else:
        amount = (
            value - before + scenario.settings.quantity(path).parse(changes.get(key, 0), scenario.time_unit)
        )
    condition[operation] = {**changes, key: float(f"{amount:.4g}")}
