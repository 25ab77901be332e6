"""The exact means, against mean value analysis, a brute-force chain and the simulator."""

import numpy as np
import pytest

import qplan
from qplan.core.errors import NoExactMethodError
from tests.oracles import networks
from tests.oracles.chain import flows, stationary
from tests.scenarios import constant, erlang, exponential, flow, mmpp, network, queue, visit


def exact(scenario):
    return qplan.solve(scenario, method="exact").metrics


def test_an_open_network_has_the_waits_of_its_stations_alone():
    stations = [
        {"name": "web", "servers": 1, "discipline": "sharing", "replicas": 4},
        {"name": "db", "servers": 3},
    ]
    web = {"at": "web", "steps": [{"service": erlang(3, 0.5)}, visit("db", 0.2, repeat=2)]}
    found = exact(network(stations, flow(6, web, {"delay": 1})))
    db = exact(queue(12, 3, service=exponential(0.2)))
    assert found["db.wait_mean"] == pytest.approx(db["wait_mean"], rel=1e-10)
    assert found["web.sojourn_mean"] == pytest.approx(0.5 / (1 - 0.75) + 2 * db["sojourn_mean"], rel=1e-10)
    assert found["f.sojourn_mean"] == pytest.approx(found["web.sojourn_mean"] + 1, rel=1e-10)
    assert (found["web.occupancy"], found["db.throughput"]) == pytest.approx((0.75, 12))


@pytest.mark.parametrize("users", [1, 30, 3000])
def test_a_closed_network_agrees_with_mean_value_analysis(users):
    """Reiser and Lavenberg, "Mean-Value Analysis of Closed Multichain Queuing Networks", 1980."""
    work, think = np.array([0.02, 0.01, 0.01, 0.01]), users / 45
    present = np.zeros(4)
    for count in range(1, users + 1):
        times = work * (1 + present)
        present = times * (throughput := count / (think + times.sum()))
    stations = [{"name": "cpu", "servers": 1}, {"name": "disk", "servers": 1, "replicas": 3}]
    found = exact(
        network(stations, flow(None, visit("cpu", 0.02), visit("disk", 0.03), users=users, think=think))
    )
    assert (found["throughput"], found["sojourn_mean"]) == pytest.approx((throughput, times.sum()), rel=1e-8)


def test_open_and_closed_flows_together_agree_with_a_chain_of_the_line_itself():
    def moves(line):
        if len(line) < 13:
            yield 0.2, (*line, "o")
        for kind, users, rate in (("a", 2, 0.5), ("b", 1, 1.0)):
            yield (users - line.count(kind)) * rate, (*line, kind)
        for place, kind in enumerate(line[:2]):
            yield 1.0, line[:place] + line[place + 1 :], kind

    law = stationary((), moves)
    rates = flows(law, moves)
    found = exact(
        network(
            [{"name": "s", "servers": 2}],
            flow(0.2, visit("s"), name="o"),
            flow(None, visit("s"), name="a", users=2, think=exponential(2)),
            flow(None, visit("s"), name="b", users=1, think=exponential(1)),
        )
    )
    for kind in "oab":
        present = sum(chance * line.count(kind) for line, chance in law.items())
        assert found[f"{kind}.throughput"] == pytest.approx(rates[kind], rel=1e-6)
        assert found[f"{kind}.sojourn_mean"] == pytest.approx(present / rates[kind], rel=1e-6)
    waiting = sum(chance * len(line[2:]) for line, chance in law.items())
    assert found["s.wait_mean"] == pytest.approx(waiting / sum(rates.values()), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_agree_with_the_simulator(seed):
    scenario = networks.product_form(np.random.default_rng(seed))
    result = qplan.simulate(scenario, compare=True, precision=0.03, jobs=1)
    assert {name: each for name, each in result.details["comparison"].items() if not each.agrees} == {}
    assert "f0_query.elapsed_mean" in result.details["comparison"]
    parts = {each["part"]: each["mean"] for each in result.details["time_spent"]["f0"]}
    for each in qplan.solve(scenario).details["time_spent"]["f0"]:
        assert parts[each["part"]] == pytest.approx(each["mean"], rel=0.1, abs=0.002)


@pytest.mark.parametrize(
    ("station", "own", "reason"),
    [
        ({"tokens": 3}, {}, "s has tokens"),
        ({"replicas": 2, "balancer": "round-robin"}, {}, "round-robin"),
        ({"waiting_room": 3}, {}, "turned away"),
        ({}, {"timeout": 3}, "time out"),
        ({}, {"arrivals": mmpp(0.3, 1)}, "not steady Poisson"),
        ({}, {"steps": [{"at": "s", "service": constant(1)}]}, "not exponential"),
        ({}, {"steps": [visit("s", 1), visit("s", 0.5)]}, "different means"),
        ({}, {"steps": [{"parallel": [visit("s"), visit("s")]}]}, "in parallel"),
        ({}, {"answer_within": 2}, "service level"),
    ],
)
def test_what_breaks_product_form_is_named(station, own, reason):
    with pytest.raises(NoExactMethodError, match=reason):
        exact(network([{"name": "s", "servers": 1, **station}], flow(0.3, visit("s")) | own))


def test_a_percentile_is_simulated():
    scenario = network([{"name": "s", "servers": 1}], flow(0.5, visit("s")))
    assert qplan.solve(scenario).method.exact
    result = qplan.solve(scenario, metrics=["f.sojourn_p90"], precision=0.03, jobs=1)
    assert not result.method.exact
    assert result.metrics["f.sojourn_p90"] == pytest.approx(2 * np.log(10), rel=0.03)
