"""Kronecker products, pencils and exponentials, against dense matrices."""

from functools import reduce

import mpmath
import numpy as np
import pytest
from scipy import sparse

from qplan.core.arrays import EPSILON
from qplan.core.errors import AccuracyError
from qplan.numerics.exponentials import exponentials, ordered_product
from qplan.numerics.kronecker import identity, kron, kron_entries
from qplan.numerics.pencil import Pencil, sparse_lu


def test_a_sum_of_kronecker_products_is_the_dense_one():
    rng = np.random.default_rng(0)
    a, b, c = (rng.integers(-2, 3, shape) for shape in [(2, 3), (4, 4), (2, 3)])
    found = kron((sparse.csr_array(a), sparse.coo_array(b)), (sparse.csc_array(c), identity(4)))
    assert found.format == "csr"
    assert np.array_equal(found.toarray(), np.kron(a, b) + np.kron(c, np.eye(4)))


def test_kronecker_positions_do_not_overflow_32_bits():
    row, column = np.array([[99_999], [50_000]], dtype=np.int32)
    corner = sparse.coo_array(([3.0], (row, column)), shape=(100_000, 100_000))
    values, rows, columns = kron_entries(corner, corner)
    assert (values.tolist(), rows.tolist(), columns.tolist()) == ([9.0], [10**10 - 1], [5_000_050_000])


def banded_generator(size, offsets):
    rng = np.random.default_rng(1)
    rates = sum(np.diag(10 ** rng.uniform(-1, 1, size - abs(offset)), offset) for offset in offsets)
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize(
    "offsets",
    [[-1, 1], [-3, 1], [2], [-2], [*range(-25, 0), *range(1, 30)], [-70, 1]],
    ids=["tridiagonal", "lopsided", "upper", "lower", "wide band", "sparse"],
)
@pytest.mark.parametrize("shifts", [[0.5, 30.0], [0.5 + 2j, 1 - 40j, 3.0]], ids=["real", "complex"])
def test_a_pencil_solves_as_dense_elimination_does(offsets, shifts):
    generator = banded_generator(90, offsets)
    pencil = Pencil([sparse.eye_array(90), sparse.csr_array(generator)])
    weights = np.column_stack([shifts, -np.ones(len(shifts))])
    inverses = np.array([np.linalg.inv(shift * np.eye(90) - generator) for shift in shifts])
    sides = np.random.default_rng(2).random((len(shifts), 90))
    solve = pencil.factor(weights)
    assert pencil.bandwidth == max(map(abs, offsets))
    assert solve(sides) == pytest.approx(np.einsum("ki,kij->kj", sides, inverses), rel=1e-11)
    assert solve(sides[0]) == pytest.approx(sides[0] @ inverses, rel=1e-11)


@pytest.mark.parametrize("reach", [1, 25], ids=["narrow band", "wide band"])
def test_a_pencil_is_still_right_when_lapack_swaps_rows(reach):
    """Dominance by columns, with rows of very different sizes, makes LAPACK choose other pivots."""
    generator = banded_generator(60, [offset for offset in range(-reach, reach + 1) if offset])
    matrix = (np.eye(60) - generator) * np.tile([1.0, 1e3], 30)
    expected = np.arange(1.0, 61)
    solve = Pencil([sparse.csr_array(matrix)]).factor(np.ones((1, 1)))
    assert solve(expected @ matrix)[0] == pytest.approx(expected, rel=1e-10)


def test_solving_in_chunks_keeps_each_side_with_its_own_matrix():
    diagonal, shifts = np.arange(1.0, 30_001), np.arange(1.0, 9)
    pencil = Pencil([sparse.eye_array(30_000), sparse.diags_array(diagonal)])
    sides = np.outer(shifts**2, np.ones(30_000))
    found = pencil.solve_once(np.column_stack([shifts, np.ones(8)]), sides)
    np.testing.assert_allclose(found, sides / np.add.outer(shifts, diagonal), rtol=4 * EPSILON)


def test_a_singular_matrix_is_refused_by_both_factorizations():
    singular = sparse.csc_array([[1.0, -1.0], [-1.0, 1.0]])
    with pytest.raises(AccuracyError):
        Pencil([singular]).factor(np.ones((1, 1)))
    with pytest.raises(AccuracyError):
        sparse_lu(singular)


def exact_exponential(matrix):
    with mpmath.workdps(30):
        return np.array(mpmath.expm(mpmath.matrix(matrix.tolist())).tolist(), dtype=complex)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("turn", [0, 1j], ids=["real", "complex"])
def test_exponentials_are_right_to_the_rounding_of_their_norms(order, turn):
    base = banded_generator(order, [-1, 1]) + turn * np.diag(np.arange(order))
    # The sizes are out of order, and each needs its own number of squarings.
    stack = np.multiply.outer([[300, 1e-9, 2], [0, 40, 0.03]], base)
    found = exponentials(stack)
    for place in np.ndindex(2, 3):
        norm = np.abs(stack[place]).sum(axis=1).max()
        assert np.abs(found[place] - exact_exponential(stack[place])).max() <= 4 * EPSILON * (1 + norm)


def test_the_exponential_of_a_matrix_with_a_double_eigenvalue():
    value = -1 + 2j
    found = exponentials(np.array([[[value, 3], [0, value]]]))
    assert found[0] == pytest.approx(np.exp(value) * np.array([[1, 3], [0, 1]]), rel=1e-14, abs=0)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("count", [1, 2, 7, 12])
def test_an_ordered_product_keeps_the_order_and_its_factors(order, count):
    whole = np.random.default_rng(count).integers(-3, 4, (count, order, order))
    matrices = whole.astype(float)
    assert np.array_equal(ordered_product(matrices), reduce(np.matmul, whole))
    assert np.array_equal(matrices, whole)


def test_the_exponential_of_a_skew_matrix_is_a_rotation():
    """Nothing decays here, so an error of the Taylor polynomial survives the squarings."""
    angles = np.array([0.49, 0.99, 1.99, 63.0])
    found = exponentials(np.multiply.outer(angles, [[0.0, 1.0], [-1.0, 0.0]]))
    expected = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]])
    assert (np.abs(np.moveaxis(found, 0, -1) - expected) <= 4 * EPSILON * (1 + angles)).all()
