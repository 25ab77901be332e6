"""Solvers that use a chain's structure, against closed forms and dense matrices."""

import math

import numpy as np
import pytest
from scipy import linalg, sparse, stats

from qplan.core.errors import AccuracyError, SolverLimitError
from qplan.numerics import aggregation, transient
from qplan.numerics.qbd import Level, Powers, censor_downwards, excursions, stationary_levels
from qplan.numerics.settling import settling_time, warm_up_time


def generator_of(rates, leak=0.0):
    return rates - np.diag(rates.sum(axis=1) + leak)


def tandem(loads, places):
    """A closed cycle of stations, listed by the counts at all but the first; its law is a product."""
    states = [state for state in np.ndindex(*[places + 1] * len(loads)) if sum(state) <= places]
    position = {state: index for index, state in enumerate(states)}
    rates = sparse.dok_array((len(states), len(states)))
    moves = np.eye(len(loads) + 1, len(loads)) - np.eye(len(loads) + 1, len(loads), k=-1)
    for state in states:
        for move, rate in zip(moves, [1.0, *(1 / load for load in loads)], strict=True):
            if (goal := tuple(state + move)) in position:
                rates[position[state], position[goal]] = rate
    weights = np.prod(np.array(loads) ** np.array(states), axis=1)
    return rates.tocsr(), np.array(states), weights / weights.sum()


@pytest.mark.parametrize("lumped", [True, False])
def test_sweeps_find_a_product_form_down_to_its_rarest_state(lumped):
    rates, states, expected = tandem([0.5, 0.001, 0.8], 9)
    law, gap = aggregation.stationary_by_sweeps(rates, list(states.T) if lumped else [])
    assert expected.min() < 1e-27
    assert gap < 1e-13
    assert law == pytest.approx(expected, rel=1e-11, abs=0)


def test_lumping_balances_a_chain_that_sweeps_alone_cannot(monkeypatch):
    """A slow switch beside a fast queue: sweeps move next to no mass between the switch's states."""
    queue = np.eye(6, k=1) + 2 * np.eye(6, k=-1)
    rates = sparse.csr_array(sparse.kronsum(queue, sparse.coo_array([[0, 1e-7], [3e-7, 0]])))
    monkeypatch.setattr(aggregation, "MAX_WORK", 600 * rates.nnz)
    law, _ = aggregation.stationary_by_sweeps(rates, [np.repeat([0, 1], 6)])
    assert law == pytest.approx(np.kron([0.75, 0.25], 2.0 ** np.arange(5, -1, -1) / 63), rel=1e-12)
    with pytest.raises(SolverLimitError, match="600 sweeps"):
        aggregation.stationary_by_sweeps(rates, [])


def random_levels(bottom):
    """Level 0 has `bottom` phases, and the others have three."""
    rng = np.random.default_rng(bottom)
    repeating = Level(0.4 * rng.random((3, 3)), rng.random((3, 3)), 0.5 + rng.random((3, 3)))
    first = Level(rng.random((bottom, 3)), rng.random((bottom, bottom)), None)
    down = rng.dirichlet(np.ones(bottom), 3) * repeating.down.sum(axis=1)[:, None]
    return [first, Level(repeating.up, repeating.local, down)], repeating


def truncated(levels, repeating, count):
    """The dense rates among the first `count` levels, with a zero diagonal."""
    every = [*levels, *[repeating] * (count - len(levels))]
    blocks = [[None] * count for _ in every]
    for n, level in enumerate(every):
        blocks[n][n] = sparse.coo_array(level.local - np.diag(np.diag(level.local)))
        if n:
            blocks[n][n - 1], blocks[n - 1][n] = map(sparse.coo_array, (level.down, every[n - 1].up))
    return sparse.block_array(blocks).toarray()


@pytest.mark.parametrize("bottom", [2, 20])
def test_a_matrix_geometric_law_is_that_of_a_long_truncated_chain(bottom):
    levels, repeating = random_levels(bottom)
    expected = linalg.null_space(generator_of(truncated(levels, repeating, 40)).T)[:, 0]
    expected /= expected.sum()
    (lowest, last), powers, series = stationary_levels(levels, repeating)
    assert np.append(lowest, powers.rows(last, 39)) == pytest.approx(expected, rel=0, abs=1e-14)
    assert last @ series == pytest.approx(expected[bottom:].reshape(-1, 3).sum(axis=0), rel=1e-12)


def test_a_single_server_near_saturation_keeps_its_geometric_law():
    load = 1 - 2.0**-20
    level = Level(np.array([[load]]), np.zeros((1, 1)), np.ones((1, 1)))
    (idle, _), powers, _ = stationary_levels([level, level], level)
    assert powers.matrix.item() == pytest.approx(load, rel=1e-15, abs=0)
    assert idle.item() == pytest.approx(1 - load, rel=1e-9, abs=0)


def test_censoring_a_leaky_chain_is_a_schur_complement():
    levels, repeating = random_levels(2)
    leak = [np.array([0.1, 0.0]), np.array([0.0, 0.2, 0.05])]
    whole = generator_of(truncated(levels, repeating, 40), np.append(leak[0], np.tile(leak[1], 39)))
    above = np.linalg.inv(-whole[2:, 2:])
    (times,), local, leaking = censor_downwards(levels, repeating, leak)
    assert times == pytest.approx(above[:3, :3], rel=1e-12)
    expected = whole[:2, :2] + whole[:2, 2:] @ above @ whole[2:, :2]
    assert generator_of(local, leaking) == pytest.approx(expected, rel=1e-12)


def test_a_process_that_never_drifts_down_is_refused():
    with pytest.raises(AccuracyError):
        excursions(Level(np.array([[2.0]]), np.zeros((1, 1)), np.ones((1, 1))), np.zeros(1))
    with pytest.raises(AccuracyError):
        Powers(np.ones((1, 1))).rows(np.ones(1), 5)


def test_doubling_agrees_with_taking_one_power_at_a_time():
    rng = np.random.default_rng(3)
    rate, middle, start = 0.9 * rng.dirichlet(np.ones(3), 3), rng.random((3, 2)), np.array([0.2, 0.3, 0.5])
    right = rng.dirichlet(np.ones(2), (4, 2)) * np.exp(1j * rng.random((4, 1, 1)))
    power, powers = np.linalg.matrix_power, Powers(rate)
    expected = sum(power(rate, n) @ middle @ power(right, n) for n in range(400))
    assert powers.sandwich(middle, right) == pytest.approx(expected, rel=1e-12)
    assert powers.rows(start, 11) == pytest.approx(np.array([start @ power(rate, n) for n in range(11)]))
    for level in (2.0, 0.95, 0.5, 1e-6, 1e-30):  # start Rⁿ 1 is 0.9ⁿ
        assert powers.first_below(start, np.ones(3), level) == max(math.ceil(math.log(level, 0.9)), 0)


def by_dense_exponential(generator, law, time):
    """The law after this time, and its integral."""
    size = len(law)
    whole = linalg.expm(time * np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]))
    return law @ whole[:size, :size], law @ whole[:size, size:]


@pytest.mark.parametrize("columns", [None, 1, 3], ids=["one time", "common start", "a start each"])
def test_uniformization_is_within_its_stated_error(columns):
    rng = np.random.default_rng(4)
    up, down, back = rng.random((3, 12))
    up[-1] = 0
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) + np.diag(back[4:], -4)
    generator -= np.diag(up + down + back + 0.05)
    times = [0.0, 0.3, 9.0] if columns else [2.0]
    starts = rng.dirichlet(np.ones(12), columns or 1)
    bands = transient.Bands(up, down, back, 4, lost=0.05)
    passed = transient.uniformized(bands, *((starts.T, np.array(times)) if columns else (starts[0], 2.0)))
    assert passed.error < 1e-12
    for column, time in enumerate(times):
        law, spent = by_dense_exponential(generator, starts[column % len(starts)], time)
        assert np.abs(passed.law.reshape(12, -1)[:, column] - law).sum() <= passed.error
        assert np.abs(passed.time_spent.reshape(12, -1)[:, column] - spent).sum() <= passed.error * time


def by_uniformization(births, deaths, law, time):
    return transient.uniformized(transient.Bands(births, deaths, np.zeros(len(law)), 1), law, time)


@pytest.mark.parametrize(
    ("method", "time"),
    [(by_uniformization, 2.0), *((transient.birth_death, time) for time in (0.01, 2.0, 1e6))],
)
def test_infinitely_many_servers_fill_with_a_poisson_law(method, time):
    counts = np.arange(500.0)
    passed = method(200.0 * (counts < 499), counts, 1.0 * (counts == 0), time)
    mean = -200 * math.expm1(-time)
    assert np.abs(passed.law - stats.poisson.pmf(counts, mean)).sum() <= passed.error < 1e-8
    assert passed.time_spent @ counts == pytest.approx(200 * time - mean, rel=1e-9)


def test_pade_steps_are_within_their_stated_error_on_a_stiff_chain():
    births, deaths = 10 ** np.random.default_rng(5).uniform(-2, 3, (2, 15))
    births[-1] = deaths[0] = 0
    start = np.eye(15)[7]
    law, spent = by_dense_exponential(
        generator_of(np.diag(births[:-1], 1) + np.diag(deaths[1:], -1)), start, 5
    )
    passed = transient.birth_death(births, deaths, start, 5.0)
    assert np.abs(passed.law - law).sum() <= passed.error < 1e-8
    assert np.abs(passed.time_spent - spent).sum() <= 5 * passed.error


@pytest.mark.parametrize(
    ("deaths", "start", "farthest"),
    [
        ([0.5, 0.5, 2, 2, 2, 2], None, 6),
        ([0.5, 0.5, 0.5, 0.5, 9], None, 0),
        ([4, 4, 4, 0.1, 0.1, 0.1, 3], None, 0),
        ([1e-7, 0.5, 4], None, 1),
        ([1e-7, 0.5, 4], 0, 0),
    ],
    ids=["from above", "from below", "across a valley", "not from a rare state", "from a rare start"],
)
def test_the_settling_time_is_the_longest_mean_passage_to_the_mode(deaths, start, farthest):
    generator = generator_of(np.eye(len(deaths) + 1, k=1) + np.diag(deaths, -1))
    mode = np.argmax(np.abs(linalg.null_space(generator.T)))
    others = np.delete(np.arange(len(generator)), mode)
    passages = np.linalg.solve(-generator[np.ix_(others, others)], np.ones(len(others)))
    expected = passages[others == farthest].item()
    assert settling_time(-np.log(deaths), start) == pytest.approx(expected, rel=1e-11)


def test_a_warm_up_grows_with_variability_and_outlasts_a_power_tail():
    usual = warm_up_time(10, 2, 1, math.inf)
    assert usual > 10
    assert warm_up_time(10, 2, 0, math.inf) == usual
    assert warm_up_time(10, 2, 7, math.inf) == pytest.approx(4 * usual)
    # Under a Pareto law with a mean of 2, the times longer than t carry (least / t)^(shape - 1) of the load.
    shape, least = 1.5, 2 / 3
    assert 0.001 < (least / warm_up_time(10, 2, math.inf, shape)) ** (shape - 1) <= 0.005
    assert math.isfinite(warm_up_time(10, 2, math.inf, 1 + 1e-9))
