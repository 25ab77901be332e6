"""Long sums and sequences in logarithms, against closed forms and exact arithmetic."""

import math
from fractions import Fraction
from itertools import accumulate

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from qplan.core.errors import SolverLimitError
from qplan.numerics import log_convolution
from qplan.numerics.birth_death import log_weights
from qplan.numerics.block_sums import SAMPLES, SHORTEST_SAMPLED, block_rule
from qplan.numerics.log_convolution import log_convolve, log_correlate
from qplan.numerics.log_laws import log_sum, log_weight_errors, significant_ratios
from qplan.numerics.power_series import PowerSeries


def sampled(rule, terms):
    """The terms that the rule looks at, by block and offset."""
    return terms.reshape(*terms.shape[:-1], -1, rule.length)[..., rule.offsets]


@pytest.mark.parametrize("length", [SAMPLES, SHORTEST_SAMPLED, 4096])
def test_running_sums_of_a_geometric_sequence_from_its_samples(length):
    rule, counts = block_rule(length), np.arange(3 * length)
    exponents = np.array([[-1.0], [-0.5 + 2j]]) / length
    terms = sampled(rule, np.exp(exponents * counts))
    expected = np.expm1(exponents * (counts + 1)) / np.expm1(exponents)
    assert rule.running(terms) == pytest.approx(sampled(rule, expected), rel=1e-12)
    assert rule.total(terms) == pytest.approx(expected[:, -1], rel=1e-13)
    assert rule.error(terms).max() < 1e-14 * length


@pytest.mark.parametrize("pole", [2, 10, 50])
def test_a_block_sum_states_the_error_of_terms_that_are_not_smooth(pole):
    rule, terms = block_rule(1024), 1 / (pole + np.arange(2048.0))
    miss = abs(rule.total(sampled(rule, terms)) - math.fsum(terms))
    assert 1e-13 < miss <= rule.error(sampled(rule, terms))


def log_binomials(trials):
    return np.array([math.log(math.comb(trials, k)) for k in range(trials + 1)])


def test_a_convolution_in_logs_keeps_entries_that_floating_point_cannot_hold():
    """By Vandermonde's identity. The largest entry is about 1e600 times the smallest."""
    found = log_convolve(log_binomials(1200), log_binomials(800))
    assert found == pytest.approx(log_binomials(2000), rel=0, abs=1e-12)


def test_a_convolution_in_logs_keeps_zeros_and_long_gaps():
    first, second = np.zeros(3000), np.array([0.0, 2, 0, 7, 0])
    first[[1, 2, 2500, 2502]] = 1, 3, 5, 4
    with np.errstate(divide="ignore"):
        logs = np.log(first), np.log(second)
    assert np.exp(log_convolve(*logs)) == pytest.approx(np.convolve(first, second), rel=1e-14, abs=0)


def test_a_correlation_in_logs_slides_the_second_sequence():
    found = log_correlate(np.log([1.0, 2.0]), np.log([3.0, 5.0, 7.0]))
    assert np.exp(found) == pytest.approx([3 + 2 * 5, 5 + 2 * 7, 7], rel=1e-14)


def test_a_convolution_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(log_convolution, "MAX_PRODUCTS", 99)
    with pytest.raises(SolverLimitError, match="products"):
        log_convolve(np.zeros(10), np.zeros(10))


@pytest.mark.parametrize("mean", [0.5, 3000.0])
def test_a_poisson_law_is_cut_where_it_underflows_or_stops_counting(mean):
    def cut(**options):
        return len(significant_ratios(lambda n: np.log(mean / n), math.inf, 1, **options))

    def depth(count, below):
        return stats.poisson.logpmf(below, mean) - stats.poisson.logpmf(count, mean)

    assert 745 < depth(cut(), int(mean)) < 780
    far = int(mean + 5 * math.sqrt(mean))
    assert 60 < depth(cut(tail_from=far), far) < 80


def test_a_law_is_followed_through_a_valley_and_up_to_its_last_state():
    def log_ratio(states):
        return np.where((states > 1000) & (states <= 3000), 1.0, -1.0)

    assert np.cumsum(significant_ratios(log_ratio, math.inf, 3000)).max() == 1000
    assert significant_ratios(log_ratio, 5, 1).tolist() == [-1] * 5


def test_a_law_that_never_falls_is_refused():
    with pytest.raises(SolverLimitError, match="past the limit"):
        significant_ratios(np.zeros_like, math.inf, 1)


@pytest.mark.parametrize("ratio_error", [0.0, 1e-9])
def test_the_errors_of_log_weights_are_bounded_and_nearly_reached(ratio_error):
    ratios = np.log(300.5 / np.arange(1, 900))
    logs = log_weights(ratios + ratio_error)
    exact = [0, *accumulate(map(Fraction, ratios))]
    misses = np.array(
        [abs(float(Fraction(log) - own + exact[300])) for log, own in zip(logs, exact, strict=True)]
    )
    bounds = log_weight_errors(logs, np.full(len(ratios), 1.000001 * ratio_error))
    assert (misses <= bounds).all()
    assert bounds.max() < 100 * misses.max()


def test_a_sum_in_logs_neither_overflows_nor_needs_a_term():
    assert log_sum(5000 + np.log([1.0, 2.0, 4.0])) == pytest.approx(5000 + math.log(7), rel=1e-15)
    assert log_sum(np.array([])) == log_sum(np.full(2, -np.inf)) == -math.inf


def exponential_series(terms):
    """3 exp(x), cut off."""
    return PowerSeries(math.log(3), 1 / np.arange(1.0, terms))


@pytest.mark.parametrize("point", [0.0, 0.3, 40.0, 2500.0, 4990.0, 9000.0])
def test_a_cut_exponential_series_is_an_incomplete_gamma_function(point):
    with mpmath.workdps(30):
        expected = float(point + mpmath.log(3 * mpmath.gammainc(5000, point, regularized=True)))
    assert exponential_series(5000).log_sum(np.array([point])).item() == pytest.approx(expected, rel=1e-14)


def test_the_terms_of_the_exponential_series_share_a_weight_as_a_poisson_law():
    series, totals, counts = exponential_series(2000), np.ones(2000), np.arange(2000)
    series.add_shares(totals, np.array([700.0, 900.0]), np.array([2.0, 5.0]))
    expected = 2 * stats.poisson.pmf(counts, 700) + 5 * stats.poisson.pmf(counts, 900)
    assert totals - 1 == pytest.approx(expected, rel=1e-10, abs=1e-15)
    last = math.log(3) + 1999 * math.log(50) - special.gammaln(2000)
    assert series.log_last(np.array([50.0])).item() == pytest.approx(last, rel=1e-14)
