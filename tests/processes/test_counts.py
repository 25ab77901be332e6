import math

import mpmath
import numpy as np
import pytest

from qplan.core.errors import InputError
from qplan.core.fields.spec import Spec
from qplan.models.fields.counts import CountField, CountFromZeroField
from qplan.processes.count_laws import Zeta
from qplan.processes.generating import MATRICES, complement

LAWS = [
    3,
    {"type": "geometric", "mean": 4},
    {"type": "geometric", "theta": 0.5, "min": 3},
    {"type": "poisson", "mean": 6.5, "min": 1},
    {"type": "binomial", "trials": 30, "probability": 0.2},
    {"type": "negative-binomial", "mean": 3, "variance": 11},
    {"type": "negative-binomial", "mean": 7, "variance": 12, "min": 1},
    {"type": "uniform", "min": 2, "max": 90},
    {"type": "zeta", "exponent": 9.5},
    {"type": "table", "probabilities": {0: 0.9, 2: 0.09, 300: 0.01}},
    {"type": "mixture", "weights": [0.8, 0.2], "of": [0, {"type": "geometric", "mean": 3}]},
]
COUNTS = np.arange(2000)


class Fields(Spec):
    starts: CountFromZeroField | None = None
    length: CountField | None = None


def read(data):
    return Fields.read({"starts": data}).starts


@pytest.fixture(params=[*((data, 1) for data in LAWS), (LAWS[-1], 2.5), (LAWS[3], 0.1)], ids=str)
def law(request):
    data, factor = request.param
    return read(data).scaled(factor)


def test_moments_and_tails_follow_from_the_probabilities(law):
    table = law.probabilities(len(COUNTS))
    assert table.sum() == pytest.approx(1, abs=1e-12)
    assert law.minimum == np.flatnonzero(table)[0]
    found = [table @ COUNTS, table @ (COUNTS - law.mean) ** 2, table @ (COUNTS - law.mean) ** 3]
    assert [law.mean, law.variance, law.third_cumulant] == pytest.approx(found, rel=1e-9, abs=1e-9)
    assert law.survival(25) == pytest.approx(np.cumsum(table[::-1])[::-1][1:26], rel=1e-9, abs=0)
    assert law.above(np.array([1e70]))[0] < 1e-100


def test_samples_follow_the_law(law):
    samples = law.sample(np.random.default_rng(1), 40_000)
    seen = np.cumsum(np.bincount(samples, minlength=len(COUNTS))) / len(samples)
    assert np.abs(1 - seen - law.survival(len(COUNTS))).max() < 0.01


def test_the_generating_function_at_numbers(law):
    z = np.array([0.3, -1, np.exp(2j), np.exp(0.01j), 0.9j])
    expected = 1 - z[:, None] ** COUNTS @ law.probabilities(len(COUNTS))
    assert complement(law, 1 - z) == pytest.approx(expected, abs=1e-12)
    assert complement(law, np.array([1e-20j]))[0] / 1e-20j == pytest.approx(law.mean, rel=1e-13)


@pytest.mark.parametrize("pace", [1, 1e-3])
def test_the_generating_function_at_a_matrix_without_a_full_set_of_eigenvectors(law, pace):
    w = pace * np.array([[1, -1, 0], [0, 1, -1], [0, 0, 0.0]])
    expected, power = np.eye(3), np.eye(3)
    for chance in law.probabilities(len(COUNTS)):
        expected, power = expected - chance * power, power - power @ w
    assert complement(law, w, MATRICES) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("exponent", [2.01, 3, 4.000001, 30])
@pytest.mark.parametrize("angle", [1e-15, 1e-4, 3])
def test_zeta_against_the_polylogarithm(exponent, angle):
    with mpmath.workdps(50):
        expected = complex(1 - mpmath.polylog(exponent, mpmath.expj(angle)) / mpmath.zeta(exponent))
    assert complement(Zeta(exponent), -np.expm1([1j * angle]))[0] == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("data", [LAWS[0], LAWS[2], LAWS[3], LAWS[6], LAWS[7]], ids=str)
def test_stages_stop_after_the_same_number_of_steps(data):
    law = read(data)
    stages = law.stages(200)
    stopping = [stages.initial @ np.linalg.matrix_power(stages.moves, n) @ stages.stops for n in range(20)]
    assert stopping == pytest.approx(law.probabilities(21)[1:], abs=1e-14)


def test_heavy_tails_have_infinite_moments():
    assert (Zeta(3).variance, Zeta(4).third_cumulant) == (math.inf, math.inf)
    assert Zeta(3).stages(1000) is None


def test_a_geometric_count_starts_from_zero_only_where_zero_is_allowed():
    fields = Fields.read(dict.fromkeys(("starts", "length"), LAWS[1]))
    assert (fields.starts.minimum, fields.length.minimum) == (0, 1)
    assert fields.starts.mean == fields.length.mean == 4


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (0, "can be zero"),
        (2.5, "not a whole number"),
        ({"type": "poisson", "mean": 3}, "min: 1"),
        ({"type": "geometric", "mean": 0.5}, "at least `min`"),
        ({"type": "zeta", "exponent": 2}, "infinite"),
        ({"type": "uniform", "min": 5, "max": 2}, "at least `min`"),
        ({"type": "negative-binomial", "mean": 5, "variance": 2, "min": 1}, "must be above"),
        ({"type": "table", "probabilities": {1: 0.5, 2: 0.4}}, "sum to 0.9"),
    ],
)
def test_what_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        Fields.read({"length": data})
