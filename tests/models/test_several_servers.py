"""Several servers: the linear method against the cubic one, and constant service against a chain."""

import numpy as np
import pytest
from scipy import stats

import qplan
from qplan.queueing import open_queue
from tests.scenarios import BURSTY, constant, exponential, poisson, queue, sessions, tokens

METRICS = ["wait_p99", "wait_std", "first_sojourn_p90", "later_sojourn_std"]


@pytest.mark.parametrize(
    ("servers", "load"), [(2, 0.5), (3, 0.98), (8, 0.9), (32, 0.7), (32, 0.1), (150, 0.85)]
)
@pytest.mark.parametrize(
    "traffic",
    [
        {"arrivals": poisson(24), "tokens": 130},
        {"arrivals": BURSTY | {"rate": 9}, "tokens": 60},
        {
            "arrivals": poisson(2),
            "tokens": 14,
            "sessions": sessions(gap={"type": "hyperexponential", "mean": 0.5, "cv": 2}),
        },
    ],
    ids=["poisson", "bursts", "two-phase gaps"],
)
def test_the_linear_method_agrees_with_the_cubic_one(monkeypatch, traffic, servers, load):
    throughput = qplan.solve(tokens(**traffic, service=exponential(1), servers=1)).metrics["throughput"]
    scenario = tokens(**traffic, service=exponential(load * servers / throughput), servers=servers)
    linear = qplan.solve(scenario, method="exact", metrics=METRICS)
    monkeypatch.setattr(open_queue, "SMALL_BLOCK", 10_000)
    cubic = qplan.solve(scenario, method="exact", metrics=METRICS)
    assert (linear.method.name, cubic.method.name) == ("workload transform", "matrix-geometric")
    for name, value in cubic.metrics.items():
        assert abs(linear.metrics[name] - value) <= linear.errors[name] + cubic.errors[name], name
    assert linear.metrics["wait_mean"] == pytest.approx(cubic.metrics["wait_mean"], rel=1e-7)


@pytest.mark.parametrize(("rate", "servers"), [(1, 2), (2.9, 3), (9, 10), (47.5, 50), (2, 30), (400, 500)])
def test_constant_service_against_the_chain_of_the_line(rate, servers):
    counts = np.arange(1400)
    moves = stats.poisson.pmf(counts + servers - counts[:, None], rate)
    moves[:, 0] = stats.poisson.cdf(servers - counts, rate)
    line = np.linalg.matrix_power(moves, 1 << 16)[0]
    line /= line.sum()
    result = qplan.solve(queue(rate, servers, service=constant(1)), method="exact", distributions=True)
    assert result.metrics["wait_mean"] == pytest.approx(line @ counts / rate, rel=1e-8)
    assert result.metrics["wait_probability"] == pytest.approx(
        line @ stats.poisson.sf(servers - counts - 1, rate), rel=1e-8
    )
    present = np.convolve(line, stats.poisson.pmf(counts, rate))
    assert result.distributions["requests"] == pytest.approx(
        present[: len(result.distributions["requests"])], abs=1e-11
    )


@pytest.mark.parametrize(("rate", "servers"), [(1.7, 2), (18, 20)])
def test_the_wait_under_constant_service_agrees_with_simulation(rate, servers):
    scenario = queue(rate, servers, service=constant(1), answer_within=1)
    comparison = qplan.simulate(
        scenario, compare=True, metrics=["sojourn_p90", "requests_std"], jobs=1
    ).details["comparison"]
    assert {name: each for name, each in comparison.items() if not each.agrees} == {}


def test_phases_that_are_left_out_make_no_trap_of_a_quiet_one():
    """Ten thousand tokens under bursts. The value is from a separate solver of the same method."""
    arrivals = {
        "type": "map",
        "D0": [[-10006.7795306257, 1.16357901518903], [1.16357901518903, -319.984229176984]],
        "D1": [[9890.42162910678, 115.194322503714], [23.2715803037807, 295.549069858014]],
    }
    scenario = tokens(arrivals=arrivals, service=exponential(1 / 656.942253713889), servers=32, tokens=10_000)
    result = qplan.solve(scenario, method="exact")
    assert result.metrics["wait_mean"] == pytest.approx(0.002009536066, rel=1e-6)
