import numpy as np
import pytest

import qplan
from tests.models.infinite_server.scenarios import BURSTS, exponential, poisson, solution_of, system


def random_scenario(seed, unit=1.0):
    """With every time multiplied by `unit`."""
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 4))
    matrices = 10 ** rng.uniform(-2, 1, (3, order, order)) / unit
    matrices[0] -= np.diag(matrices.sum(axis=(0, 2)))
    profile = {
        "type": "piecewise",
        "times": [0, unit],
        "factors": [rng.uniform(0.1, 3), seed % 2],
        "period": 2.5 * unit,
    }
    arrivals = {
        "type": "bmap",
        "D": matrices.tolist(),
        "profile": profile,
        "initial": np.eye(order)[0].tolist(),
    }
    service = {
        "type": ["gamma", "weibull", "lognormal"][seed % 3],
        "mean": 0.4 * unit,
        "cv": 10 ** rng.uniform(-1, 0.2),
    }
    return system(arrivals, service, 3 * unit, start="periodic" if seed % 4 == 3 else "empty")


@pytest.mark.parametrize("seed", range(6))
def test_laws_agree_with_their_moments(seed):
    result = qplan.solve(random_scenario(seed), distributions=True, metrics="served_std")
    for name in ("busy", "served"):
        law, mean = np.array(result.distributions[name]), result.metrics[f"{name}_mean"]
        assert law.min() >= 0
        assert law.sum() == pytest.approx(1, abs=1e-8)
        assert law @ np.arange(len(law)) == pytest.approx(mean, rel=1e-7)
        assert law @ (np.arange(len(law)) - mean) ** 2 == pytest.approx(
            result.metrics[f"{name}_std"] ** 2, rel=1e-6
        )
    ordered = [result.metrics[f"busy_p{name}"] for name in ("50", "95", "99", "99_max")]
    assert ordered == sorted(ordered)
    # The series counts the served as those who came, less those still there.
    assert result.series["served_mean"][-1] == pytest.approx(result.metrics["served_mean"], rel=1e-7)


@pytest.mark.parametrize(("seed", "unit"), [(1, 1e-9), (3, 1e7)])
def test_the_unit_of_time_does_not_matter(seed, unit):
    plain, scaled = (qplan.solve(random_scenario(seed, each)).metrics for each in (1.0, unit))
    assert scaled == pytest.approx({**plain, "peak_time": plain["peak_time"] * unit}, rel=1e-7)


@pytest.mark.parametrize(("load", "switching"), [(1e-9, 1), (1, 1e8), (1, 1e-8), (1e4, 1)])
def test_extreme_rates_are_right_within_the_stated_error(load, switching):
    arrivals = {**BURSTS, "generator": (switching * np.array(BURSTS["generator"])).tolist(), "scale": load}
    busy = solution_of(system(arrivals, exponential(1), start="periodic")).busy
    variance = 4 * load + 18 * load**2 / (1 + 0.75 * switching)
    for estimate, truth in ((busy.mean(), 4 * load), (busy.std(), variance**0.5)):
        assert abs(estimate.value - truth) <= estimate.error <= 1e-6 * truth
    assert busy.percentile(0.99).error <= 1


def test_a_billion_served_cost_no_more_than_their_spread():
    served = solution_of(system(poisson(1e4), exponential(1e-3), 1e5, start="periodic")).served
    assert served.percentile(0.5).value == pytest.approx(1e9, abs=2)
