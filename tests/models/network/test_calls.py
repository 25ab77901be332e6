"""Transits, calls in the background, fan-outs, choices and correlated steps, against closed forms."""

import math
from statistics import NormalDist

import numpy as np
import pytest

import qplan
from tests.oracles.networks import assert_holds
from tests.scenarios import constant, exponential, flow, network, visit

FREE, ONE_SERVER = [{"name": "s"}], [{"name": "s", "servers": 1}]


def test_a_transit_holds_the_callers_token_and_not_the_stations():
    stations = [{"name": "api", "tokens": 50}, {"name": "s", "tokens": 1}]
    steps = {"at": "api", "steps": [visit("s", transit=3, name="call")]}
    expected = {
        "s.sojourn_mean": 2,
        "s.token_occupancy": 0.5,
        "call.sojourn_mean": 5,
        "api.token_occupancy": 0.05,
    }
    assert_holds(network(stations, flow(0.5, steps)), expected)


def test_a_timeout_covers_the_transit():
    assert_holds(network(FREE, flow(1, visit("s", transit=1, timeout=2))), {"failure": math.exp(-1)})


def test_a_transit_and_a_choice_keep_the_product_form():
    choice = [visit("s", probability=0.25, transit=1), {"delay": 4, "probability": 0.5, "name": "other"}]
    result = qplan.solve(network(ONE_SERVER, flow(2, {"choice": choice})))
    assert result.method.exact
    assert result.metrics["sojourn_mean"] == pytest.approx(0.25 * (1 + 2) + 0.5 * 4)
    assert result.metrics["other.elapsed_mean"] == pytest.approx(4)


def test_at_most_one_step_of_a_choice_is_done():
    choice = [{"delay": length, "probability": share} for length, share in ((1, 0.2), (2, 0.5), (4, 0.2))]
    expected = {"sojourn_mean": 2, "sojourn_std": math.sqrt(0.2 + 2 + 3.2 - 4)}
    assert_holds(network(FREE, flow(1, {"choice": choice}, visit("s", probability=0))), expected)


def test_a_fan_out_lasts_as_long_as_its_longest_call():
    count = {"type": "table", "probabilities": {0: 0.2, 1: 0.3, 4: 0.5}}
    expected = {"sojourn_mean": 0.3 + 0.5 * (1 + 1 / 2 + 1 / 3 + 1 / 4), "s.throughput": 2.3}
    assert_holds(network(FREE, flow(1, visit("s", fan_out=count))), expected)


def test_a_fan_out_to_one_server_is_a_batch():
    """M^X/M/1 with batches of 3: a batch waits as in M/E3/1, and then takes 3."""
    wait = 0.2 * 12 / (2 * (1 - 0.6))
    assert_holds(network(ONE_SERVER, flow(0.2, visit("s", fan_out=3))), {"sojourn_mean": wait + 3})


def test_a_call_in_the_background_takes_capacity_and_no_time():
    stations = [{"name": "api", "tokens": 20}, *ONE_SERVER]
    steps = {"at": "api", "steps": [visit("s", background=True, name="mail"), {"delay": exponential(2)}]}
    expected = {"sojourn_mean": 2, "api.token_occupancy": 0.06, "s.occupancy": 0.6, "mail.sojourn_mean": 2.5}
    assert_holds(network(stations, flow(0.6, steps)), expected)


def test_the_background_outlives_a_cancelled_request():
    steps = visit("s", background=True), {"delay": exponential(1)}
    assert_holds(network(ONE_SERVER, flow(0.5, *steps, timeout=0.1, cancel=True)), {"s.throughput": 0.5})


@pytest.mark.parametrize("senders", [{"rate": 1.2}, {"rate": None, "users": 3, "think": 2}])
def test_the_background_can_overload_a_station_that_no_user_waits_for(senders):
    scenario = network(
        ONE_SERVER, flow(senders.pop("rate"), visit("s", background=True), {"delay": 0.1}, **senders)
    )
    assert qplan.solve(scenario).status == "unstable"


def test_work_that_is_lost_in_the_background_misses_an_implied_target():
    stations = [{"name": "s", "servers": 1, "waiting_room": 0}]
    result = qplan.solve(
        network(stations, flow(1, visit("s", background=True), {"delay": 1}), targets=["sojourn_mean <= 2"])
    )
    assert [(each.metric, each.verdict) for each in result.targets] == [
        ("sojourn_mean", "met"),
        ("s.loss", "missed"),
    ]


def test_a_heavy_tail_in_the_background_leaves_the_response_time_finite():
    heavy = {"at": "s", "background": True, "service": {"type": "pareto", "mean": 1, "shape": 1.5}}
    result = qplan.simulate(
        network(ONE_SERVER, flow(0.1, heavy, {"delay": 1})), metrics=["sojourn_mean"], budget=10**6
    )
    assert result.metrics["sojourn_mean"] == pytest.approx(1)


@pytest.mark.parametrize("correlation", [0.4, 1])
def test_correlated_lognormal_steps_have_the_variance_of_a_gaussian_copula(correlation):
    law, spread = {"type": "lognormal", "mean": 1, "cv": 0.5}, math.log(1.25)
    steps = {"at": "s", "service": law, "transit": law, "repeat": 2}, {"delay": law, "name": "last"}
    expected = {
        "sojourn_mean": 5,
        "sojourn_std": math.sqrt(5 * 0.25 + 20 * math.expm1(correlation * spread)),
        "last.sojourn_p95": math.exp(NormalDist().inv_cdf(0.95) * math.sqrt(spread) - spread / 2),
    }
    assert_holds(network(FREE, flow(1, *steps, correlation=correlation)), expected)


@pytest.mark.parametrize(
    ("law", "p90"),
    [
        (exponential(1), math.log(10)),
        ({"type": "uniform", "min": 1, "max": 3}, 2.8),
        ({"type": "pareto", "mean": 1.25, "shape": 5}, 10**0.2),
        ({"type": "weibull", "mean": math.gamma(1.5), "cv": math.sqrt(4 / math.pi - 1)}, math.log(10) ** 0.5),
        ({"type": "percentiles", "p50": 1, "p90": 4, "p99": 5, "low_load": True}, 4),
        ({"type": "samples", "values": list(np.arange(1, 8))}, 7),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else "",
)
def test_fully_correlated_steps_add_up_their_percentiles(law, p90):
    steps = {"delay": law}, {"at": "s", "service": exponential(1)}, {"delay": constant(1)}
    assert_holds(network(FREE, flow(1, *steps, correlation=1)), {"sojourn_p90": p90 + math.log(10) + 1})


def test_each_request_of_a_user_draws_how_slow_it_is():
    scenario = network(FREE, flow(None, visit("s", repeat=2), users=1, think=1, correlation=1))
    assert_holds(scenario, {"sojourn_mean": 2, "sojourn_p90": 2 * math.log(10)})


def test_correlated_work_on_one_line_is_not_taken_for_product_form():
    assert not qplan.solve(network(ONE_SERVER, flow(0.2, visit("s", repeat=2), correlation=0.5))).method.exact


@pytest.mark.parametrize(
    ("step", "more", "words"),
    [
        ({"delay": 1, "transit": 1}, {}, "a transit is to a station"),
        (visit("s", repeat=2, fan_out=2), {}, "either `repeat` or `fan_out`"),
        ({"choice": [{"delay": 1}, {"delay": 2, "probability": 0.5}]}, {}, "add up to 1.5"),
        ({"at": "s", "steps": [{"service": exponential(1), "background": True}]}, {}, "no station to run on"),
        ({"delay": {"type": "erlang", "order": 2, "mean": 1}}, {"correlation": 0.5}, "cannot have this law"),
    ],
)
def test_bad_steps_are_refused(step, more, words):
    with pytest.raises(qplan.InputError, match=words):
        qplan.solve(network(FREE, flow(1, step, **more)))


TRACED = {"rate": 2, "unknown": ["workers", "cores"]}


def traced(station, **more):
    stations = [{"name": "s", "traced": TRACED, **station}]
    return network(
        stations, flow(2, visit("s", service=exponential(0.1))), targets=["sojourn_mean <= 1"], **more
    )


@pytest.mark.parametrize(
    ("station", "more", "status"),
    [
        ({}, {}, "ok"),
        ({}, {"scale": 1.1}, "undecided"),
        ({"tokens": 8}, {"scale": 2}, "undecided"),
        ({"tokens": 8, "cpu_limit": 2}, {"scale": 2}, "ok"),
        ({"servers": 4}, {"scale": 2}, "ok"),
        ({"servers": 4, "discipline": "sharing"}, {"scale": 2}, "undecided"),
        ({"servers": 4, "traced": TRACED | {"unknown": ["cpu"]}}, {"scale": 2}, "undecided"),
        ({"tokens": "unlimited", "traced": TRACED | {"unknown": ["workers"]}}, {"scale": 2}, "ok"),
        ({"replicas": 2, "traced": TRACED | {"replicas": 3}}, {}, "undecided"),
        ({}, {"conditions": [{"name": "peak", "multiply": {"scale": 2}}]}, "undecided"),
        ({}, {"horizon": 100, "incidents": [{"at": 10, "for": 10, "multiply": {"scale": 2}}]}, "undecided"),
    ],
)
def test_no_target_is_met_above_the_traced_load_while_a_capacity_is_unknown(station, more, status):
    assert qplan.solve(traced(station, **more)).status == status


def test_the_peak_of_a_profile_counts_as_growth():
    profile = {"type": "sinusoid", "amplitude": 0.5, "period": 1000}
    scenario = qplan.load(traced({})).with_settings({"flows.0.arrivals.profile": profile})
    assert qplan.solve(scenario).status == "undecided"


def test_a_scenario_that_was_short_of_its_traces_needs_a_margin():
    scenario = qplan.load(traced({}, fitted={"error": "-20%..+5%"}))
    statuses = [
        qplan.solve(scenario.with_targets([f"sojourn_mean <= {limit}"])).status
        for limit in (0.09, 0.11, 0.13)
    ]
    assert statuses == ["missed", "undecided", "ok"]
