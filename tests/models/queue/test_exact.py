import math

import mpmath
import numpy as np
import pytest

import qplan
from tests.oracles import random_scenarios
from tests.oracles.agreement import assert_agrees_with_brute_force
from tests.scenarios import constant, erlang, exponential, poisson, queue

MILLION = 10**6


def solved(scenario, *metrics):
    return qplan.solve(scenario, metrics=metrics, method="exact").metrics


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_options_agrees_with_brute_force(seed):
    assert_agrees_with_brute_force(random_scenarios.small_queue(np.random.default_rng(seed)))


def _series(term_ratio, terms):
    total = term = mpmath.mpf(1)
    for k in range(terms):
        term *= term_ratio(k)
        total += term
    return total


def test_erlang_b_c_and_a_at_a_million_servers():
    load = 999_000
    with mpmath.workdps(30):
        b = 1 / _series(lambda k: mpmath.mpf(MILLION - k) / load, 12_000)
        c = b / (1 - mpmath.mpf(load) / MILLION * (1 - b))
        line = _series(lambda k: mpmath.mpf(load) / (MILLION + mpmath.mpf(k + 1) / 2), 16_000)
        a = line * b / (1 + (line - 1) * b)
    assert solved(queue(load, MILLION, waiting_room=0))["loss"] == pytest.approx(float(b), rel=1e-10)
    assert solved(queue(load, MILLION))["wait_probability"] == pytest.approx(float(c), rel=1e-10)
    assert solved(queue(load, MILLION, patience=exponential(2)))["wait_probability"] == pytest.approx(
        float(a), rel=1e-10
    )


def test_the_tails_of_mm1_are_exponential_and_geometric():
    metrics = solved(queue(0.9), "sojourn_p99.99", "wait_p5", "requests_p99", "requests_std")
    assert metrics["sojourn_p99.99"] == pytest.approx(10 * math.log(1e4), rel=1e-8)
    assert (metrics["wait_p5"], metrics["requests_p99"]) == (0, math.ceil(math.log(0.01, 0.9)) - 1)
    assert metrics["requests_std"] == pytest.approx(0.9**0.5 / 0.1)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_md1_percentiles_obey_erlangs_formula_within_the_stated_error(load):
    def waits_longer(t):
        terms = (
            mpmath.exp(load * (t - k)) * (load * (k - t)) ** k / mpmath.factorial(k)
            for k in range(int(t) + 1)
        )
        return 1 - (1 - load) * mpmath.fsum(terms)

    result = qplan.solve(
        queue(load, service=constant(1)), metrics=["wait_p80", "wait_p99.9", "sojourn_p99.9"]
    )
    with mpmath.workdps(50):
        for name, tail in (("wait_p80", 0.2), ("wait_p99", 0.01), ("wait_p99.9", 0.001)):
            value, error = mpmath.mpf(result.metrics[name]), result.errors[name]
            assert waits_longer(value - error) > tail > waits_longer(value + error)
            assert error < 2e-6 * value
    assert result.metrics["sojourn_p99.9"] == pytest.approx(result.metrics["wait_p99.9"] + 1, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_mg1_obeys_pollaczek_and_khinchine(seed):
    scenario = queue(0.7, service=random_scenarios.any_duration(np.random.default_rng(seed), 1.0))
    service, metrics = qplan.load(scenario).checked.model.service, solved(scenario)
    mean = 0.7 * service.moment(2) / 0.6
    assert (metrics["wait_mean"], metrics["wait_std"]) == pytest.approx(
        (mean, (mean**2 + 0.7 * service.moment(3) / 0.9) ** 0.5)
    )


def test_erlang_arrivals_at_a_constant_server_are_every_third_of_md3():
    """The wait of E3/D/1 is that of M/D/3, whose mean has Crommelin's series."""
    load = 2.4
    with mpmath.workdps(30):

        def excess(n):
            above = lambda k: mpmath.gammainc(k, 0, n * load, regularized=True)  # noqa: E731
            return above(3 * n) - 3 / load * above(3 * n + 1)

        expected = float(mpmath.fsum(excess(n) for n in range(1, 420)))
    scenario = queue(arrivals={"type": "renewal", "gap": erlang(3, 3 / load)}, service=constant(1))
    assert solved(scenario)["wait_mean"] == pytest.approx(expected, rel=1e-8)


def test_geometric_batches_have_an_exponential_sojourn():
    metrics = solved(
        queue(arrivals=poisson(0.2, batch={"type": "geometric", "mean": 3})), "sojourn_p99", "sojourn_std"
    )
    assert [metrics[f"sojourn_{s}"] for s in ("mean", "std", "p99")] == pytest.approx(
        [7.5, 7.5, 7.5 * math.log(100)]
    )


def test_a_batch_that_does_not_fit_is_let_in_as_far_as_it_does():
    metrics = solved(queue(arrivals=poisson(1e-9, batch=100), waiting_room=9))
    assert (metrics["loss"], metrics["wait_mean"]) == pytest.approx((0.9, 4.5))


def test_loss_systems_depend_on_the_mean_service_time_alone():
    engset = {"arrivals": {"type": "finite-source", "sources": 3, "rate": 0.5}, "waiting_room": 0}
    metrics = solved(queue(servers=2, service={"type": "lognormal", "mean": 1 / 0.7, "cv": 3}, **engset))
    assert (metrics["time_congestion"], metrics["loss"]) == pytest.approx((75 / 229, 25 / 144))


def test_those_who_are_served_in_erlang_a_wait_less_than_the_offered_wait():
    """With one place, a waiting request is served or gives up after an exponential time of rate μ + η."""
    metrics = solved(queue(1, waiting_room=1, patience=exponential(0.5)))
    assert metrics["sojourn_mean"] == pytest.approx(1 + (1 / 3) / (1 + 1 / 3) / 3)


@pytest.mark.parametrize(
    ("servers", "shrinkage", "staff"), [(21, "30%", 30), (22, "30%", 32), (10, "1/3", 15), (5, 0, 5)]
)
def test_staff_is_rounded_up_exactly(servers, shrinkage, staff):
    assert solved(queue(servers=servers, shrinkage=shrinkage))["staff"] == staff


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "Erlang C (M/M/2)"),
        ({"waiting_room": 0, "service": constant(1)}, "Erlang B (M/D/2/2)"),
        ({"patience": exponential(1)}, "Erlang A (M/M/2+M)"),
        ({"arrivals": {"type": "finite-source", "sources": 5, "rate": 1}}, "machine repair (M/M/2//5)"),
        ({"arrivals": poisson(0.1, batch=2), "service": erlang(2, 1)}, "M^X/PH/2"),
    ],
)
def test_the_result_names_the_classic_model(changes, name):
    assert qplan.solve(queue(servers=2, **changes)).to_dict()["classic"] == name


@pytest.mark.parametrize(
    "scenario", [queue(2, 2), queue(0.3, 3, service=exponential(10)), queue(3, 2, service=constant(1))]
)
def test_a_full_load_is_unstable(scenario):
    result = qplan.solve(scenario, method="exact")
    assert (result.status, result.metrics["wait_mean"]) == ("unstable", None)


def test_service_level_needs_its_time():
    with pytest.raises(qplan.InputError, match="answer_within"):
        qplan.solve(queue(targets=["service_level >= 80%"]))
