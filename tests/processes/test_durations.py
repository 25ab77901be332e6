import numpy as np
import pytest
from scipy.integrate import quad

from qplan.core.errors import InputError
from qplan.core.fields.spec import Context
from qplan.models.fields.arrivals import ARRIVALS
from qplan.models.fields.durations import read_duration
from tests.scenarios import BURSTY, erlang, mmpp, poisson

LAWS = [
    ({"type": "exponential", "rate": 0.5}, 1),
    ({"type": "erlang", "order": 4, "phase_rate": 2}, 0.5),
    ({"type": "hyperexponential", "mean": 2, "cv": 2}, 2),
    ({"type": "hyperexponential", "weights": ["1/2", "1/2"], "means": [1, 3]}, 1.5**0.5),
    ({"type": "phase-type", "initial": [1, 0], "generator": [[-7, 7], [0, -7]], "mean": 2}, 0.5**0.5),
    ({"type": "constant", "value": 2}, 0),
    ({"type": "gamma", "mean": 2, "cv": 1.3}, 1.3),
    ({"type": "lognormal", "mean": 2, "cv": 0.1}, 0.1),
    ({"type": "lognormal", "mean": 2, "cv": 1.5}, 1.5),
    ({"type": "weibull", "mean": 2, "cv": 0.2}, 0.2),
    ({"type": "weibull", "mean": 2, "cv": 2}, 2),
    ({"type": "uniform", "min": 1, "max": 3}, 12**-0.5),
    ({"type": "pareto", "mean": 2, "shape": 4}, 8**-0.5),
    ({"type": "samples", "values": ["1s", "3000ms", 1, 3]}, 0.5),
]


@pytest.mark.parametrize(("spec", "cv"), LAWS)
def test_moments_survival_transforms_and_samples_describe_one_law(spec, cv):
    law = read_duration(spec, Context())
    assert (law.mean, law.variance**0.5) == pytest.approx((2, 2 * cv), abs=1e-12)

    points = np.array([0.3 + 2j, 0.3 - 2j, 1e-9j])
    plain, tail, excess = law.transforms(points)
    for s, value in zip(points[:2], tail, strict=False):
        integrand = lambda t, s=s: np.exp(-s * t) * law.survival(np.array([t]))[0]  # noqa: E731
        breaks = [1e-3, 1, 2, 3, *law.kinks]
        assert value == pytest.approx(
            quad(integrand, 0, 110, complex_func=True, points=breaks, limit=900)[0], abs=1e-8
        )
    assert plain == pytest.approx(1 - points * tail)
    assert excess[2].real == pytest.approx(law.moment(2) / 2, rel=1e-10)

    samples, times = law.sample(np.random.default_rng(1), 100_000), np.array([0.5, 1.9, 2.5, 6])
    assert (samples[:, None] > times).mean(axis=0) == pytest.approx(law.survival(times), abs=0.006)


def test_a_lognormal_has_the_percentiles_that_it_was_given():
    law = read_duration({"type": "lognormal", "p50": "20ms", "p99.9": "1s"}, Context())
    assert law.survival(np.array([0.02, 1])) == pytest.approx([0.5, 0.001])


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        ({"type": "lognormal", "p50": 2, "p99": 1}, "longer"),
        ({"type": "lognormal", "mean": 2, "cv": 1, "p99": 9}, "give `mean` with `cv`"),
        ({"type": "hyperexponential", "mean": 1, "cv": 0.5}, "at least 1"),
        ({"type": "hyperexponential", "weights": [0.5, 0.4], "means": [1, 2]}, "sum to 0.9"),
        ({"type": "phase-type", "initial": [1, 0], "generator": [[-1, 1], [1, -1]]}, "never ends"),
        ({"type": "pareto", "mean": 1, "shape": 1}, "above 1"),
    ],
)
def test_an_impossible_law_is_refused(spec, said):
    with pytest.raises(InputError, match=said):
        read_duration(spec, Context())


@pytest.mark.parametrize(
    "spec",
    [
        poisson(2, batch=3),
        mmpp(2, 0.1),
        BURSTY,
        {"type": "renewal", "gap": erlang(2, 1)},
        {"type": "sum", "of": [poisson(1), BURSTY]},
    ],
)
def test_scale_multiplies_the_rate_of_any_process(spec):
    plain, scaled = (ARRIVALS.read({**spec, "scale": scale}, Context()) for scale in (1, 2.5))
    assert scaled.steady().rate == pytest.approx(2.5 * plain.rate)


def test_scale_keeps_the_length_of_bursts_and_rate_keeps_their_shape():
    plain, scaled, sped = (
        ARRIVALS.read(mmpp(2, 0.1) | x, Context()).steady() for x in ({}, {"scale": 3}, {"rate": 6})
    )
    assert scaled.mixing_rate == pytest.approx(plain.mixing_rate)
    assert sped.gap_statistics() == pytest.approx(plain.gap_statistics())
