"""How well a fit forecasts: fit the first half of the log, and test it on the second."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.core.errors import InputError
from qplan.inference.fitting.candidates import propose
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.outcome import Holdout
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.request import FitRequest
from qplan.inference.fitting.situations import WAITS, Situation, measure
from qplan.inference.fitting.solving import CHECKING_SEED, measure_accurately
from qplan.inference.fitting.tuning import tune
from qplan.io.logs.log import RequestLog


def hold_out(
    log: RequestLog, request: FitRequest, whole: Reference, candidate: str, effort: Effort
) -> Holdout | None:
    """None if half of the log is too little to fit this kind of candidate to."""
    middle, request = len(log.times) // 2, replace(request, tokens=whole.tokens, targets=())
    try:
        first, second = (request.reference(log.part(rows)) for rows in (slice(middle), slice(middle, None)))
    except InputError:
        return None
    same_kind = next((each for each in propose(first, request.exact) if each.name == candidate), None)
    if same_kind is None:
        return None
    in_first, in_second = (_at_equal_loads(whole, half) for half in (first, second))
    wanted = measure(second.recording, in_second)
    forecasts = (
        measure_accurately(tune(same_kind, first, effort).draft, first, in_first, effort, seed=CHECKING_SEED),
        measure(first.recording, in_first),
    )
    model, replay = (np.abs(second.errors(figures, wanted, in_second)[:, WAITS]) for figures in forecasts)
    change = second.own_load / first.own_load
    return Holdout(float(np.median(model)), float(model.max()), float(np.median(replay)), change)


def _at_equal_loads(whole: Reference, half: Reference) -> list[Situation]:
    """The whole log's situations, with service times that give this half the same loads."""
    factor = (whole.recording.work / whole.recording.span) / (half.recording.work / half.recording.span)
    return [replace(each, service_factor=each.service_factor * factor) for each in whole.reported]
