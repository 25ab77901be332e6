"""Which settings the measurements leave open, and which further measurement would settle them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings import Finding, calibration
from qplan.core.metrics.catalog import LOADS, Metric
from qplan.core.result import Unit
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.figures import Figure
from qplan.inference.calibration.predictor import Predictor

_WIDE = math.log(2.5)  # between the ends of a range that leaves a setting open
_TIED = 0.8  # the correlation from which two settings make up for each other
_TELLING = 4.0  # standard errors, between what the two ends of a range predict
_GROWTHS = (1.0, 1.5, 2.0, 4.0, 10.0)  # of the highest load that was measured


def advice(estimation: Estimation, heaviest: int) -> Iterator[Finding]:
    """`heaviest` is the measurement with the highest load."""
    unknowns, spread = estimation.predictor.unknowns, estimation.spread
    sizes = np.sqrt(np.diag(spread))
    widths = [high[index] - low[index] for index, (low, high) in enumerate(estimation.ends)]
    told: set[int] = set()
    for index in np.argsort(widths)[::-1].tolist():
        if widths[index] > _WIDE and index not in told:
            tied = np.flatnonzero(np.abs(spread[index]) >= _TIED * sizes[index] * sizes).tolist()
            told.update(tied)
            telling = _telling(estimation.predictor, estimation.ends[index], heaviest)
            yield calibration.LeftOpen([unknowns[each].path for each in tied], telling)


def _telling(predictor: Predictor, ends: tuple[Floats, Floats], heaviest: int) -> calibration.Telling | None:
    """The metric that tells the two ends apart best, at the least load at which one does."""
    settings = predictor.measurements[heaviest].settings
    scenario = predictor.system.with_settings(settings)
    metrics, growth = _usual_metrics(predictor), scenario.checked.model.growth
    measured = {figure.metric.name for figure in predictor.measurements[heaviest].figures}
    for factor in _GROWTHS:
        grown: dict[str, Any] = {growth: factor * scenario.settings.number(growth)} if factor > 1 else {}
        gaps = {}
        for metric in metrics:  # one at a time, so that one with no answer does not hide the rest
            if factor == 1 and metric.name in measured:
                continue
            low, high = sorted(
                float(np.nan_to_num(each.values[0], nan=math.inf, posinf=math.inf))
                for each in (
                    predictor.predict({**settings, **predictor.values_at(end), **grown}, [metric])
                    for end in ends
                )
            )
            if 0 < low < math.inf:
                gaps[metric.name] = Figure(metric, low).residual(high if high < math.inf else 10 * low)
        if gaps and gaps[best := max(gaps, key=lambda name: gaps[name])] > _TELLING:
            return calibration.Telling(best, factor)
    return None


def _usual_metrics(predictor: Predictor) -> list[Metric]:
    """Those that a dashboard has."""
    catalog = predictor.system.checked.catalog
    of_the_main_law = [f"{catalog.main}_{statistic}" for statistic in ("mean", "p50", "p99")]
    return [
        metric
        for metric in catalog.defaults()
        if metric.name in (*of_the_main_law, "throughput")
        or (metric.kind in LOADS and metric.unit is Unit.SHARE and not metric.base)
    ]
