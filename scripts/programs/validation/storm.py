"""Timeouts and retries through a slow spell: with no limit, and with the one that qplan chooses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import qplan
from qplan.core.result import Unit
from scripts.programs.validation import load, web
from scripts.programs.validation.comparison import Comparison
from scripts.programs.validation.processes import Bench

PROGRAMS = ("haproxy", "gunicorn")

_WORKERS, _RATE, _WORK = 4, 26, load.Work(0.1, 0.5)
_TIMEOUT, _ATTEMPTS = 1.0, 3
_HORIZON, _SLOW_FROM, _SLOW_UNTIL, _SPEED = 50, 10, 20, 0.25
_LAST = 10  # seconds, by which it should long have recovered
_LIMIT = "flows.call.steps.0.limit"


def _scenario(overhead: float) -> dict[str, Any]:
    call = {
        "name": "call",
        "arrivals": {"type": "poisson", "rate": _RATE},
        "timeout": _TIMEOUT,
        "retry": {"attempts": _ATTEMPTS},
        "steps": [{"at": "app", "service": _WORK.as_law(overhead)}],
    }
    return {
        "model": "network",
        "stations": [{"name": "app", "servers": _WORKERS}],
        "flows": [call],
        "start": "empty",
        "horizon": _HORIZON,
        "step": _LAST,
        "incidents": [
            {"at": _SLOW_FROM, "for": _SLOW_UNTIL - _SLOW_FROM, "set": {"stations.app.speed": _SPEED}}
        ],
        "targets": ["recovery_probability >= 95%"],
    }


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """Of the limits under which the service recovers, qplan takes the one with the fewest failures.

    The incident has a fixed length, so `seconds` is not used.
    """
    unlimited = web.haproxy(bench, [web.gunicorn(bench, _WORKERS)])
    scenario = qplan.load(_scenario(load.overhead(unlimited)))
    plan = qplan.optimize(scenario, vary=_LIMIT, range="4..24", minimize="failure", precision=0.03)
    limit = int((plan.optimum or {})[_LIMIT])
    limited = web.haproxy(bench, [web.gunicorn(bench, _WORKERS)], limit=limit)
    timetable = load.Timetable.poisson(_RATE, _HORIZON, _WORK, seed=3, attempts=_ATTEMPTS)
    measured = load.send([unlimited, limited], timetable, _TIMEOUT, (_SLOW_FROM, _SLOW_UNTIL, _SPEED))
    predictions = {"no limit": qplan.solve(scenario), f"a limit of {limit}": plan}
    for (setting, result), times in zip(predictions.items(), measured, strict=True):
        failed, at_the_end = np.isnan(times), (result.series or {})["failure"][-1] or 0.0
        yield Comparison(
            setting, "failures", result.metrics["failure"] or 0.0, failed.mean(), unit=Unit.SHARE
        )
        late = failed[timetable.times >= _HORIZON - _LAST].mean()
        yield Comparison(setting, f"failures in the last {_LAST} s", at_the_end, late, unit=Unit.SHARE)
