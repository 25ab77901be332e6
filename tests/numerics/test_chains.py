import math

import mpmath
import numpy as np
import pytest
from scipy import sparse

from qplan.numerics.birth_death import birth_death_law
from qplan.numerics.compositions import Compositions, count_compositions
from qplan.numerics.contour import Circle
from qplan.numerics.fourier import FourierTable
from qplan.numerics.markov import gth
from qplan.numerics.roots import crossing
from qplan.numerics.sparse_chain import SparseChain


def test_spreads_are_ranked_in_the_order_in_which_they_are_listed():
    spreads = Compositions(3, 7)
    assert len({tuple(row) for row in spreads.counts}) == len(spreads) == count_compositions(3, 7)
    assert spreads.rank(spreads.counts).tolist() == list(range(len(spreads)))


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_chain_agrees_with_gth_when_rates_lie_far_apart(seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-4, 4, (90, 90)) * (rng.random((90, 90)) < 0.02) + 1e-3 * np.roll(
        np.eye(90), 1, 1
    )
    chain = SparseChain(sparse.csr_array(rates))
    assert np.abs(chain.law / gth(rates) - 1).max() <= chain.error < 1e-11
    side = rng.normal(size=90) * chain.law
    side -= side.sum() * chain.law
    assert chain.deviation(side) @ chain.generator == pytest.approx(side, abs=1e-10)


def test_far_tails_keep_their_digits_in_both_solvers():
    """With rates that round, row swaps in the factorization would ruin these."""
    load, spreads = 9900.000000000002, Compositions(1, 10_000)
    chain = SparseChain(spreads.adding(np.array([0.2 * load])) + spreads.removing(np.array([0.2])))
    law, error = birth_death_law(np.log(load / np.arange(1, 10_001)))
    with mpmath.workdps(40):
        ratio = float(mpmath.mpf(load) ** -2500 * mpmath.factorial(10_000) / mpmath.factorial(7500))
    assert ratio < 1e-130
    assert law[7500] / law[10_000] == pytest.approx(ratio, rel=error, abs=0)
    assert chain.law[7500] / chain.law[10_000] == pytest.approx(ratio, rel=1e-11, abs=0)
    assert max(error, chain.error) < 1e-10


def test_the_circle_picks_up_the_residues_inside_it():
    s, weights = Circle.spanning(1e-3, 100).finer().nodes()
    assert (weights @ (1 / (s + 1) / (0.01 - s) + 2 / (70 - s))).real == pytest.approx(
        1 / 1.01 + 2, rel=1e-12
    )


@pytest.mark.parametrize("time", [1e-3, 1, 30, 1e7])
def test_inversion_finds_a_faint_slow_tail_within_its_stated_error(time):
    table = FourierTable(lambda s: 1 / (s + 1) + 1e-7 / (s + 1e-8), 1, 11, 1e-11, 1e-13, 200)
    function, error = table.near(time)
    assert (
        abs(function(np.array([time]))[0] - math.exp(-time) - 1e-7 * math.exp(-1e-8 * time))
        <= error + 1e-14
        < 1e-9
    )


def test_a_crossing_is_found_at_a_jump_too():
    assert crossing(lambda x: math.exp(-x) - 0.01, 1e-3) == pytest.approx(math.log(100), rel=1e-12)
    assert crossing(lambda x: 1.0 if x < 7 else -1e-9, 1e3) == pytest.approx(7, rel=1e-12)
