"""How well the best point gives the measurements, and how well it does without the highest load."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings import Finding, calibration
from qplan.core.result import Status, Unit
from qplan.inference.calibration.curves import load_curves
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.figures import HALF_WIDTH_95
from qplan.inference.calibration.outcome import Calibration, Compared
from qplan.scenario.scenario import Scenario


def heaviest_of(estimation: Estimation) -> int:
    """The measurement with the highest load. Among those that fill the servers, that is the slowest."""
    predictor = estimation.predictor
    predictions = predictor.predictions(predictor.values_at(estimation.best))

    def load(row: int) -> tuple[float, float]:
        figures = predictor.measurements[row].figures
        slowest = max(
            (each.value for each in figures if each.metric.unit in (Unit.TIME, Unit.COUNT)), default=0.0
        )
        return round(min(predictions[row].load, 0.95), 2), slowest

    return max(range(len(predictions)), key=load)


def compared_at(estimation: Estimation, point: Floats, tolerance: float) -> list[Compared]:
    predictor = estimation.predictor
    predictions = predictor.predictions(predictor.values_at(point), fine=True)
    values = np.concatenate([each.values for each in predictions]).tolist()
    return [
        Compared(
            row,
            predictor.measurements[row].settings,
            figure.metric.name,
            figure.value,
            HALF_WIDTH_95 * figure.error,
            *(
                (None, None, True)
                if math.isnan(value)
                else (value, figure.miss(value), figure.is_off(value, tolerance))
            ),
        )
        for figure, row, value in zip(predictor.figures, predictor.rows.tolist(), values, strict=True)
    ]


def worst_of(rows: Sequence[Compared]) -> Compared:
    return max(rows, key=lambda row: (row.is_off, math.inf if row.error is None else abs(row.error)))


def all_within(rows: Sequence[Compared]) -> bool:
    return not any(row.is_off for row in rows)


def outcome_of(
    estimation: Estimation,
    scenario: Scenario,
    tolerance: float,
    is_reached: Callable[[Sequence[Compared]], bool] = all_within,
    holds_out: bool = True,
) -> Calibration:
    """How well the best point fits. It has no scenario yet."""
    predictor, time_unit = estimation.predictor, scenario.checked.model.result_time_unit
    values = predictor.values_at(estimation.best)
    for prediction in predictor.predictions(values, fine=True):
        if prediction.obstacle:
            raise prediction.obstacle
    rows = compared_at(estimation, estimation.best, tolerance)
    labels = {each.metric.name: each.metric.labelled() for each in predictor.figures}
    worst, fits = worst_of(rows), is_reached(rows)
    miss = calibration.Miss(worst.metric, worst.measurement, worst.error)
    settings = {each.path: each.label(time_unit) for each in predictor.unknowns}
    findings: list[Finding] = [
        calibration.Agrees(len(rows), miss, bool(values))
        if fits
        else calibration.Disagrees(len(rows), sum(row.is_off for row in rows), miss, bool(values), tolerance)
    ]
    findings += [
        calibration.AtABound(settings[each.path], values[each.path])
        for each in predictor.unknowns
        if any(math.isclose(values[each.path], end, rel_tol=1e-3) for end in (each.low, each.high) if end)
    ]
    holdout = None
    if fits and values and holds_out:
        heaviest = heaviest_of(estimation)
        if (point := estimation.without(heaviest)) is not None:
            left_out = [
                row for row in compared_at(estimation, point, math.inf) if row.measurement == heaviest
            ]
            held = worst_of(left_out)
            holdout = math.inf if held.error is None else abs(held.error)
            findings.append(calibration.HeldOut(calibration.Miss(held.metric, heaviest, held.error)))
    return Calibration(
        name=scenario.name,
        model=scenario.model,
        status=Status.OK if fits else Status.MISSED,
        time_unit=time_unit,
        calibrated=values,
        ranges=estimation.ranges if fits else {},
        measured=rows,
        worst_error=None if worst.error is None else abs(worst.error),
        holdout=holdout,
        exact=not predictor.is_simulated,
        scenario=None,
        findings=findings,
        settings=settings,
        labels=labels,
        curves=partial(load_curves, predictor, values),
    )
