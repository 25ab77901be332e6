import math

import numpy as np
import pytest
from pytest import approx

import qplan
from qplan.core.errors import LimitError
from tests.models.state_dependent.oracle import (
    brute_force,
    erlang_b,
    erlang_c,
    mp,
    random_scenario,
    scenario,
    solve,
)


def close(value, rel=1e-8):
    return approx(value, rel=rel, abs=0)


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("seed", range(40))
def test_every_metric_is_within_its_stated_error_of_brute_force(seed):
    data = random_scenario(seed)
    result = solve(data, distributions=True)
    for name, value in brute_force(data).items():
        assert abs(result.metrics[name] - value) <= result.errors[name] + 1e-110, name
    assert result.method.relative_error <= 1e-8
    assert sum(result.distributions["requests"]) == approx(1, abs=1e-11)
    assert result.metrics["requests_p50"] <= result.metrics["requests_p95"] <= result.metrics["requests_p99"]


@pytest.mark.parametrize(
    ("peakedness", "intensity", "factor", "time", "call", "traffic"),
    [
        (0.6, 99.38621587, 0.3102343782, 0.03401824299, 0.0273462629, 0.01828452689),
        (1.0, 15.0, 1.0, 0.04559321559, 0.04559321559, 0.04559321559),
        (1.4, 6.660639617, 1.296059021, 0.04956984628, 0.0552409376, 0.07283458233),
    ],
)
def test_the_papers_loss_system(peakedness, intensity, factor, time, call, traffic):
    metrics = solve(
        scenario(intended={"traffic": 15, "peakedness": peakedness}, servers=20, sources=200)
    ).metrics
    names = ("traffic_intensity", "peaked_factor", "time_congestion", "call_congestion", "traffic_congestion")
    assert [metrics[name] for name in names] == close([intensity, factor, time, call, traffic])


def test_the_papers_delay_system_has_a_collapsed_mode_when_it_slows_down():
    fast, slow = (solve(scenario(0.65, servers=1, waiting_room=40, peaked_factor=p)) for p in (0.9, 1.15))
    assert (fast.metrics["loss"], fast.metrics["sojourn_mean"]) == close((9.311994665e-14, 2.160886))
    assert (slow.metrics["loss"], slow.metrics["sojourn_mean"]) == close((0.05735145712, 33.07271217))
    assert (codes(fast), codes(slow)) == ([], ["collapse"])
    assert "more than 17 present" in slow.warnings[0].message


def test_loss_is_least_at_a_middling_waiting_room():
    losses = [
        solve(scenario(0.65, servers=1, waiting_room=k, peaked_factor=1.15)).metrics["loss"]
        for k in range(40)
    ]
    assert np.argmin(losses) == 19


@pytest.mark.parametrize(("servers", "load"), [(1, 1e-9), (30, 1e-3), (20, 15), (5, 1e9), (100_000, 95_000)])
def test_erlang_b(servers, load):
    metrics = solve(scenario(load, servers=servers)).metrics
    for name in ("loss", "call_congestion", "traffic_congestion"):
        assert metrics.get(name, metrics["loss"]) == close(erlang_b(servers, load))
    assert metrics["wait_mean"] == 0


@pytest.mark.parametrize(("servers", "load"), [(1, 1e-9), (1, 0.9999), (25, 1e-3), (400, 390)])
def test_erlang_c(servers, load):
    result = solve(scenario(load, servers=servers, waiting_room="unlimited"))
    assert result.metrics["wait_mean"] == close(erlang_c(servers, load) / (servers - load))
    assert result.metrics["loss"] == result.errors["loss"] == 0


def test_a_vast_waiting_room_that_is_never_used_costs_nothing():
    assert solve(scenario(0.5, servers=1, waiting_room=10**12)).metrics["sojourn_mean"] == close(2)


def test_a_peaked_factor_of_two_is_processor_sharing():
    assert solve(scenario(0.8, servers="unlimited", peaked_factor=2)).metrics["requests_mean"] == close(4)


def test_without_waiting_only_the_mean_of_the_service_law_matters():
    lognormal = {"type": "lognormal", "mean": 1, "cv": 3}
    data = scenario(4, servers=6, peaked_factor=1.3)
    assert solve(data | {"service": lognormal}).metrics == close(solve(data).metrics)


def test_a_tiny_probability_among_many_servers_is_right_in_relative_terms():
    intensity, factor, servers = 200.0, 1.4, 8000
    blocking = mp.mpf(1)
    for n in range(1, servers + 1):
        blocking = intensity * blocking / (mp.mpf(n) ** (2 - mp.mpf(factor)) + intensity * blocking)
    result = solve(scenario(intensity, servers=servers, peaked_factor=factor))
    assert 0 < blocking < 1e-20
    assert abs(result.metrics["loss"] - blocking) <= result.errors["loss"] < 1e-8 * blocking


def test_a_hundred_thousand_servers_with_the_inversion():
    data = scenario(intended={"traffic": 99_500, "peakedness": 1.4}, servers=100_000, sources=110_000)
    result = solve(data)
    assert result.metrics["loss"] == close(0.0004783694688, 1e-7)
    assert result.metrics["traffic_congestion"] == close(0.0006701977281, 1e-7)


@pytest.mark.parametrize(
    ("traffic", "peakedness", "sources"),
    [
        (15, 1e-4, 200),
        (15.5, 0.01613, 200),
        (15, 184.9, 200),
        (15, 20, 2000),
        (199.9, 0.05, 200),
        (1e-3, 1.5, 10),
        (1e-3, 0.9995, 10),
        (0.5, 1, 2),
        (1e-5, 92, 200),
        (40, 40.9, "unlimited"),
        (5000, 0.2, "unlimited"),
    ],
)
def test_the_inversion_gives_back_what_was_intended(traffic, peakedness, sources):
    data = scenario(intended={"traffic": traffic, "peakedness": peakedness}, servers=sources, sources=sources)
    result = solve(data, metrics=["intended_traffic", "peakedness"])
    for name, value in (("intended_traffic", traffic), ("peakedness", peakedness)):
        assert abs(result.metrics[name] - value) <= result.errors[name] < 1e-6 * value
    assert result.metrics["traffic_congestion"] == 0


@pytest.mark.parametrize(
    ("fields", "utilization"),
    [
        ({"rate": 2, "servers": 2}, 1),
        ({"rate": 0.01, "servers": 2, "peaked_factor": 1.01}, None),
        ({"rate": 3, "servers": 3, "usl": {"contention": 0.5}}, 2),
        ({"rate": 1.5, "servers": "unlimited", "peaked_factor": 2}, 1.5),
    ],
)
@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_an_overloaded_system_is_unstable(fields, utilization, method):
    result = solve(scenario(waiting_room="unlimited", **fields), method=method)
    assert result.status == "unstable"
    assert result.metrics["utilization"] == approx(utilization)
    assert result.metrics["sojourn_mean"] is None


def test_a_server_that_speeds_up_is_stable_at_any_load():
    metrics = solve(scenario(30, servers=1, waiting_room="unlimited", peaked_factor=0)).metrics
    assert (metrics["requests_mean"], metrics["requests_std"]) == close((30, math.sqrt(30)))


def test_a_load_test_that_peaks_warns_of_collapse_only_past_the_peak():
    table = {1: "50/s", 10: "400/s", 40: "100/s"}
    assert codes(solve(scenario(200, load_test=table, servers=10, waiting_room=30))) == []
    assert codes(solve(scenario(200, load_test=table, servers=40))) == ["collapse"]


def test_the_time_unit_changes_only_the_unit():
    data = scenario("90/min", "2s", servers=4, waiting_room=3, peaked_factor=1.2)
    seconds, millis = solve(data).metrics, solve(data | {"time_unit": "ms"}).metrics
    assert (millis["loss"], millis["wait_mean"]) == close((seconds["loss"], 1000 * seconds["wait_mean"]))


def test_too_many_states_are_refused_with_the_limit():
    with pytest.raises(LimitError, match="1,000,000,001 states, past the limit of 10,000,000"):
        solve(scenario(1e9, servers=10**9))


@pytest.mark.parametrize("seed", range(60))
def test_metrics_move_as_the_levers_declare(seed):
    base = qplan.load(random_scenario(seed) | ({"waiting_room": "unlimited"} if seed % 5 == 0 else {}))
    before = qplan.solve(base)
    for path, lever in base.checked.model.levers().items():
        if not isinstance(value := base.setting(path), int | float):
            continue
        step = 1 if path in ("servers", "waiting_room") else 0.1 * abs(value)
        after = qplan.solve(base.with_settings({path: value + step}))
        for name, old in before.metrics.items():
            new, direction = after.metrics.get(name), lever.direction(name)
            if None not in (old, new, direction):
                wrong_way = -direction * (new - old) if direction else abs(new - old)
                assert wrong_way <= before.errors[name] + after.errors[name], (path, name)
