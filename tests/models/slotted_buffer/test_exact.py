import math

import numpy as np
import pytest
from scipy.special import zeta

import qplan
from qplan.core.errors import AccuracyError
from tests.models.slotted_buffer.chain import content_law
from tests.models.slotted_buffer.scenarios import (
    CYCLE,
    LOSSY,
    ON_OFF,
    PERFECT,
    at_load,
    buffer,
    example_1,
    geometric,
    heavy,
    model_of,
    poisson,
    solution_of,
    table,
)

TRAINS = ({0: 0.95, 1: 0.05}, {1: 0.5, 3: 0.5}, {1: 0.7, 2: 0.3})
CLUMPS = ({0: 0.96, 1: 0.02, 2: 0.02}, {2: 1}, {1: 0.5, 3: 0.5})
PAIRS = ({0: 0.9, 1: 0.1}, {2: 1}, {2: 1})
DEAD_ENDS = {
    "transitions": [[0.9, 0.1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]],
    "success": [1, 0, 0, 0],
}


@pytest.mark.parametrize(
    ("line", "types"),
    [(ON_OFF, [TRAINS, CLUMPS]), (LOSSY, [CLUMPS]), (CYCLE, [PAIRS]), (DEAD_ENDS, [TRAINS])],
    ids=["two-types", "clumps", "lattice", "defective"],
)
def test_against_the_chain(line, types):
    expected = content_law(line, types, 220)
    counts = np.arange(220)
    solution = solution_of(buffer(line, *([*map(table, each)] for each in types), buffer=12))
    assert solution.buffer.probabilities()[:25] == pytest.approx(expected[:25], abs=1e-11)
    assert solution.buffer.mean().value == pytest.approx(expected @ counts, rel=1e-9)
    assert solution.buffer.std().value ** 2 == pytest.approx(
        expected @ counts**2 - (expected @ counts) ** 2, rel=1e-8
    )
    assert solution.empty_probability.value == pytest.approx(expected[0], rel=1e-10)
    assert solution.overflow.value == pytest.approx(expected[13:].sum(), rel=1e-7)
    assert solution.buffer.percentile(0.999999).value == np.searchsorted(np.cumsum(expected), 0.999999)


@pytest.mark.parametrize(
    ("stickiness", "load", "mean", "empty"),
    [
        (0, 0.1, 0.3224049159, 0.9),
        (1, 0.5, 3.561903345, 0.4614168466),
        (3, 0.9, 178.1785303, 0.06917449751),
        (3, 0.99, 2146.820845, 0.006811953358),
    ],
)
def test_example_1(stickiness, load, mean, empty):
    solution = solution_of(example_1(stickiness, load))
    assert solution.buffer.mean().value == pytest.approx(mean, rel=1e-8)
    assert solution.empty_probability.value == pytest.approx(empty, rel=1e-8)


def test_example_1_sized_for_one_in_a_million():
    assert solution_of(example_1(3, 0.9)).buffer.percentile(0.999999).bounds == (2889, 2889)


def test_the_mean_is_theorem_3_1_as_printed():
    solution = solution_of(buffer(ON_OFF, (geometric(0.05), geometric(4), poisson(2, min=1))))
    transitions, kappa, rate = np.array(ON_OFF["transitions"]), np.array([0.8, 0.2]), 0.4
    down, up = np.diag([0, 1]) @ transitions, np.diag([1, 0]) @ transitions
    weights = kappa @ down + solution.buffer.boundary.empty @ up
    top = (
        rate**2
        + 0.05 * 1.05 * 8**2
        + 0.05 * 12 * 2**2
        + 0.05 * 4 * (1 - 2)
        + 2 * (0.2 + rate) * weights.sum()
    )
    top += 2 * weights @ np.linalg.solve(np.eye(2) - transitions - kappa, down.sum(axis=1))
    pending = 0.05 * (28 - 4) * 2 / 2
    assert solution.pending_mean.value == pytest.approx(pending, rel=1e-13)
    assert solution.buffer.mean().value == pytest.approx(top / (2 * (0.8 - rate)) - pending, rel=1e-12)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.9999])
def test_single_packets_on_a_perfect_line_are_an_md1_queue(load):
    metrics = qplan.solve(buffer(PERFECT, (poisson(load), 1, 1))).metrics
    assert metrics["buffer_mean"] == pytest.approx(load + load**2 / (2 * (1 - load)), rel=1e-10, abs=0)
    assert metrics["empty_probability"] == pytest.approx(1 - load, rel=1e-10)
    assert metrics["delay_mean"] == pytest.approx(metrics["buffer_mean"] / load, rel=1e-12)


@pytest.mark.parametrize(("rate", "size"), [(0.4, 5), (0.79992, 10_000), (0.799999, 2_000_000)])
def test_bernoulli_traffic_has_a_geometric_tail(rate, size):
    overflow = solution_of(buffer(LOSSY, (table({0: 1 - rate, 1: rate}), 1, 1), buffer=size)).overflow
    expected = rate / 0.8 * math.exp(size * math.log1p((rate - 0.8) / (0.8 * (1 - rate))))
    assert abs(overflow.value - expected) <= overflow.error < 1e-8


def test_a_very_sticky_line_approaches_its_fluid_limit():
    flip, load = 1e-9, 0.99
    line = {"transitions": [[1 - flip, flip], [flip, 1 - flip]], "success": [1, 0]}
    solution = solution_of(buffer(line, (poisson(load / 2), 1, 1)))
    rate = load / 2
    busy, scale = rate / (1 - rate) / 2 + 0.5, 1 / (flip / rate - flip / (1 - rate))
    assert solution.buffer.mean().value == pytest.approx(rate / (1 - rate) * scale / 2 + scale / 2, rel=1e-6)
    assert solution.buffer.percentile(0.99).value == pytest.approx(scale * math.log(busy / 0.01), rel=1e-6)


def test_a_long_sticky_line_near_full_load():
    states = np.arange(1, 41)
    weights = np.exp(-8.0 * np.abs(states - states[:, None]))
    line = {"transitions": (weights / weights.sum(1)[:, None]).tolist(), "success": (states / 41).tolist()}
    solution = solution_of(buffer(line, (poisson(0.495), 1, 1)))
    assert solution.buffer.mean().relative_error < 1e-8
    # The inversion gives back the chance of an empty buffer only if that chance was the right one.
    assert 1 - solution.buffer.above(0).value == pytest.approx(solution.empty_probability.value, rel=1e-7)


@pytest.mark.parametrize("exponent", [2.6, 4])
def test_heavy_tails_against_a_plain_sum_inside_the_unit_circle(exponent):
    """There every series converges geometrically, so it needs no sampling and no taper."""
    starts, points, radius = 0.2, 1024, 0.97
    z = radius * np.exp(2j * np.pi * np.arange(points // 2 + 1) / points)
    lengths = np.arange(1, 1601)
    above = zeta(exponent, lengths) / zeta(exponent)
    generating = np.empty(len(z), dtype=complex)
    for index, point in enumerate(z):
        terms = (1 - point) * np.cumprod(np.full(len(lengths), point)) / point * above
        limit, line = np.exp(-starts * terms.sum()), 0.2 + 0.8 / point
        gaps = limit * np.expm1(starts * np.append(np.cumsum(terms[:0:-1])[::-1], 0))
        products = np.append(1, np.cumprod(line * (limit + gaps[:-1])))
        spare = 0.8 - starts * zeta(exponent - 1) / zeta(exponent)
        generating[index] = (1 - 1 / point) * spare / (1 - limit * line) * (limit + products @ gaps)
    tails = np.fft.irfft(((1 - generating) / (1 - z)).conj()) / radius ** np.arange(points)
    law = solution_of(buffer(LOSSY, (poisson(starts), heavy(exponent), 1))).buffer
    for size in (0, 10, 200):
        assert law.above(size).value == pytest.approx(tails[size], abs=1e-11)


def test_long_sessions_have_a_law_that_matches_their_moments():
    law = solution_of(at_load(buffer(ON_OFF, (geometric(1), geometric(700), poisson(2, min=1))), 0.6)).buffer
    probabilities = law.probabilities()
    counts = np.arange(len(probabilities))
    assert probabilities @ counts == pytest.approx(law.mean().value, rel=1e-8)
    assert probabilities @ (counts - law.mean().value) ** 2 == pytest.approx(law.std().value ** 2, rel=1e-7)


@pytest.mark.parametrize(
    ("types", "infinite"),
    [
        ((poisson(0.1), heavy(3), 1), {"buffer_mean", "buffer_std", "delay_mean", "pending_mean"}),
        ((poisson(0.1), heavy(4), 1), {"buffer_std"}),
        ((poisson(0.1), 2, heavy(2.9)), {"buffer_mean", "buffer_std", "delay_mean"}),
    ],
)
def test_an_infinite_moment_is_null_with_its_reason(types, infinite):
    result = qplan.solve(buffer(LOSSY, types))
    assert {name for name, value in result.metrics.items() if value is None} == infinite
    assert "zeta" in result.warnings[0].message


def test_a_percentile_past_the_accuracy_is_refused():
    with pytest.raises(AccuracyError):
        qplan.solve(buffer(LOSSY, (poisson(0.5), 1, 1)), metrics="buffer_p99.99999999999999")


def test_the_law_is_found_once_for_all_buffer_sizes():
    first, second = (buffer(LOSSY, (poisson(0.1), heavy(5), 1), buffer=size) for size in (3, 4))
    assert solution_of(first).buffer is solution_of(second).buffer
    assert solution_of({**first, "scale": 1.1}).buffer is not solution_of(first).buffer


def test_scale_keeps_each_law_of_starts_in_its_family():
    def scenario(factor, **more):
        starts = (
            poisson(0.01 * factor),
            geometric(0.02 * factor),
            table({0: 1 - 0.01 * factor, 3: 0.01 * factor}),
        )
        return buffer(ON_OFF, *((each, 3, 1) for each in starts), buffer=9, **more)

    assert qplan.solve(scenario(1, scale=2.5)).metrics == pytest.approx(qplan.solve(scenario(2.5)).metrics)
    assert not model_of(scenario(1, scale=1000)).solve().stable
