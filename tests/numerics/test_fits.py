"""Polynomial fits, extrapolation and breaks, against closed forms and SciPy's quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from qplan.core.arrays import EPSILON
from qplan.numerics.breaks import Breaks, BrokenCurve
from qplan.numerics.count_tails import CountTails
from qplan.numerics.legendre import GaussRule
from qplan.numerics.panels import Panels
from qplan.numerics.romberg import Tableau
from qplan.numerics.spectrum import sample_spectrum


def test_a_cube_has_its_known_legendre_series():
    rule = GaussRule(6)
    assert rule.series(rule.nodes**3) == pytest.approx([0, 3 / 5, 0, 2 / 5, 0, 0], abs=1e-14)


def test_panels_are_integrated_against_a_wave_of_any_frequency():
    rule, middle, half = GaussRule(24), np.array([0.5, 2.5]), np.array([0.5, 1.5])
    frequencies = np.array([0.0, 0.7, 40.0, 1e6])
    series = rule.series(np.exp(-(middle[:, None] + half[:, None] * rule.nodes)))
    exponent = 1j * frequencies[:, None] - 1
    expected = (np.exp(exponent * (middle + half)) - np.exp(exponent * (middle - half))) / exponent
    assert rule.against_wave(series, middle, half, frequencies) == pytest.approx(expected, rel=1e-12, abs=0)


def test_fitted_panels_keep_the_digits_of_both_tails():
    law, points = stats.norm(20, 1), np.array([2.0, 11.3, 20.0, 21.7, 38.0])
    panels = Panels.fit(law.pdf, np.array([-10.0, 50.0]), 1e-12, 1e-150)
    assert panels.error == 0
    assert panels.total == pytest.approx(1, rel=1e-13)
    assert panels.at(points) == pytest.approx(law.pdf(points), rel=1e-10, abs=0)
    assert panels.up_to(points) == pytest.approx(law.cdf(points), rel=1e-10, abs=0)
    assert panels.beyond(points) == pytest.approx(law.sf(points), rel=1e-10, abs=0)
    assert panels.beyond(np.array([50.0, 60.0])).tolist() == [0, 0]
    assert panels.times(panels.nodes**2).total == pytest.approx(401, rel=1e-13)


def test_a_steep_start_before_the_first_node_is_found():
    panels = Panels.fit(lambda x: 1 + 1e6 * np.exp(-1e6 * x), np.array([0.0, 1.0]), 1e-13, 0.0)
    assert panels.total == pytest.approx(2, rel=1e-12)


def test_a_jump_is_free_at_an_edge_and_stated_as_an_error_elsewhere():
    def step(x):
        return 1.0 * (x > 1000.3)

    told = Panels.fit(step, np.array([1000, 1000.3, 1001]), 1e-13, 0.0)
    assert (len(told.areas), told.error) == (2, 0)
    untold = Panels.fit(step, np.array([1000.0, 1001.0]), 1e-13, 0.0)
    assert 0 < abs(untold.total - (1001 - 1000.3)) <= untold.error < 1e-9


def trapezoid(function, level):
    points = np.linspace(0, 1, 2**level + 1)
    return integrate.trapezoid(function(points), points)


def test_romberg_turns_trapezoids_into_an_integral_within_its_stated_error():
    def function(x):
        return np.array([np.exp(x), np.cos(2 * x)])

    exact, tableau = np.array([math.e - 1, math.sin(2) / 2]), Tableau(trapezoid(function, 0))
    assert np.isinf(tableau.error).all()
    for _ in range(5):
        tableau.add(trapezoid(function, tableau.levels))
        assert (np.abs(tableau.value - exact) <= tableau.error).all()
    assert tableau.error.max() < 1e-9


def test_romberg_is_not_spoilt_by_a_wild_first_result():
    tableau = Tableau(1e6)
    for level in range(1, 5):
        tableau.add(2 + 4.0**-level)
    assert tableau.value == pytest.approx(2, abs=1e-14)
    assert tableau.error < 1e-14


def without_error(complement):
    return lambda angles, _: (complement(angles), np.zeros(len(angles)))


def sibuya_tail(count):
    """P(X > count) where E z^X = 1 - √(1 - z). The mean is infinite."""
    return special.poch(count + 1, -0.5) / math.sqrt(math.pi)


@pytest.mark.parametrize(
    ("complement", "tail", "counts"),
    [
        (lambda x: -np.expm1(300 * np.expm1(1j * x)), stats.poisson(300).sf, [0, 280, 300, 400, 10**4]),
        (
            lambda x: 1 / (1 - 1e-6 / np.expm1(1j * x)),
            lambda k: math.exp(-(k + 1) * math.log1p(1e-6)),
            [0, 10**7],
        ),
        (lambda x: np.sqrt(-np.expm1(1j * x)), sibuya_tail, [0, 7, 10**5, 10**9]),
    ],
    ids=["poisson", "long geometric", "heavy tail"],
)
def test_count_tails_are_within_their_stated_error(complement, tail, counts):
    tails = CountTails(without_error(complement), max(counts))
    for count in counts:
        value, error = tails.above(count)
        assert abs(value - tail(count)) <= error < 1e-11


def test_the_tail_of_a_constant_count_drops_from_one_to_zero():
    """The product of 40 and the angle is rounded, and the transform must state that as its error."""
    tails = CountTails(lambda angles, _: (-np.expm1(40j * angles), 40 * angles * EPSILON), 40)
    for count, expected in [(39, 1), (40, 0)]:
        value, error = tails.above(count)
        assert abs(value - expected) <= error < 1e-11


def test_count_tails_pass_on_the_error_of_the_transform():
    def biased(angles, _):
        exact = -np.expm1(5 * np.expm1(1j * angles))
        return exact * (1 + 1e-7), 1e-7 * np.abs(exact)

    value, error = CountTails(biased, 10).above(3)
    assert 1e-8 < abs(value - stats.poisson.sf(3, 5)) <= error < 1e-6


def test_a_fitted_transform_also_lists_the_probabilities():
    tails = CountTails(without_error(lambda x: -np.expm1(30 * np.expm1(1j * x))), 128)
    assert tails.probabilities(128) == pytest.approx(stats.poisson.pmf(np.arange(128), 30), rel=0, abs=1e-13)


def test_a_spectrum_is_within_its_stated_error_from_few_evaluations():
    evaluated = []

    def poisson(angles):
        evaluated.append(len(angles))
        return np.exp(200 * np.expm1(1j * angles))

    size = 1 << 16
    values, errors = sample_spectrum(poisson, size, size // 2, np.array([], dtype=int), 1e-9)
    assert sum(evaluated) < size / 30
    expected = np.fft.rfft(stats.poisson.pmf(np.arange(size), 200)).conj()
    rounding = 1e-12  # of SciPy's probabilities
    assert (np.abs(values - expected) <= errors + rounding).all()
    assert errors.max() <= 1e-9


def test_a_narrow_peak_of_a_spectrum_is_found_where_it_is_announced():
    """Batches of three make the function periodic, with a second peak at a third of the circle."""

    def batches(angles):
        return np.exp(1e5 * np.expm1(3j * angles))

    size = 3 << 14
    values, errors = sample_spectrum(batches, size, size // 2, np.array([size // 3]), 1e-9)
    expected = batches(np.arange(size // 2 + 1) * (2 * math.pi / size))
    assert values[size // 3] == pytest.approx(1)
    assert (np.abs(values - expected) <= errors + 1e-15).all()


def measured_break(function, place, step=1e-6):
    """The jump and the bend, by finite differences."""
    far_left, left, right, far_right = (function(place + step * side) for side in (-2, -1, 1, 2))
    return (2 * right - far_right) - (2 * left - far_left), (far_right - right - left + far_left) / step


def test_the_breaks_of_a_sum_of_delays_are_those_of_its_distribution_function():
    """Each delay is 1 with some chance, and otherwise uniform: between 0 and 2, or between 1 and 4."""
    first = Breaks.at(2.0, bend=-0.25) + Breaks.at(0.0, bend=0.25) + Breaks.at(1.0, jump=0.5)
    second = Breaks.at(1.0, jump=0.4) + (Breaks.at(1.0, bend=1 / 3) + Breaks.at(4.0, bend=-1 / 3)) * 0.6

    def first_law(time):
        return 0.5 * (time >= 1) + 0.5 * min(max(time / 2, 0), 1)

    def both(time):
        corners = [time - place for place in (0, 1, 2) if 1 < time - place < 4]
        spread, _ = integrate.quad(lambda delay: first_law(time - delay), 1, 4, points=corners)
        return 0.4 * first_law(time - 1) + 0.2 * spread

    found = first.delayed_by(second)
    assert found.places.tolist() == [1, 2, 3, 4, 5, 6]
    expected = np.array([measured_break(both, place) for place in found.places])
    assert np.column_stack([found.jumps, found.bends]) == pytest.approx(expected, abs=1e-6)


def test_breaks_that_differ_by_rounding_are_one_and_an_integral_bends_where_they_jump():
    merged = Breaks.at(0.1 + 0.2, jump=1.0, bend=5.0) + Breaks.at(0.3, jump=2.0)
    assert (merged.jumps.tolist(), merged.bends.tolist()) == ([3], [5])
    assert (merged.integrated().jumps.tolist(), merged.integrated().bends.tolist()) == ([0], [3])


def test_of_very_many_breaks_the_largest_are_kept():
    rng = np.random.default_rng(0)
    many = Breaks(np.sort(rng.random(6000)), rng.permutation(6000) + 1.0, np.zeros(6000))
    kept = many.largest()
    assert sorted(kept.jumps) == list(range(6001 - len(kept.jumps), 6001))
    assert len(kept.jumps) < 6000 and (np.diff(kept.places) > 0).all()
    delayed = many.delayed_by(many)
    assert len(delayed.places) < 12_000
    assert delayed.jumps[delayed.places == 2 * many.places[np.argmax(many.jumps)]].tolist() == [6000**2]


def test_a_broken_curve_has_its_breaks_its_area_and_its_transform():
    curve = BrokenCurve(Breaks.at(1.5, 2.0, -1.0) + Breaks.at(3.0, -0.5, 4.0), start=1.0, rate=2.0)

    def at(time):
        return curve(np.array([time])).item()

    def transform(s):
        return integrate.quad(lambda t: at(t) * np.exp(-s * t), 0, 30, points=[0.5, 2], complex_func=True)[0]

    assert measured_break(at, 0.5) == pytest.approx((2, -1), abs=1e-4)
    assert measured_break(at, 2.0) == pytest.approx((-0.5, 4), abs=1e-4)
    assert curve.area == pytest.approx(transform(0), rel=1e-10)
    assert curve.transform(np.array([0.3 + 2j])).item() == pytest.approx(transform(0.3 + 2j), rel=1e-10)
