"""The figures that a scenario gives at a point: exactly, or else with common random numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, NoAnswerError, QplanError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.solution import Solution
from qplan.core.parallel import Workers
from qplan.inference.calibration.figures import Measurement
from qplan.inference.calibration.unknowns import Unknown
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.reading import estimate_of
from qplan.scenario.evaluation.variant import Evaluation
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import Variant
from qplan.simulation.options import DEFAULT_PRECISION

_ROUGH_EVENTS = 2**16  # of each simulation that guides a search, at the default precision
_FINE_OVER_ROUGH = 16  # the length of one that is reported
_SHARE_OF_BUDGET = 1 / 16  # a point whose shortest run takes more is as good as overloaded
_CAUTIOUS_HALF_WIDTH = 3.0  # standard errors
_FAR_OFF = 100.0  # times too high: how a figure counts if the scenario has no value for it


class Prediction(NamedTuple):
    """For some metrics. A value is NaN where the scenario has none, as in an overload."""

    values: Floats
    noise: Floats  # standard errors
    load: float  # the highest utilization, or 0 in a model that has none
    obstacle: QplanError | None = None


class Predictor:
    def __init__(
        self,
        system: Scenario,
        measurements: Sequence[Measurement],
        unknowns: Sequence[Unknown],
        question: Question,
    ) -> None:
        self.system, self.measurements, self.unknowns = system, measurements, unknowns
        self.figures = [figure for each in measurements for figure in each.figures]
        self.rows = np.repeat(np.arange(len(measurements)), [len(each.figures) for each in measurements])
        self.is_simulated = False
        sampling = question.sampling
        self._events = _ROUGH_EVENTS * (DEFAULT_PRECISION / sampling.precision) ** 2
        budget = max(
            int(sampling.budget * _SHARE_OF_BUDGET),
            min(int(self._events * _FINE_OVER_ROUGH), sampling.budget),
        )
        self._fine = replace(question.briefly(), sampling=replace(sampling, budget=budget, is_lean=True))
        # A short run takes less time than handing it to other cores.
        self._rough = replace(self._fine, sampling=replace(self._fine.sampling, workers=Workers(jobs=1)))
        self._known: dict[tuple[Any, ...], list[Prediction]] = {}

    def values_at(self, point: Floats) -> dict[str, float]:
        """By path. Whole settings are rounded."""
        values = (each.value(coordinate) for each, coordinate in zip(self.unknowns, point, strict=True))
        return {
            each.path: round(value) if each.quantity.whole else value
            for each, value in zip(self.unknowns, values, strict=True)
        }

    def with_followers(self, values: Mapping[str, float]) -> dict[str, float]:
        tied = ((each.followers, values[each.path]) for each in self.unknowns if each.path in values)
        return {**values, **{path: ratio * value for ratios, value in tied for path, ratio in ratios.items()}}

    def predict(
        self, settings: Mapping[str, Any], metrics: Sequence[Metric], *, fine: bool = False
    ) -> Prediction:
        def read(solution: Solution) -> Prediction:
            estimates = [estimate_of(solution, metric) for metric in metrics]
            values = np.array([each.value if each.exists else math.nan for each in estimates])
            noise = (
                np.array([0.0 if solution.exact else each.error for each in estimates]) / _CAUTIOUS_HALF_WIDTH
            )
            load = (
                estimate_of(solution, catalog.find("utilization")).value
                if "utilization" in catalog.declared
                else 0.0
            )
            self.is_simulated |= not solution.exact
            return Prediction(
                values, np.where(np.isfinite(noise), noise, values), load if math.isfinite(load) else 1.0
            )

        try:
            scenario = self.system.with_settings(settings)
            catalog = scenario.checked.catalog
            evaluation = Evaluation(Variant(scenario), self._fine if fine else self._rough, for_search=True)
            return evaluation.read_run(read, self._events * (_FINE_OVER_ROUGH if fine else 1))
        except (InputError, NoAnswerError) as error:  # a search may stray where no scenario, or no answer, is
            return Prediction(np.full(len(metrics), math.nan), np.zeros(len(metrics)), 1.0, error)

    def predictions(self, values: Mapping[str, float], *, fine: bool = False) -> list[Prediction]:
        """One for each measurement."""
        if (key := (*values.values(), fine and self.is_simulated)) not in self._known:
            values = self.with_followers(values)
            self._known[key] = [
                self.predict(
                    {**values, **each.settings}, [figure.metric for figure in each.figures], fine=fine
                )
                for each in self.measurements
            ]
        return self._known[key]

    def residuals(self, point: Floats, noise: Floats, *, fine: bool = False) -> Floats:
        """They are interpolated between the values of a whole setting, so one search serves all kinds."""
        parts = [weight * self._residuals(values, noise, fine) for weight, values in self._corners(point)]
        return np.asarray(np.sum(parts, axis=0))

    def _corners(self, point: Floats) -> Iterator[tuple[float, dict[str, float]]]:
        choices = []
        for unknown, coordinate in zip(self.unknowns, point, strict=True):
            value = unknown.value(coordinate)
            below = math.floor(value + 1e-9) if unknown.quantity.whole else value
            choices.append([(1 - (value - below), below), (value - below, below + 1)])
        for corner in product(*choices):
            if all(weight > 1e-9 for weight, _ in corner):
                values = {
                    unknown.path: value for unknown, (_, value) in zip(self.unknowns, corner, strict=True)
                }
                yield math.prod(weight for weight, _ in corner), values

    def _residuals(self, values: Mapping[str, float], noise: Floats, fine: bool) -> Floats:
        predictions = self.predictions(values, fine=fine)
        predicted = np.concatenate([each.values for each in predictions])
        residuals = []
        for figure, row, value, own_noise in zip(self.figures, self.rows, predicted, noise, strict=True):
            # An overload counts as worse the higher it is, which leads a search out of it.
            stand_in = (figure.value or figure.size) * _FAR_OFF * max(predictions[row].load, 1.0) ** 10
            residuals.append(figure.residual(stand_in if math.isnan(value) else value, own_noise))
        return np.array(residuals)
