"""The engine's samplers, against each law's own survival function."""

import numpy as np
import pytest
from scipy.stats import chisquare

from qplan.core.compiled import compiled
from qplan.core.fields.spec import Context
from qplan.engine.draws import LawTable, derived_key, draw
from qplan.models.fields.durations import read_duration
from tests.processes.test_counts import LAWS as COUNTS, read as read_count
from tests.processes.test_durations import LAWS as DURATIONS

SIZE = 200_000


@compiled
def _draw_many(laws, numbers, row, round_):
    values = np.empty(SIZE)
    for task in range(SIZE):
        values[task] = draw(laws, numbers, row, derived_key(np.uint64(1), task), round_, task)
    return values


def sample(law, purpose="service", round_=0):
    table = LawTable()
    row = table.add(law, purpose)
    return _draw_many(*table.arrays(), row, round_)


def assert_shares(seen, expected):
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / SIZE) + 1e-9).all()


@pytest.mark.parametrize("spec", [spec for spec, _ in DURATIONS], ids=str)
def test_durations(spec):
    law, times = read_duration(spec, Context()), np.array([0.01, 0.5, 1.4, 1.9, 2.1, 2.9, 5, 9])
    assert_shares((sample(law)[:, None] > times).mean(axis=0), law.survival(times))


@pytest.mark.parametrize("spec", [*COUNTS, {"type": "zeta", "exponent": 2.5}], ids=str)
def test_counts(spec):
    law = read_count(spec)
    survival = np.clip(law.survival(12), 0, 1)
    assert_shares((sample(law)[:, None] > np.arange(len(survival))).mean(axis=0), survival)


def test_tasks_rounds_and_purposes_draw_independently():
    law = read_duration({"type": "uniform", "min": 0, "max": 1}, Context())
    first = sample(law)
    others = [np.roll(first, 1), sample(law, round_=1), np.roll(sample(law, round_=1), 1), sample(law, "gap")]
    assert np.abs(np.corrcoef([first, *others]) - np.eye(5)).max() < 4.5 / SIZE**0.5


def test_the_exponential_law_is_right_in_every_layer_and_in_its_tail():
    law = read_duration({"type": "exponential", "mean": 1}, Context())
    values = np.concatenate([sample(law, round_=each) for each in range(50)])
    edges = -np.log(np.concatenate([np.linspace(1, 0.002, 500), np.geomspace(1e-3, 1e-5, 8), [1e-300]]))
    assert chisquare(np.histogram(values, edges)[0], -np.diff(np.exp(-edges)) * len(values)).pvalue > 1e-3
