"""A scenario and its measurements in, and the scenario that fits them out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from qplan.core.errors import InputError, blaming
from qplan.core.fields.display import counted, show
from qplan.core.findings import Finding, calibration
from qplan.core.result import Status, Unit
from qplan.inference.calibration.advice import advice
from qplan.inference.calibration.conditions import least_favourable, with_conditions
from qplan.inference.calibration.curves import load_curves
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.measurements import bare, read_measurements
from qplan.inference.calibration.outcome import Calibration, Compared
from qplan.inference.calibration.predictor import Predictor
from qplan.inference.calibration.unknowns import Unknown
from qplan.planning.ranges import Range
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

MAX_UNKNOWNS = 10


def calibrate(
    scenario: Scenario, varied: Sequence[tuple[str, Range | None]], tolerance: float, question: Question
) -> Calibration:
    with blaming("--vary"):
        unknowns = [Unknown.of(scenario, path, span) for path, span in varied]
    scenario = scenario.with_settings({each.path: each.start for each in unknowns if not each.quantity.whole})
    scenario = scenario.with_settings(
        {each.path: round(each.start) for each in unknowns if each.quantity.whole}
    )
    predictor = Predictor(bare(scenario), read_measurements(scenario), unknowns, question)
    _check_unknowns(scenario, predictor)
    estimation = Estimation(predictor)
    outcome = outcome_of(estimation, scenario, tolerance)
    if unknowns and outcome.status is Status.OK:
        heaviest = heaviest_of(estimation)
        outcome.findings += advice(estimation, heaviest)
        fitted = with_values(scenario, outcome.calibrated)
        outcome.scenario = with_conditions(
            fitted, least_favourable(estimation, scenario.checked.targets, heaviest)
        )
    outcome.warnings += scenario.checked.notices
    return outcome


def _check_unknowns(scenario: Scenario, predictor: Predictor) -> None:
    place = scenario.settings.place
    places = [place(each.path) for each in predictor.unknowns]
    if len(set(places)) < len(places):
        raise InputError("--vary: one setting is varied twice", "give it one range")
    if len(places) > MAX_UNKNOWNS:
        raise InputError(f"--vary: at most {MAX_UNKNOWNS} settings can be calibrated at once")
    for path in (path for each in predictor.measurements for path in each.settings):
        if any(each[: len(place(path))] == place(path) for each in places):
            error = InputError(
                f"a measurement sets {path}, which is to be found", "vary another", ("measured",)
            )
            raise scenario.locate(error)
    distinct = {
        (repr(each.settings), figure.metric.name)
        for each in predictor.measurements
        for figure in each.figures
    }
    if len(distinct) < len(places):
        message = (
            f"{counted(len(places), 'setting')} are more than the measurements can fix, since those have"
            f" {counted(len(distinct), 'figure')}"
        )
        raise scenario.locate(
            InputError(message, "vary fewer, or measure other loads or metrics", ("measured",))
        )


def with_values(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    """Spelt as a person would write them."""

    def spelt(path: str, value: float) -> float | str:
        quantity = scenario.settings.quantity(path)
        if quantity.whole or scenario.checked.model.result_time_unit != scenario.time_unit:
            return value if quantity.whole else float(f"{value:.4g}")
        return show(value, quantity.unit, scenario.time_unit).replace(" ", "")

    return scenario.with_settings({path: spelt(path, value) for path, value in values.items()})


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


def compared_at(estimation: Estimation, point: np.ndarray, tolerance: float) -> list[Compared]:
    predictor = estimation.predictor
    predictions = predictor.predictions(predictor.values_at(point), fine=True)
    values = np.concatenate([each.values for each in predictions]).tolist()
    return [
        Compared(
            row,
            predictor.measurements[row].settings,
            figure.metric.name,
            figure.value,
            1.96 * figure.error,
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


def outcome_of(estimation: Estimation, scenario: Scenario, tolerance: float) -> Calibration:
    """How well the best point fits. It has no scenario yet."""
    predictor, time_unit = estimation.predictor, scenario.checked.model.result_time_unit
    values = predictor.values_at(estimation.best)
    for prediction in predictor.predictions(values, fine=True):
        if prediction.obstacle:
            raise prediction.obstacle
    rows = compared_at(estimation, estimation.best, tolerance)
    labels = {each.metric.name: each.metric.labelled() for each in predictor.figures}
    worst, fits = worst_of(rows), not any(row.is_off for row in rows)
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
    if fits and values:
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
