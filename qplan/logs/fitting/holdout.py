"""How well a fit forecasts: fit the first half of the log, and hold it against the second."""

from __future__ import annotations

import numpy as np

from qplan.errors import InputError
from qplan.logs.fitting.brief import Brief
from qplan.logs.fitting.candidates import propose
from qplan.logs.fitting.checking import measure_well
from qplan.logs.fitting.effort import Effort
from qplan.logs.fitting.outcome import Holdout
from qplan.logs.fitting.trials import REPORTED_LOADS, measure
from qplan.logs.fitting.tuning import tune
from qplan.logs.log import RequestLog


def hold_out(log: RequestLog, brief: Brief, candidate: str, effort: Effort) -> Holdout | None:
    """None if half of the log is too little to fit this kind of candidate to."""
    middle = len(log.times) // 2
    try:
        first, second = (brief.evidence(log.part(rows)) for rows in (slice(middle), slice(middle, None)))
    except InputError:
        return None
    alike = next((each for each in propose(first, brief.exact) if each.name == candidate), None)
    if alike is None:
        return None
    before, after = first.at_loads(REPORTED_LOADS), second.at_loads(REPORTED_LOADS)
    wanted = measure(second.traffic, second.servers, after)
    forecasts = (
        measure_well(tune(alike, first, effort).draft, first, before, effort, seed=200),
        measure(first.traffic, first.servers, before),
    )
    model, replay = (np.abs(second.errors(figures, wanted, after)[:, :2]) for figures in forecasts)
    change = second.own_load / first.own_load
    return Holdout(float(np.median(model)), float(model.max()), float(np.median(replay)), change)
