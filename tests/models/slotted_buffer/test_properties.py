import numpy as np
import pytest

import qplan
from tests.models.slotted_buffer.scenarios import (
    ON_OFF,
    at_load,
    buffer,
    geometric,
    heavy,
    poisson,
    solution_of,
    table,
)

STARTS = [
    poisson(0.1),
    geometric(0.1),
    {"type": "binomial", "trials": 5, "probability": 0.02},
    {"type": "negative-binomial", "mean": 0.1, "variance": 0.35},
    {"type": "mixture", "weights": [0.9, 0.1], "of": [0, heavy(9)]},
]
SIZES = [
    2,
    geometric(3),
    poisson(3, min=1),
    heavy(8),
    table({1: 0.9, 12: 0.1}),
    {"type": "uniform", "min": 1, "max": 6},
    {"type": "negative-binomial", "mean": 3, "variance": 7, "min": 1},
]


def random_scenario(seed, load):
    rng = np.random.default_rng(seed)
    states = int(rng.integers(1, 6))
    weights = 10 ** rng.uniform(-2, 0, (states, states)) * (rng.random((states, states)) < 0.5)
    weights += np.roll(np.eye(states), 1, axis=1) * 10 ** rng.uniform(-1.5, 0)
    success = np.append(rng.uniform(0.3, 1), rng.choice([0, 1, 0.3, 0.9], states - 1))
    line = {
        "transitions": (weights / weights.sum(axis=1, keepdims=True)).tolist(),
        "success": success.tolist(),
    }
    types = [[laws[rng.integers(len(laws))] for laws in (STARTS, SIZES, SIZES)] for _ in range(1 + seed % 2)]
    return at_load(buffer(line, *types), load)


@pytest.mark.parametrize("seed", range(8))
def test_the_law_agrees_with_the_closed_forms(seed):
    result = qplan.solve(random_scenario(seed, 0.1 + seed / 10), distributions=True)
    law, metrics = np.array(result.distributions["buffer"]), result.metrics
    counts = np.arange(len(law))
    assert law.min() >= 0
    assert law.sum() == pytest.approx(1, abs=1e-10)
    assert law[0] == pytest.approx(metrics["empty_probability"], rel=1e-10)
    assert law @ counts == pytest.approx(metrics["buffer_mean"], rel=1e-8)
    assert law @ (counts - law @ counts) ** 2 == pytest.approx(metrics["buffer_std"] ** 2, rel=1e-6)
    assert metrics["buffer_p50"] <= metrics["buffer_p95"] <= metrics["buffer_p99"]


@pytest.mark.parametrize("load", [1e-9, 0.9999])
@pytest.mark.parametrize("seed", range(8, 12))
def test_extreme_loads_keep_their_digits_and_their_flow_balance(seed, load):
    scenario = random_scenario(seed, load)
    solution = solution_of(scenario)
    sent = solution.buffer.boundary.busy @ scenario["line"]["success"]
    assert sent == pytest.approx(solution.arrival_rate.value, rel=1e-11, abs=0)
    assert solution.buffer.mean().relative_error < 1e-9
    busy = solution.buffer.above(0)
    assert abs(busy.value - solution.buffer.boundary.busy.sum()) <= busy.error + 1e-15


def test_the_delay_at_a_light_load_is_that_of_a_lone_packet():
    # From the slot after it arrives, a packet finds the line down with chance 0.2, and then waits 5 slots.
    assert solution_of(buffer(ON_OFF, (poisson(1e-12), 1, 1))).delay_mean.value == pytest.approx(2, rel=1e-10)


def test_a_slot_length_only_changes_the_units():
    scenario = random_scenario(2, 0.5)
    in_slots, timed = qplan.solve(scenario), qplan.solve({**scenario, "slot": "250us", "time_unit": "ms"})
    factors = {"delay_mean": 0.25, "arrival_rate": 4, "line_capacity": 4}
    assert (in_slots.time_unit, timed.time_unit) == ("slot", "ms")
    assert timed.metrics == pytest.approx(
        {name: x * factors.get(name, 1) for name, x in in_slots.metrics.items()}
    )
