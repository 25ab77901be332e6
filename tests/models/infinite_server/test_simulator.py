import numpy as np
import pytest
from scipy import stats

import qplan
from qplan.core.errors import NoExactMethodError
from tests.models.infinite_server.scenarios import (
    BATCHES,
    BURSTS,
    STEPS,
    WAVE,
    constant,
    exponential,
    poisson,
    system,
)

SCHEDULE = {"type": "schedule", "times": [0, 2], "period": 3, "of": [poisson(9), poisson(1, batch=4)]}
SLOWING = {**WAVE, "service_amplitude": 0.7}


def simulate(scenario, precision=0.2, **options):
    return qplan.solve(scenario, method="simulate", seed=1, precision=precision, jobs=1, **options)


def assert_close(result, name, truth):
    """Within twice the 95% interval, since every test looks at many metrics."""
    (low, high), value = result.intervals[name], result.metrics[name]
    assert 2 * low - value - 1e-9 <= truth <= (2 * high - value) + 1e-9, name


@pytest.mark.parametrize(
    "scenario",
    [
        system({**BURSTS, "initial": [1, 0], "profile": STEPS}, constant(1.5), step=1),
        system({**BATCHES, "profile": SLOWING}, exponential(6), start="periodic"),
        system({"type": "sum", "of": [SCHEDULE, poisson(2, profile=WAVE)]}, exponential(1), start="periodic"),
        system(
            poisson(3, profile={**STEPS, "service_factors": [1, 3, 0.5], "period": 5}),
            {"type": "pareto", "mean": 1, "shape": 1.3},
            start="periodic",
        ),
        system(poisson(1500), exponential(1), 2, step=0.01),
    ],
    ids=["bursts", "batches", "schedule", "heavy-tail", "binned"],
)
def test_simulation_agrees_with_the_exact_answer(scenario):
    # The first of many short steps sees few departures, so it takes a longer run to know them within 10%.
    precision = 0.002 if scenario.get("step") == 0.01 else 0.2
    exact, simulated = qplan.solve(scenario, method="exact"), simulate(scenario, precision)
    assert simulated.metrics.keys() == exact.metrics.keys()
    assert list(simulated.series) == list(exact.series)
    for name, truth in exact.metrics.items():
        assert_close(simulated, name, truth)
    for name in ("busy_mean", "served_mean"):
        assert simulated.series[name] == pytest.approx(exact.series[name], rel=0.1)


def test_the_simulated_joint_law():
    scenario = system(poisson(1, batch=2), exponential(1), 1)
    exact, simulated = (run(scenario, joint=("served", "busy")).joint for run in (qplan.solve, simulate))
    assert np.array(simulated.probabilities)[:3, :3] == pytest.approx(
        np.array(exact.probabilities)[:3, :3], abs=0.04
    )


def test_a_finite_source_is_simulated_and_settles_to_a_binomial_law():
    scenario = system({"type": "finite-source", "sources": 20, "rate": 0.5}, constant(1), start="periodic")
    with pytest.raises(NoExactMethodError):
        qplan.solve(scenario, method="exact")
    result = qplan.solve(scenario, precision=0.2)
    assert_close(result, "busy_mean", 20 / 3)
    assert_close(result, "busy_std", stats.binom.std(20, 1 / 3))


def test_evenly_spaced_arrivals_keep_the_count_nearly_fixed():
    result = qplan.solve(system({"type": "renewal", "gap": constant(0.4)}, constant(1)), precision=0.2)
    assert_close(result, "busy_mean", 2.5)
    assert result.metrics["busy_p99"] == 3


def test_an_infinite_variance_is_not_reported_as_a_number():
    result = simulate(system(poisson(1, batch={"type": "zeta", "exponent": 2.9}), exponential(1)))
    assert result.metrics["busy_std"] is None
    assert result.metrics["served_busy_covariance"] is None
