"""What the calibrated scenario predicts between the measurements, for a plot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from qplan.core.errors import InputError
from qplan.core.result import Label, Unit
from qplan.inference.calibration.outcome import LoadCurves
from qplan.inference.calibration.predictor import Predictor

_CURVE_POINTS = 15


def load_curves(predictor: Predictor, values: Mapping[str, float]) -> LoadCurves:
    """Along the setting that takes the most values among the measurements."""
    measurements, system = predictor.measurements, predictor.system
    paths = list(dict.fromkeys(path for each in measurements for path in each.settings))
    columns: dict[str, list[float]] = {}
    for path in paths:
        with suppress(InputError):  # it is no number
            columns[path] = [
                system.with_settings(each.settings).settings.number(path) for each in measurements
            ]
    columns = {path: own for path, own in columns.items() if len(set(own)) > 1 and math.isfinite(max(own))}
    if not columns:
        return LoadCurves(Label("Measurement", Unit.COUNT), list(range(1, len(measurements) + 1)), [], {})
    across = max(columns, key=lambda path: len(set(columns[path])))
    quantity, places = system.settings.quantity(across), columns[across]
    rest = [{path: value for path, value in each.settings.items() if path != across} for each in measurements]
    if any(each != rest[0] for each in rest):
        return LoadCurves(Label(across, quantity.unit), places, [], {})
    grid = np.linspace(min(places), max(places), _CURVE_POINTS)
    grid = np.unique(grid.round()) if quantity.whole else grid
    metrics = list({each.metric.name: each.metric for each in predictor.figures}.values())
    lines = np.array(
        [
            predictor.predict({**rest[0], **values, across: x}, metrics, fine=True).values
            for x in grid.tolist()
        ]
    )
    by_metric = {metric.name: line.tolist() for metric, line in zip(metrics, lines.T, strict=True)}
    return LoadCurves(Label(across, quantity.unit), places, grid.tolist(), by_metric)
