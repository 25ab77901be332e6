import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import zeta

import qplan
from tests.models.infinite_server.chain import forward
from tests.models.infinite_server.scenarios import (
    BATCHES,
    BURSTS,
    STEPS,
    WAVE,
    constant,
    exponential,
    poisson,
    solution_of,
    system,
)

SERVICES = [
    exponential(1.5),
    constant(1.5),
    {"type": "erlang", "order": 40, "mean": 1},
    {"type": "hyperexponential", "mean": 1, "cv": 30},
    {"type": "phase-type", "initial": [1, 0], "generator": [[-3, 2], [0.5, -1]]},
    {"type": "gamma", "mean": 1, "cv": 3},
    {"type": "lognormal", "mean": 1, "cv": 10},
    {"type": "weibull", "mean": 1, "cv": 4},
    {"type": "uniform", "min": 0.5, "max": 2},
    {"type": "pareto", "mean": 1, "shape": 1.2},
    {"type": "samples", "values": [0, 0.3, 0.3, 2, 7]},
]
each_service = pytest.mark.parametrize("service", SERVICES, ids=lambda service: service["type"])


def wave(time):
    return 1 + 0.8 * math.sin(2 * math.pi * time / 8)


def padded(law, length):
    return np.pad(law, (0, length))[:length]


def modulated(rates, generator):
    return [np.array(generator) - np.diag(rates), np.diag(rates)]


@each_service
def test_poisson_arrivals_give_poisson_counts(service):
    scenario = system(poisson(5, profile=WAVE), service, 6)
    law = qplan.load(scenario).checked.model.service
    points = [kink for kink in law.kinks if kink < 6] + [1e-6, 1e-3]
    mean, _ = quad(
        lambda a: 5 * wave(6 - a) * law.survival(np.array([a]))[0],
        0,
        6,
        points=points,
        epsabs=1e-12,
        epsrel=1e-12,
        limit=500,
    )
    solution = solution_of(scenario)
    assert solution.busy.mean().value == pytest.approx(mean, rel=1e-9)
    assert solution.served.mean().value == pytest.approx(5 * quad(wave, 0, 6)[0] - mean, rel=1e-9)
    assert solution.busy.probabilities()[:8] == pytest.approx(stats.poisson.pmf(range(8), mean), rel=1e-8)
    assert solution.served_busy_covariance.value == 0


@each_service
def test_the_steady_state_obeys_littles_law_whatever_the_service(service):
    scenario = system(BURSTS, service, start="periodic")
    solution, mean = solution_of(scenario), qplan.load(scenario).checked.model.service.mean
    assert solution.busy.mean().value == pytest.approx(4 * mean, rel=1e-8)
    assert solution.served.mean().value == pytest.approx(4 * 5, rel=1e-8)
    law = solution.busy.probabilities()
    assert law.sum() == pytest.approx(1, abs=1e-9)
    assert law @ (np.arange(len(law)) - 4 * mean) ** 2 == pytest.approx(
        solution.busy.std().value ** 2, rel=1e-6
    )


@pytest.mark.parametrize("shape", [1.1, 1.5, 2.5])
def test_a_periodic_start_remembers_a_heavy_tail(shape):
    least, pace = (shape - 1) / shape, 2 * math.pi / 8
    sine, cosine = (
        quad(lambda a: (least / a) ** shape, least, math.inf, weight=kind, wvar=pace, epsabs=1e-11)[0]
        + quad(lambda a: 1, 0, least, weight=kind, wvar=pace)[0]
        for kind in ("sin", "cos")
    )
    service = {"type": "pareto", "mean": 1, "shape": shape}
    busy = solution_of(system(poisson(5, profile=WAVE), service, 3, start="periodic")).busy
    expected = 5 * (1 + 0.8 * (math.sin(3 * pace) * cosine - math.cos(3 * pace) * sine))
    assert busy.mean().value == pytest.approx(expected, rel=1e-8)


def test_phases_that_do_not_commute():
    # The paper's single exponential gives a mean of 11.12 here.
    solution = solution_of(system({**BURSTS, "initial": [1, 0], "profile": STEPS}, constant(1.5)))
    found = [
        solution.busy.mean(),
        solution.busy.std(),
        solution.served.std(),
        solution.served_busy_covariance,
    ]
    assert [each.value for each in found] == pytest.approx(
        [8.572597599, 7.897762707, 13.8050257, 50.40458321], rel=1e-8
    )


def test_batch_poisson_has_the_mean_that_the_paper_gives():
    batch = {"type": "geometric", "mean": 3}
    served = solution_of(system(poisson(2, batch=batch), exponential(1.5))).served
    assert served.mean().value == pytest.approx(3 * 2 * (5 - 1.5 * -math.expm1(-5 / 1.5)), rel=1e-10)


def test_geometric_batches_settle_to_a_negative_binomial_law():
    batch = {"type": "geometric", "mean": 4}
    law = solution_of(
        system(poisson(2, batch=batch), exponential(1.5), start="periodic")
    ).busy.probabilities()
    assert law == pytest.approx(stats.nbinom.pmf(range(len(law)), 3 / 0.75, 0.25), abs=1e-10)


def test_joint_law_against_the_chain():
    matrices = np.array(BATCHES["D"], dtype=float)
    expected = forward(lambda time: matrices * wave(time), 1, [1, 0], [0, 2], (60, 60))
    solution = solution_of(system({**BATCHES, "initial": [1, 0], "profile": WAVE}, exponential(1), 2))
    busy, served = np.indices(expected.shape)
    assert solution.joint("busy", "served")[:25, :25] == pytest.approx(expected[:25, :25], abs=1e-9)
    assert solution.joint("served", "busy")[3, 7] == pytest.approx(expected[7, 3], abs=1e-9)
    assert solution.served.probabilities()[:25] == pytest.approx(expected.sum(axis=0)[:25], abs=1e-9)
    covariance = (expected * busy * served).sum() - (expected * busy).sum() * (expected * served).sum()
    assert solution.served_busy_covariance.value == pytest.approx(covariance, rel=1e-6)


def test_a_schedule_with_a_periodic_start_against_the_chain():
    day, night = ([9, 2], [[-1, 1], [0.1, -0.1]]), ([0, 1], [[-0.05, 0.05], [0.4, -0.4]])
    pieces = [{"type": "mmpp", "rates": rates, "generator": generator} for rates, generator in (day, night)]
    arrivals = {"type": "schedule", "times": [0, 1], "of": pieces, "period": 3}
    breaks = sorted([*range(0, 91, 3), *range(1, 92, 3), 92])
    expected = forward(lambda t: modulated(*(day if t % 3 < 1 else night)), 1 / 3, [1, 0], breaks, (60, 1))
    law = solution_of(system(arrivals, exponential(3), 2, start="periodic")).busy.probabilities()
    assert padded(law, 60) == pytest.approx(expected[:, 0], abs=1e-9)


def test_a_phase_without_arrivals_against_the_chain():
    rates, generator = [0, 150], [[-0.3, 0.3], [0.6, -0.6]]
    expected = forward(
        lambda t: modulated([0, 150 * wave(t)], generator), 1, [2 / 3, 1 / 3], [0, 4], (380, 1)
    )[:, 0]
    arrivals = {"type": "mmpp", "rates": rates, "generator": generator, "profile": WAVE}
    busy = solution_of(system(arrivals, exponential(1), 4)).busy
    for share in (0.3, 0.5, 0.9, 0.999, 0.999999):
        assert busy.percentile(share).bounds == (np.searchsorted(np.cumsum(expected), share),) * 2
    assert padded(busy.probabilities(), 380) == pytest.approx(expected, abs=1e-9)


def test_a_rare_burst_far_outside_the_usual_range_is_not_lost():
    rates, generator = [10, 200], [[-1e-6, 1e-6], [0.1, -0.1]]
    expected = forward(lambda _: modulated(rates, generator), 1, [1, 0], [0, 6], (320, 1))[:, 0]
    as_map = dict(zip(("D0", "D1"), (each.tolist() for each in modulated(rates, generator)), strict=True))
    busy = solution_of(system({"type": "map", **as_map, "initial": [1, 0]}, exponential(1), 6)).busy
    assert busy.percentile(1 - 1e-6).value == np.searchsorted(np.cumsum(expected), 1 - 1e-6)


@pytest.mark.parametrize("size", [7, 100])
def test_fixed_batches_with_constant_service_stay_on_their_lattice(size):
    busy = solution_of(system(poisson(700, batch=size), constant(1))).busy
    law = busy.probabilities()
    assert law[::size] == pytest.approx(stats.poisson.pmf(range(len(law[::size])), 700), abs=1e-10)
    assert busy.percentile(0.999).value == size * stats.poisson.ppf(0.999, 700)


def test_a_sum_of_streams_is_the_convolution_of_their_laws():
    parts = [{**BURSTS, "profile": STEPS}, poisson(2, profile=WAVE), poisson(1, batch=3)]
    laws = [solution_of(system(each, constant(2))).busy.probabilities() for each in parts]
    law = solution_of(system({"type": "sum", "of": parts}, constant(2))).busy.probabilities()
    assert law[:60] == pytest.approx(np.convolve(np.convolve(*laws[:2]), laws[2])[:60], abs=1e-10)


def test_a_profile_can_lengthen_service():
    profile = {"type": "piecewise", "times": [0, 3], "factors": [1, 2], "service_factors": [4, 0.5]}
    # Those who came from 1 to 3 stay for 4; those who came later, for only a half.
    busy = solution_of(system(poisson(10, profile=profile), constant(1))).busy
    assert busy.mean().value == pytest.approx(10 * 2 + 20 * 0.5, rel=1e-10)


def test_batches_with_an_infinite_variance_still_have_percentiles():
    solution = solution_of(system(poisson(1, batch={"type": "zeta", "exponent": 2.8}), constant(2)))
    sizes = np.append(0, np.arange(1.0, 400) ** -2.8 / zeta(2.8))
    law = [math.exp(-2)]
    for n in range(1, 400):  # Panjer's recursion
        law.append(2 / n * (np.arange(n + 1) * sizes[: n + 1])[1:] @ law[::-1])
    assert solution.busy.percentile(0.999).value == np.searchsorted(np.cumsum(law), 0.999)
    assert solution.busy.std().value == math.inf
    assert solution.served_busy_covariance.value == pytest.approx(0, abs=1e-9)


def test_the_series_and_its_peak():
    result = qplan.solve(system(poisson(50, profile=WAVE), exponential(1), 8, step=0.3, start="periodic"))
    times, pace = np.append(np.arange(27) * 0.3, 8), 2 * math.pi / 8
    means = 50 * (1 + 0.8 * (np.sin(pace * times) - pace * np.cos(pace * times)) / (1 + pace**2))
    assert result.series["time"] == pytest.approx(times)
    assert result.series["busy_mean"] == pytest.approx(means, rel=1e-9)
    assert result.series["busy_p99"] == stats.poisson.ppf(0.99, means).tolist()
    assert result.series["served_mean"][-1] == pytest.approx(400, rel=1e-9)
    assert result.metrics["peak_time"] == pytest.approx(times[means.argmax()])
    assert result.metrics["busy_p99_max"] == stats.poisson.ppf(0.99, means.max())


def test_thousands_busy_under_bursts():
    arrivals = {
        "type": "mmpp",
        "rates": [19805.8252427184, 29708.7378640777],
        "generator": [[-0.02, 0.02], [1, -1]],
        "profile": {"type": "sinusoid", "amplitude": 0.6, "period": 24},
    }
    scenario = system(arrivals, exponential(0.25), 7, step=0.25, start="periodic")
    assert qplan.solve(scenario, metrics="busy_p99.9_max").metrics["busy_p99.9_max"] == 11983


def test_rounding_in_the_service_law_cannot_make_a_load_negative():
    profile = {**STEPS, "period": 5, "service_factors": [1, 0.2, 3]}
    scenario = system({**BURSTS, "rates": [0, 8], "profile": profile}, SERVICES[4], 20, start="periodic")
    assert solution_of(scenario).served.probabilities().sum() == pytest.approx(1, abs=1e-9)


def test_nobody_is_busy_long_after_arrivals_stop():
    profile = {"type": "piecewise", "times": [0, 1], "factors": [1, 0]}
    metrics = qplan.solve(system({**BURSTS, "profile": profile}, constant(1)), distributions=True).metrics
    assert (metrics["busy_mean"], metrics["busy_std"], metrics["busy_p99"]) == pytest.approx(
        (0, 0, 0), abs=1e-6
    )
    assert metrics["served_mean"] == pytest.approx(4)
