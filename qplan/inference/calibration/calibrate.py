"""A scenario and its measurements in, and the scenario that fits them out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qplan.core.errors import InputError, blaming
from qplan.core.fields.display import counted, show
from qplan.core.result import Status
from qplan.inference.calibration.advice import advice
from qplan.inference.calibration.comparison import heaviest_of, outcome_of
from qplan.inference.calibration.conditions import harmful_ends, least_favourable, with_conditions
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.measurements import bare, read_measurements
from qplan.inference.calibration.outcome import Calibration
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
    starts = {each.path: round(each.start) if each.quantity.whole else each.start for each in unknowns}
    scenario = scenario.with_settings(starts)
    predictor = Predictor(bare(scenario), read_measurements(scenario), unknowns, question)
    _check_unknowns(scenario, predictor)
    estimation = Estimation(predictor)
    outcome = outcome_of(estimation, scenario, tolerance)
    if unknowns and outcome.status is Status.OK:
        heaviest = heaviest_of(estimation)
        outcome.findings += advice(estimation, heaviest)
        targets = scenario.checked.targets
        harms = [harmful_ends(estimation, index, targets, heaviest) for index in range(len(unknowns))]
        fitted = with_values(scenario, outcome.calibrated)
        outcome.scenario = with_conditions(fitted, least_favourable(estimation, harms))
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
