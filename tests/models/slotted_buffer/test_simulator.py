import pytest

import qplan
from tests.models.slotted_buffer.scenarios import (
    CYCLE,
    LOSSY,
    ON_OFF,
    buffer,
    geometric,
    heavy,
    poisson,
    table,
)


def simulate(scenario, precision=0.03):
    return qplan.solve(scenario, method="simulate", seed=1, precision=precision, jobs=1)


@pytest.mark.parametrize(
    "scenario",
    [
        buffer(
            ON_OFF, (poisson(0.05), geometric(5), 1), (table({0: 0.96, 1: 0.04}), 3, geometric(2)), buffer=10
        ),
        buffer(CYCLE, (table({0: 0.98, 2: 0.02}), heavy(7), 2), buffer=4, scale=3, slot="2ms"),
    ],
)
def test_simulation_agrees_with_the_exact_answer(scenario):
    exact, simulated = qplan.solve(scenario), simulate(scenario)
    assert simulated.metrics.keys() == exact.metrics.keys()
    for name, truth in exact.metrics.items():
        # Twice the 95% interval, since there are many metrics.
        (low, high), value = simulated.intervals[name], simulated.metrics[name]
        assert 2 * low - value <= truth <= 2 * high - value, name


def test_an_overflow_that_was_never_seen_is_bounded_above_its_true_value():
    scenario = buffer(ON_OFF, (poisson(0.05), geometric(10), 1), buffer=440)
    simulated = simulate(scenario, precision=0.5)
    assert "never-seen" in [notice.code for notice in simulated.warnings]
    assert simulated.metrics["overflow"] > qplan.solve(scenario).metrics["overflow"]


def test_an_infinite_mean_is_infinite_in_a_simulation_too():
    result = simulate(buffer(LOSSY, (poisson(0.1), heavy(2.8), 1)))
    assert (
        result.metrics["buffer_mean"]
        is result.metrics["delay_mean"]
        is result.metrics["pending_mean"]
        is None
    )
    assert result.metrics["empty_probability"] == pytest.approx(1 - 0.18867, rel=0.01)


@pytest.mark.parametrize("run", [qplan.solve, simulate])
@pytest.mark.parametrize(("length", "utilization"), [(10, 1.25), (8, 1)])
def test_an_overloaded_line_is_unstable(run, length, utilization):
    result = run(buffer(LOSSY, (poisson(0.1), geometric(length), 1)))
    assert result.status == "unstable"
    assert result.metrics["utilization"] == pytest.approx(utilization)
    assert result.metrics["buffer_mean"] is None
