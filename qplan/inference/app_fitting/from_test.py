"""A load test's steps as measurements, each under the test's own arrivals."""

from __future__ import annotations

import math
from typing import Any

from qplan.core.errors import InputError
from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.inference.app_fitting.app import FLOW, GAP_CV, THINK, VISIT, Guess
from qplan.inference.app_fitting.evidence import (
    NO_PAUSE,
    Evidence,
    cpu_figure,
    rate_figure,
    time_figures,
    users,
)
from qplan.inference.calibration.figures import Measurement
from qplan.io.load_tests.steps import MEAN, LoadStep, LoadTest, Reading

_MANY_FAILURES = 0.02
_KEEPS_UP = 0.93  # the share of the offered rate that a step must serve
_PILED_UP = 6.0  # times the response time of the lightest step
_CLOCKWORK = 0.05  # the spread of gaps that stands for none
_IDLE_CPU = 0.025  # of the cores. Real servers use some with no load, or to wake up under a light one.
_PLENTY = 100  # in flight, in a step that was full and does not say how full


def evidence_of(test: LoadTest, cores: float) -> Evidence:
    steps = test.steps
    if len({step.users is None for step in steps}) > 1:
        raise InputError(f"some steps of {test.file} have users, and some a rate", "fit them apart")
    if not (rates := [step.rate for step in steps if step.rate]):
        raise InputError(f"{test.file} does not say how many requests were served", "add the throughput")
    work = _work(steps)
    if work is None:
        raise InputError(f"{test.file} has no response time", "add a column such as p50_ms")
    senders, nuisances = _senders(steps, work)
    measurements, places = [], []
    for step in steps:
        is_full = _is_full(step, max(rates), work)
        if (
            measurement := _when_full(step, work) if is_full else _when_steady(step, work, nuisances)
        ).figures:
            measurements.append(measurement)
            places.append(_place(step, is_full))
    cpu = [cores * step.cpu / step.rate for step in steps if step.cpu and step.rate]
    most_at_once = test.most_at_once or max(map(_most_at_once, steps))
    return Evidence(
        measurements, places, senders, max(rates), work, cpu[-1] if cpu else None, most_at_once, nuisances
    )


def _work(steps: list[LoadStep]) -> float | None:
    """About that of a request alone."""
    times = [step.usual_time for step in steps if step.usual_time and step.failed <= _MANY_FAILURES]
    return min(times or [step.usual_time for step in steps if step.usual_time], default=None)


def _senders(steps: list[LoadStep], work: float) -> tuple[dict[str, Any], dict[str, Guess]]:
    """A table may not tell how long its users pause, and does not tell how evenly its arrivals come."""
    if steps[0].users is None:
        gap = {"type": "weibull", "mean": 1, "cv": _CLOCKWORK}
        is_table = all(each.noise is None for step in steps for each in step.times.values())
        guesses = {GAP_CV: Guess(0.3, _CLOCKWORK, 1.0)} if is_table else {}
        return {"arrivals": {"type": "renewal", "gap": gap}}, guesses
    senders = {"users": 1, "think": {"type": "exponential", "mean": 1}}
    if all(step.throughput and MEAN in step.times for step in steps):
        return senders, {}
    cycle = min(step.users / step.rate for step in steps if step.users and step.rate)
    return senders, {
        THINK: Guess(max(cycle - 2 * work, 0.02 * cycle), NO_PAUSE * min(work, cycle), 1.2 * cycle)
    }


def _is_full(step: LoadStep, highest_rate: float, work: float) -> bool:
    """Its times then depend on how long it lasted, or on what failed, and only its throughput tells."""
    if step.failed > _MANY_FAILURES:
        return True
    if step.offered is None or step.rate is None:
        return False
    has_piled_up = step.rate >= _KEEPS_UP * highest_rate and (step.usual_time or 0.0) > _PILED_UP * work
    noise = (step.throughput and step.throughput.noise) or 0.0
    return has_piled_up or step.rate + 2 * noise < _KEEPS_UP * step.offered


def _when_full(step: LoadStep, work: float) -> Measurement:
    """As many users as there were requests in flight keep the system as full."""
    figures = [rate_figure(step.throughput or Reading(step.rate))] if step.rate else []
    figures += [cpu_figure(step.cpu, _IDLE_CPU)] if step.cpu else []
    return Measurement(figures, users(max(round(step.in_flight or _PLENTY), 1), NO_PAUSE * work))


def _when_steady(step: LoadStep, work: float, nuisances: dict[str, Guess]) -> Measurement:
    figures = [*time_figures(step.times), *([cpu_figure(step.cpu, _IDLE_CPU)] if step.cpu else [])]
    if step.users is None:
        assert step.offered
        settings = {
            f"{FLOW}.arrivals.gap.mean": 1 / step.offered,
            # A tester has only so many requests in flight. That keeps a search out of endless backlogs too.
            f"{VISIT}.limit": 10 * _most_at_once(step) + _PLENTY,
        }
        gaps = {} if nuisances else {GAP_CV: min(max(step.gap_cv or 0.0, _CLOCKWORK), 3.0)}
        return Measurement(figures, settings | gaps)
    count = max(round(step.users), 1)
    figures += [rate_figure(step.throughput)] if step.throughput else []
    if nuisances:
        return Measurement(figures, {f"{FLOW}.users": count})
    assert step.rate and step.in_flight
    # By Little's law. A user who sends several requests at once counts as several.
    count = max(count, round(step.in_flight))
    return Measurement(figures, users(count, max((count - step.in_flight) / step.rate, NO_PAUSE * work)))


def _most_at_once(step: LoadStep) -> int:
    usual = step.in_flight or 1.0
    return math.ceil(min(usual + 3 * math.sqrt(usual), max(step.users, usual) if step.users else math.inf))


def _place(step: LoadStep, is_full: bool) -> str:
    load = counted(round(step.users), "user") if step.users else show(step.offered, Unit.RATE, digits=3)
    return f"{load}, full" if is_full else load
