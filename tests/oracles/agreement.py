"""Holds qplan's exact answer against brute force."""

import re

import pytest

import qplan
from qplan.core.errors import NoExactMethodError
from tests.oracles.stations import BruteQueue, BruteTokens


def assert_tail(law, percentile, share):
    """Of an `Absorption`, at what qplan gives as the time that this share exceed."""
    if percentile:
        assert law.at(percentile)[0] == pytest.approx(share, rel=1e-7)
    else:
        assert law.start.sum() <= share


def assert_agrees_with_brute_force(scenario, room=None, line_room=None):
    """`room` and `line_room` stand in for those that are unlimited."""
    is_tokens = scenario["model"] == "tokens"
    brute = BruteTokens(scenario, room or 45, line_room) if is_tokens else BruteQueue(scenario, room or 150)
    expected = brute.metrics()
    tails = {"wait_p99.9": brute.any_wait} | (
        {"admission_wait_p99.9": brute.token_wait} if "admission" in scenario else {}
    )
    result = qplan.solve(scenario, method="exact", metrics=[*expected, *tails])
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=1e-13)
    for name, law in tails.items():
        assert_tail(law, result.metrics[name], 1e-3)
    if is_tokens and not {"discipline", "usl", "slowdown"} & scenario.keys():
        service = brute.mean_service / scenario.get("speed", 1)
        first = brute.wait(brute.flow, ("first",))[1].moment(1) + service
        assert result.metrics["first_sojourn_mean"] == pytest.approx(first, rel=1e-8)
    return brute


def assert_sojourn_agrees(scenario, brute, law="sojourn", mark="any"):
    """By following one request through the brute-force chain."""
    stay = brute.sojourn(mark)
    served, first, second = (stay.moment(order, served_only=True) for order in range(3))
    mean = first / served
    for statistic in ("mean", "std", "p90"):
        name = f"{law}_{statistic}"
        try:
            found = qplan.solve(scenario, method="exact", metrics=[name]).metrics[name]
        except NoExactMethodError as error:
            # Both limits are documented: an insensitive mean, and sessions that pass in no time.
            assert re.search("only the mean of sojourn is exact (with this law|where a session)", str(error))
            return
        if statistic == "p90":
            assert stay.at(found)[1] / served == pytest.approx(0.9, rel=1e-8)
        else:
            expected = mean if statistic == "mean" else (second / served - mean**2) ** 0.5
            assert found == pytest.approx(expected, rel=1e-8 if statistic == "mean" else 1e-7)
