"""Holds qplan's exact answer against brute force."""

import pytest

import qplan
from tests.oracles.stations import BruteQueue, BruteTokens


def assert_agrees_with_brute_force(scenario):
    brute = BruteTokens(scenario, 45) if scenario["model"] == "tokens" else BruteQueue(scenario, 150)
    expected = brute.metrics()
    result = qplan.solve(scenario, method="exact", metrics=[*expected, "wait_p99.9"])
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=1e-13)
    if percentile := result.metrics["wait_p99.9"]:
        assert brute.any_wait.at(percentile)[0] == pytest.approx(1e-3, rel=1e-7)
    else:
        assert brute.any_wait.start.sum() <= 1e-3
