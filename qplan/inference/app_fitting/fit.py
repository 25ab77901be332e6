"""Calibrates one replica to what was measured of it, and writes it under random traffic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

from qplan.core.findings import calibration
from qplan.core.result import Status
from qplan.inference.app_fitting import app
from qplan.inference.app_fitting.app import FLOW
from qplan.inference.app_fitting.evidence import CATALOG, Evidence
from qplan.inference.app_fitting.outcome import AppFit
from qplan.inference.app_fitting.search import likeliest
from qplan.inference.calibration.calibrate import with_values
from qplan.inference.calibration.comparison import all_within, outcome_of
from qplan.inference.calibration.conditions import HIGH, LOW, least_favourable, with_conditions
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.figures import Figure, Measurement
from qplan.inference.calibration.outcome import Compared
from qplan.inference.calibration.predictor import Predictor
from qplan.inference.calibration.unknowns import Unknown
from qplan.inference.fitting.request import USUAL_TOLERANCE
from qplan.scenario.evaluation import Question
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario

_STRAY_PERCENTILES = 0.2  # the share of the figures that may be off, since few requests make a percentile
_NEAR_FULL = 0.8  # of the capacity
_USUAL_LOAD = 0.7  # of the capacity, at which the scenario of a load test is written
_BURSTS_MATTER = 1.05  # times the random traffic that is as hard as a log's own


@dataclass(frozen=True)
class AppRequest:
    name: str
    logged_cores: float
    logged_workers: int | None
    cores: float  # infinite for `own`
    workers: int | None
    scale: float
    max_error: float | None
    targets: tuple[str, ...]


def fit_app(evidence: Evidence, request: AppRequest, is_a_log: bool) -> AppFit:
    estimation = likeliest(evidence, request.logged_workers, request.logged_cores)
    fit = _outcome(estimation, evidence, request, is_a_log)
    if fit.status is not Status.OK:
        return fit
    predictor = estimation.predictor
    # More of any time, or of its spread, is worse. What is unknown of the test itself is not written.
    harmful = {path: list[int]() for path in evidence.nuisances} | {app.WORKERS: [LOW]}
    changes = least_favourable(estimation, [harmful.get(each.path, [HIGH]) for each in predictor.unknowns])
    values = {path: predictor.system.settings.number(path) for path in app.laws_of(predictor.system)}
    values |= predictor.with_followers(
        {path: x for path, x in fit.calibrated.items() if path not in evidence.nuisances}
    )
    worst = [values | predictor.with_followers(each) for each in changes]
    known_workers = request.logged_workers or values.get(app.WORKERS)
    workers = int(known_workers or evidence.most_at_once)
    fit.are_workers_known, fit.has_heavy_requests = bool(known_workers), app.HEAVY_SHARE in values
    _add_capacity(fit, evidence, [values, *worst], workers, request.logged_cores)
    assert fit.capacity_at_least
    rate = (
        evidence.highest_rate if is_a_log else min(evidence.highest_rate, _USUAL_LOAD * fit.capacity_at_least)
    )
    senders = {"arrivals": {"type": "poisson", "rate": rate}}
    scenario = with_values(
        app.app_scenario(senders, workers, request.logged_cores, fit.has_heavy_requests), values
    )
    if is_a_log and (bursts := _bursts(scenario, evidence.measurements[-1])) > _BURSTS_MATTER:
        fit.findings.append(calibration.Bursts(bursts))
        scenario = scenario.with_settings(
            {"conditions": [{"name": "bursts", "multiply": {"scale": round(bursts, 2)}}]}
        )
    fit.scenario = _as_asked(with_conditions(scenario, worst), request, rate)
    return fit


def _outcome(estimation: Estimation, evidence: Evidence, request: AppRequest, is_a_log: bool) -> AppFit:
    tolerance, is_reached = (
        request.max_error or USUAL_TOLERANCE,
        all_within if request.max_error else _is_reached,
    )
    found = outcome_of(estimation, estimation.predictor.system, tolerance, is_reached, holds_out=not is_a_log)
    fit = AppFit(**{each.name: getattr(found, each.name) for each in fields(found)}, steps=evidence.places)
    fit.name, fit.measured = request.name, [replace(row, set={}) for row in fit.measured]
    fit.settings = {path: each._replace(path=app.NAMES[path]) for path, each in fit.settings.items()}
    fit.findings = [each for each in fit.findings if not isinstance(each, calibration.AtABound)]
    if not any(CATALOG.find(row.metric).share >= 0.9 for row in fit.measured if row.measurement):
        fit.findings.append(calibration.NoTailMeasured())
    return fit


def _add_capacity(
    fit: AppFit, evidence: Evidence, cases: list[dict[str, float]], workers: int, cores: float
) -> None:
    """`cases` has the values as they fit best, and then those of each condition."""
    values, seen = cases[0], evidence.highest_rate
    capacity = app.capacity_of(values, workers, cores)
    least = min(app.capacity_of(each, each.get(app.WORKERS, workers), cores).of_both for each in cases)
    is_near = seen >= _NEAR_FULL * (capacity.of_both if fit.are_workers_known else capacity.of_cores)
    if is_near or (evidence.cpu and fit.are_workers_known):
        fit.capacity, fit.capacity_at_least = capacity.of_both, least
    else:
        fit.capacity_at_least = max(least, seen)
    fit.findings[:0] = [
        calibration.Replica(workers, cores, *app.mean_times(values)),
        calibration.Carries(
            fit.capacity, fit.capacity_at_least, capacity.is_set_by_cores, seen, capacity.of_cores
        ),
    ]
    if not fit.are_workers_known:
        fit.findings.append(calibration.WorkersUnknown(workers))


def _is_reached(rows: Sequence[Compared]) -> bool:
    off = [CATALOG.find(row.metric) for row in rows if row.is_off]
    return all(metric.share > 0.5 for metric in off) and len(off) <= _STRAY_PERCENTILES * len(rows)


def _bursts(scenario: Scenario, logged: Measurement) -> float:
    """How many times the rate of random traffic gives the response times that the log's own arrivals do."""
    metrics = [CATALOG.find(name) for name in ("sojourn_mean", "sojourn_p99")]
    times = Predictor(scenario, [], [], Question()).predict(logged.settings, metrics, fine=True).values
    wanted = Measurement(
        [Figure(metric, value) for metric, value in zip(metrics, times.tolist(), strict=True)]
    )
    predictor = Predictor(scenario, [wanted], [Unknown.of(scenario, "scale", (1, 100))], Question())
    return predictor.values_at(Estimation(predictor, has_good_start=True).best)["scale"]


def _as_asked(scenario: Scenario, request: AppRequest, rate: float) -> Scenario:
    has_cores = request.cores < float("inf")
    settings = {
        f"{FLOW}.arrivals.rate": f"{float(f'{rate * request.scale:.3g}'):g}/s",
        "stations.app.servers": round(request.cores) if has_cores else "unlimited",
        **({app.WORKERS: request.workers} if request.workers else {}),
        "targets": list(request.targets) or None,
    }
    return scenario_of({"name": f"Fitted to {request.name}", **scenario.with_settings(settings).to_dict()})
