"""The exact day, against dense matrices, the steady state and the simulator."""

import math

import numpy as np
import pytest

import qplan
from qplan.render.words import say
from tests.oracles.days import busy_day, forecast, random_day, service_levels
from tests.scenarios import exponential, poisson, queue


def exact(scenario, *metrics):
    return qplan.solve(scenario, method="exact", metrics=metrics)


def test_the_service_level_across_changes_of_staff():
    counts, servers = [9, 20, 6, 11], [2, 5, 1, 3]
    day = queue(
        arrivals=forecast(counts, 4),
        servers=servers,
        patience=exponential(2),
        waiting_room=6,
        answer_within=1.5,
    )
    assert exact(day).series["service_level"] == pytest.approx(
        service_levels(counts, servers, 4, 2, 6, 1.5), rel=1e-8
    )


@pytest.mark.parametrize("start", ["steady", "periodic"])
@pytest.mark.parametrize(
    "fields",
    [
        {"rate": 8, "servers": 10},
        {"rate": 12, "servers": 10, "patience": exponential(3), "waiting_room": 7},
        {"rate": 950, "servers": 1000},
    ],
)
def test_a_day_on_which_nothing_varies_is_the_steady_state(fields, start):
    names = ["wait_p99", "requests_p90", "occupancy", "requests_std"]
    steady = exact(queue(**fields, answer_within=0.02), *names).metrics
    day = exact(
        queue(**fields, answer_within=0.02, horizon=600, step=250, start=start), *names, "wait_p99_max"
    )
    shared = steady.keys() & day.metrics.keys()
    assert len(shared) >= 14
    assert {name: day.metrics[name] for name in shared} == pytest.approx(
        {name: steady[name] for name in shared}, rel=1e-6, abs=1e-9
    )
    assert day.series["service_level"] == pytest.approx([steady["service_level"]] * 3, rel=1e-7)
    assert day.metrics["wait_p99_max"] == pytest.approx(steady["wait_p99"], rel=1e-6)


def test_plenty_of_servers_fill_as_infinitely_many_do():
    found = exact(queue(5, 60, horizon=2, step=1)).series["requests_mean"]
    assert found == pytest.approx([5 * (1 - math.exp(-t) + math.exp(-t - 1)) for t in (0, 1)], rel=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_random_days_agree_with_the_simulator(seed):
    day, names = random_day(np.random.default_rng(seed)), ["wait_p90", "occupancy", "service_level_min"]
    known = exact(day, *names)
    seen = qplan.simulate(day, metrics=names, precision=0.02, budget=3_000_000, jobs=1)
    assert known.details.get("recovery_level", 0) == pytest.approx(
        seen.details.get("recovery_level", 0), abs=1
    )
    same_level = known.details.get("recovery_level") == seen.details.get("recovery_level")
    for name, value in known.metrics.items():
        if value is not None and name in seen.intervals and (same_level or "recovery" not in name):
            low, high = seen.intervals[name]
            assert abs(seen.metrics[name] - value) <= 1.2 * (high - low) + 1e-7, name
    for name in ("service_level", "wait_mean", "requests_mean", "abandonment", "loss", "utilization"):
        if f"{name}_low" in seen.series:
            true, found = (np.array(each.series[name]) for each in (known, seen))
            width = np.subtract(seen.series[f"{name}_high"], seen.series[f"{name}_low"])
            assert not (np.abs(found - true) > 1.2 * width + 1e-7).any(), name


def test_a_line_with_next_to_no_weight_is_followed_to_its_end():
    day = busy_day(np.random.default_rng(85))  # at one of its cuts, the chance of a line is about 1e-13
    known, seen = exact(day), qplan.simulate(day, precision=0.02, budget=3_000_000, jobs=1)
    for name in ("wait_mean", "requests_mean", "service_level"):
        low, high = seen.intervals[name]
        assert abs(seen.metrics[name] - known.metrics[name]) <= high - low, name


def test_a_backlog_drains_in_the_time_that_its_drift_gives():
    """By Wald's identity, where every server stays busy until the level is reached."""
    spike = [{"at": 10, "for": 100, "set": {"arrivals.rate": 3}}]
    result = exact(queue(0.6, 1, horizon=3000, step=10, incidents=spike), "recovery_time_p50")
    at_the_end = (result.series["requests_mean"][10] + 2 * 5) - result.details["recovery_level"]
    assert result.metrics["recovery_time_mean"] == pytest.approx(at_the_end / 0.4, rel=1e-6)
    assert result.metrics["recovery_probability"] == pytest.approx(1)
    assert result.metrics["recovery_time_p50"] == pytest.approx(at_the_end / 0.4, rel=0.02)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_those_who_are_never_served_miss_the_target(method):
    day = queue(arrivals=forecast([5, 5]), servers=[3, 0], answer_within=1, targets=["wait_mean <= 1000"])
    result = qplan.solve(day, method=method, precision=0.05, jobs=1)
    assert (result.status, result.metrics["wait_mean"]) == ("missed", None)
    assert "never-served" in [notice.code for notice in result.warnings]
    assert result.metrics["service_level"] < 0.5


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize("start", ["steady", "periodic"])
def test_an_overload_has_no_state_to_start_from(method, start):
    result = qplan.solve(
        queue(arrivals=poisson(3), servers=2, horizon=100, start=start), method=method, jobs=1
    )
    assert result.status == "unstable"
    assert ("time 0" if start == "steady" else "each cycle") in say(result.instability)


def test_a_day_that_is_met_as_a_whole_warns_of_its_worst_interval():
    day = queue(
        arrivals=forecast([20, 20, 38]), servers=4, answer_within=0.5, targets=["service_level >= 70%"]
    )
    result = exact(day)
    (notice,) = result.warnings
    assert (result.status, notice.code) == ("ok", "worst-interval")
    assert result.metrics["service_level_min"] == min(result.series["service_level"]) < 0.7
