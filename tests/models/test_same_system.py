"""One system, written as a `queue`, as `tokens` and as a `network`, gets one answer.

That holds for its metrics, its warnings and its verdicts: in the long run, over a day, and from a log.
"""

import numpy as np
import pytest

import qplan
from tests.scenarios import constant, exponential, mmpp, poisson

LOGNORMAL = {"type": "lognormal", "mean": 1, "cv": 1.5}
# The fields of the station, with a load of 75% at a rate of 3.
STATIONS = {
    "plain": {"servers": 4, "service": LOGNORMAL},
    "short line": {"servers": 4, "service": LOGNORMAL, "waiting_room": 3},
    "impatient": {"servers": 4, "service": LOGNORMAL, "patience": constant(1.5)},
    "shared": {"servers": 4, "service": LOGNORMAL, "discipline": "sharing"},
    "slowing": {"servers": 6, "service": exponential(1), "slowdown": {1: 1, 6: 1.5}},
    "heavy tail": {"servers": 4, "service": {"type": "pareto", "mean": 1, "shape": 2.5}},
}
FORECAST = {"type": "forecast", "interval": 200, "counts": [300, 700, 900, 400]}
DAYS = {
    "forecast": {"arrivals": FORECAST},
    "schedule": {"arrivals": FORECAST, "servers": [3, 4, 6, 3]},
    "repeating": {"arrivals": FORECAST, "start": "periodic"},
    "outage": {"arrivals": poisson(3), "horizon": 400, "incidents": [{"at": 100, "for": 20}]},
}
# Each metric of a `queue`, with its name in a `network`.
IN_A_NETWORK = {
    "occupancy": "s.occupancy",
    "throughput": "throughput",
    "sojourn_mean": "sojourn_mean",
    "sojourn_p99": "sojourn_p99",
    "wait_mean": "s.wait_mean",
    "wait_p99": "s.wait_p99",
    "requests_mean": "s.requests_mean",
}
MODELS = ("queue", "tokens", "network")


def written_as(model, arrivals, service, incidents=(), horizon=None, start=None, step=None, **station):
    """An incident takes away half of the servers."""
    servers = "stations.s.servers" if model == "network" else "servers"
    time = {
        "incidents": [each | {"multiply": {servers: 0.5}} for each in incidents],
        "horizon": horizon,
        "start": start,
        "step": step,
    }
    common = {"model": model, **{name: value for name, value in time.items() if value}}
    if model == "network":
        steps = [{"at": "s", "service": service}]
        flow = {"name": "f", "arrivals": arrivals, "steps": steps}
        return common | {"stations": [{"name": "s", **station}], "flows": [flow]}
    common |= {"arrivals": arrivals, "service": service, **station}
    if model == "queue":
        return common
    return common | {"tokens": "unlimited", "sessions": {"requests": 1, "gap": constant(1), "linger": 0}}


def name_in(model, metric):
    return IN_A_NETWORK[metric] if model == "network" else metric


def answers(system, targets=(), **options):
    return {
        model: qplan.solve(
            written_as(model, **system) | {"targets": list(targets)},
            metrics=[name_in(model, metric) for metric in IN_A_NETWORK],
            **options,
        )
        for model in MODELS
    }


def simulated(system, targets=()):
    """Each run uses up its budget, so that all are equally long."""
    return answers(system, targets, method="simulate", precision=1e-5, budget=2**21, seed=1, jobs=1)


def assert_same_metrics(results):
    """Each has random numbers of its own, so two may differ by a little more than their intervals."""
    queue = results["queue"]
    for model in MODELS[1:]:
        for metric in IN_A_NETWORK:
            name, other = name_in(model, metric), results[model]
            if queue.metrics[metric] is None:
                assert other.metrics[name] is None, (model, metric)
                continue
            allowed = 1.5 * (queue.errors[metric] + other.errors[name])
            expected = pytest.approx(queue.metrics[metric], abs=allowed, rel=1e-9)
            assert other.metrics[name] == expected, (model, metric)


def warnings_on(result, model):
    """The code of each warning on the answer as a whole, and of each on a metric that all models have."""
    found = set()
    for notice in result.warnings:
        named = notice.message.partition(": ")[0].split(", ")
        if not set(named) <= set(result.metrics):
            found.add((notice.code, None))
        found |= {(notice.code, metric) for metric in IN_A_NETWORK if name_in(model, metric) in named}
    return found


def assert_same_answer(results):
    assert_same_metrics(results)
    queue = results["queue"]
    for model in MODELS[1:]:
        other = results[model]
        assert warnings_on(other, model) == warnings_on(queue, "queue"), model
        assert [each.verdict for each in other.targets] == [each.verdict for each in queue.targets], model
        assert other.status == queue.status, model


@pytest.mark.parametrize("arrivals", [poisson(3), mmpp(3, 0.5)], ids=["poisson", "bursty"])
@pytest.mark.parametrize("station", STATIONS)
def test_in_the_long_run(station, arrivals):
    targets = ["sojourn_mean <= 20", "sojourn_p99 <= 2"]
    assert_same_answer(simulated({"arrivals": arrivals, **STATIONS[station]}, targets))


def test_a_heavy_tail_makes_the_mean_wait_infinite():
    system = {"arrivals": poisson(0.5), "servers": 1, "service": {"type": "pareto", "mean": 1, "shape": 1.8}}
    results = simulated(system, ["sojourn_mean <= 100"])
    assert_same_answer(results)
    assert results["queue"].metrics["wait_mean"] is None


def test_an_overload():
    results = answers(
        {"arrivals": poisson(5), **STATIONS["plain"]}, ["sojourn_mean <= 20"], method="simulate"
    )
    assert [each.status for each in results.values()] == ["unstable"] * 3
    loads = [each.metrics["utilization"] for each in results.values()]
    assert loads == pytest.approx([1.25] * 3, rel=0.02)


@pytest.mark.parametrize("station", ["plain", "impatient", "shared"])
@pytest.mark.parametrize("day", DAYS)
def test_over_a_day(day, station):
    results = simulated(STATIONS[station] | DAYS[day], ["sojourn_mean <= 50", "sojourn_p99_max <= 2"])
    assert_same_answer(results)
    queue = results["queue"].series
    for model in MODELS[1:]:
        series = results[model].series
        assert (series["time"], series["arrivals"]) == (queue["time"], queue["arrivals"])
        widths = [
            np.subtract(each["sojourn_mean_high"], each["sojourn_mean_low"]) for each in (series, queue)
        ]
        assert np.all(np.abs(np.subtract(series["sojourn_mean"], queue["sojourn_mean"])) <= sum(widths))


def test_the_recovery_from_an_outage():
    results = simulated(STATIONS["plain"] | DAYS["outage"])
    for metric in ("recovery_probability", "recovery_time_mean"):
        values, errors = zip(
            *((each.metrics[metric], each.errors[metric]) for each in results.values()), strict=True
        )
        assert max(values) - min(values) <= 3 * max(errors), metric
    assert len({each.details["recovery_level"] for each in results.values()}) == 1


@pytest.fixture
def log(tmp_path):
    rng = np.random.default_rng(5)
    rows = np.column_stack([np.cumsum(rng.exponential(1 / 3, 4000)), rng.lognormal(-0.5, 1, 4000)])
    np.savetxt(tmp_path / "log.csv", rows, "%.6f", ",", header="time,service", comments="")
    return {"type": "log", "path": str(tmp_path / "log.csv"), "service": "service", "time_unit": "s"}


@pytest.mark.parametrize(
    "more", [{}, {"servers": 2}, {"step": 300}], ids=["whole", "overloaded", "by interval"]
)
@pytest.mark.parametrize("station", ["plain", "short line", "impatient", "shared", "slowing"])
def test_from_a_log(log, station, more):
    system = STATIONS[station] | {"arrivals": log, "service": {"type": "log"}} | more
    assert_same_answer(answers(system, ["sojourn_mean <= 20", "sojourn_p99 <= 2"], jobs=1))


def test_a_replay_beside_random_arrivals_is_not_exact(log):
    scenario = written_as("network", log, {"type": "log"}, servers=6)
    assert not qplan.solve(scenario).is_simulated
    steps = [{"at": "s", "service": constant(1)}]
    scenario["flows"].append({"name": "g", "arrivals": poisson(1), "steps": steps})
    assert qplan.solve(scenario, jobs=1).is_simulated
