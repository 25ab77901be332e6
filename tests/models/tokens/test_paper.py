"""Dudin and Lee's own numbers, and values from separate high-precision solvers."""

import math

import pytest

import qplan
from tests.scenarios import BURSTY, CONFIGS, constant, erlang, poisson, tokens

PROCESSES = [
    "poisson",
    "ipp",
    "correlation-0.1",
    "correlation-0.2",
    "correlation-0.3",
    "correlation-negative",
]


def paper(name):
    return qplan.load(CONFIGS / f"papers/tokens-{name}.yaml")


@pytest.mark.parametrize(
    ("name", "best", "stable"), list(zip(PROCESSES, [5, 6, 5, 6, 6, 5], [5, 8, 7, 8, 12, 6], strict=True))
)
def test_the_optima_and_stability_limits_of_section_5_2(name, best, stable):
    plan = qplan.optimize(paper(name))
    assert (plan.optimum, plan.details["stable_up_to"], plan.search) == (
        {"tokens": best},
        stable,
        "exhaustive",
    )


def test_the_true_first_sojourn_allows_more_tokens_than_the_figures_do():
    plans = [
        qplan.optimize(paper(name).with_settings({"targets": "first_sojourn_mean <= 40"}))
        for name in PROCESSES
    ]
    assert [plan.optimum["tokens"] for plan in plans] == [5, 8, 7, 8, 10, 6]


@pytest.mark.parametrize(
    ("figure", "theta", "best"),
    [(5, 0.1, 8), (5, 0.8, 1), (5, 0.85, None), (6, 0.8, 4), (6, 0.98, 1), (6, 0.99, None)],
)
def test_the_optima_of_section_5_3(figure, theta, best):
    plan = qplan.optimize(paper(f"figure-{figure}").with_settings({"sessions.requests.theta": theta}))
    assert plan.optimum == (best and {"tokens": best})


def test_the_arrival_descriptors_of_section_5_3():
    metrics = qplan.solve(paper("figure-5")).metrics
    found = [metrics[f"arrival_{name}"] for name in ("rate", "scv", "correlation")]
    assert found == pytest.approx([1.3751, 9.402, 0.408], rel=2e-3)


def test_admission_is_erlangs_loss_system():
    weights = [5**k / math.factorial(k) for k in range(5)]
    result = qplan.solve(tokens(), distributions=True)
    assert result.distributions["sessions"] == pytest.approx([w / sum(weights) for w in weights])


C02 = paper("correlation-0.2").setting("arrivals") | {"rate": None}
REFERENCES = [
    (
        tokens(),
        {
            "first_sojourn_mean": 0.4196674972,
            "session_sojourn_mean": 5.283874871,
            "sojourn_p99": 2.503691659,
        },
        1e-8,
    ),
    (
        tokens(arrivals=BURSTY | {"rate": 90}, service=erlang(2, 0.00121), tokens=500),
        {"first_sojourn_mean": 0.5113147475, "sojourn_mean": 0.5863011161},
        1e-8,
    ),
    (
        tokens(arrivals=poisson(1980), service=erlang(2, 4.81e-5), tokens=10_000),
        {"sojourn_mean": 0.0007422112337},
        1e-8,
    ),
    (tokens(arrivals=C02, service=constant(0.125), tokens=5), {"sojourn_mean": 1.188393289}, 1e-6),
    (
        tokens(arrivals=C02, service={"type": "lognormal", "mean": 0.125, "cv": 1.5}, tokens=5),
        {"sojourn_mean": 1.760795579},
        1e-6,
    ),
]


@pytest.mark.parametrize(("scenario", "expected", "tolerance"), REFERENCES)
def test_reference_values(scenario, expected, tolerance):
    result = qplan.solve(scenario, metrics=expected, method="exact")
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, rel=tolerance)
    assert result.method.relative_error < 1e-6
