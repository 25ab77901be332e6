"""A CPU limit, against worked examples and a simulation in which every period is an event."""

import math

import pytest

import qplan
from tests.oracles.cores import Machine, statistics


def limited(service, arrivals, **station):
    return {
        "model": "network",
        "stations": [{"name": "app", "servers": 1, "discipline": "sharing", **station}],
        "flows": [{"name": "f", "arrivals": arrivals, "steps": [{"at": "app", "service": service}]}],
    }


@pytest.fixture
def each_second(columns_file):
    """Every request comes at the start of a period."""
    arrivals = {"type": "log", "path": str(columns_file(time=range(1000)))}
    return lambda work, **station: limited({"type": "constant", "value": work}, arrivals, **station)


@pytest.mark.parametrize(
    ("work", "station", "time", "throttled"),
    [
        (0.02, {"cpu_limit": "500m"}, 0.02, 0),
        (0.05, {"cpu_limit": 0.5}, 0.05, 0),
        (0.12, {"cpu_limit": "500m"}, 0.22, 0.2),
        (0.12, {"cpu_limit": "500m", "cpu_period": "200ms"}, 0.22, 0.2),
        (0.12, {"cpu_limit": "250m"}, 0.42, 0.4),
        (0.12, {"cpu_limit": 2}, 0.12, 0),
    ],
)
def test_work_stands_still_from_the_end_of_its_quota_to_the_next_period(
    each_second, work, station, time, throttled
):
    metrics = qplan.solve(each_second(work, **station)).metrics
    assert metrics["sojourn_mean"] == pytest.approx(time, rel=1e-3)
    assert metrics["app.cpu"] == pytest.approx(work, rel=0.01)
    assert metrics["app.throttled"] == pytest.approx(throttled, abs=0.003)


@pytest.mark.parametrize(("cores", "limit", "rate"), [(1, 0.5, 30), (4, 1.0, 70), (2, 1.5, 110)])
def test_random_traffic_agrees_with_a_plain_simulation(cores, limit, rate):
    machine = Machine(math.inf, cores, limit)
    requests = machine.at_random(rate, 100_000 / rate, lambda rng: (0.0, 0.0, rng.expovariate(100)))
    scenario = limited(
        {"type": "exponential", "mean": 0.01},
        {"type": "poisson", "rate": rate},
        servers=cores,
        cpu_limit=limit,
    )
    expected = statistics(requests) | {
        "app.cpu": machine.cpu * cores,
        "app.throttled": len(machine.throttled_periods) * machine.period / machine.span,
    }
    found = qplan.solve(scenario, metrics=list(expected), precision=0.01).metrics
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.06)


POISSON = ({"type": "exponential", "mean": "10ms"}, {"type": "poisson", "rate": 60})


def test_more_work_than_the_limit_is_unstable_whatever_the_cores():
    assert qplan.solve(limited(*POISSON, servers=8, cpu_limit="500m")).status == "unstable"


def test_each_replica_has_its_own_quota():
    metrics = qplan.solve(limited(*POISSON, replicas=2, cpu_limit="500m")).metrics
    alone = qplan.solve(limited(POISSON[0], {"type": "poisson", "rate": 30}, cpu_limit="500m")).metrics
    names = ("sojourn_mean", "app.cpu", "app.throttled")
    assert [metrics[name] for name in names] == pytest.approx([alone[name] for name in names], rel=0.08)


def test_optimize_chooses_the_least_limit_that_is_enough(each_second):
    """120 ms of work end within 150 ms only if the first period has a quota of 70 ms."""
    scenario = each_second(0.12, cpu_limit=1) | {"targets": ["sojourn_mean <= 150ms"]}
    assert qplan.optimize(scenario, vary="stations.app.cpu_limit").optimum[
        "stations.app.cpu_limit"
    ] == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("limit", [0, "-1", "half", "500ms"])
def test_a_bad_limit_is_located(limit):
    with pytest.raises(qplan.InputError, match="cpu_limit"):
        qplan.solve(limited(*POISSON, cpu_limit=limit))
