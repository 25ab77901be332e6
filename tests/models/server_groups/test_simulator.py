import pytest

from tests.models.server_groups.oracle import group, poisson, scenario, solve
from tests.models.state_dependent.test_simulator import assert_holds

UNITS = {"type": "table", "probabilities": {1: 0.5, 3: 0.3, 4: 0.2}}
SOURCES = {"type": "finite-source", "sources": 6, "rate": 0.4}
PAIR = group("a", 2, rate=2, units=3), group("b", 3, rate=1.5, units=UNITS, width=2, peaked_factor=1.4)


def simulate(data, **options):
    return solve(data, method="simulate", seed=3, jobs=1, **options)


@pytest.mark.parametrize(
    "data",
    [
        scenario(
            group(
                "a", 4, 1, units=UNITS, service={"type": "lognormal", "mean": 1, "cv": 1.5}, peaked_factor=0.7
            ),
            group("b", 3, arrivals=SOURCES, width=2),
            shared_limit=7,
            observed={"busy": [4, 19, 30, 27, 15, 5], "samples": 100},
        ),
        scenario(*PAIR, arrivals=poisson(1.5), routing="overflow"),
        scenario(*PAIR, arrivals=SOURCES, routing="random-free"),
        scenario(*PAIR, arrivals=poisson(1.5), routing="random-free", shared_limit=5),
        scenario(
            *PAIR,
            arrival_rates=[
                {"busy": [i, j], "rates": [1 + j, 1 / (1 + i)]} for i in range(3) for j in range(4)
            ],
        ),
        scenario(group("a", 3), group("b", "unlimited", units=2), arrivals=poisson(2), routing="overflow"),
    ],
)
def test_simulation_agrees_with_the_exact_answer(data):
    extra = ["b.remaining_units_std", "b.remaining_units_p90", "a.busy_std"]
    exact, simulated = solve(data, metrics=extra), simulate(data, metrics=extra)
    assert simulated.metrics.keys() == exact.metrics.keys()
    assert_holds(simulated, {name: round(value, 10) for name, value in exact.metrics.items()})


def test_a_vanishing_load_keeps_its_digits():
    result = simulate(scenario(group("a", "unlimited", 1e-12, units=UNITS)))
    assert_holds(result, {"busy_mean": 2.2e-12, "a.remaining_units_mean": 4.3 / 2.2})
    assert result.intervals["loss"] == (0, 0)


def test_arrivals_without_an_exact_method_are_simulated():
    regular = {"type": "renewal", "gap": {"type": "erlang", "order": 2, "mean": 1}}
    result = solve(scenario(group("a", 1, arrivals=regular)), method="auto", jobs=1)
    assert not result.method.exact
    assert_holds(result, {"loss": 4 / 9, "a.time_congestion": 5 / 9})
