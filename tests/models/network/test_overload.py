"""Overloads, retry storms and deadlocks are told as such, and healthy networks are not."""

import pytest

import qplan
from qplan.core.errors import AccuracyError
from qplan.render.words import say
from qplan.simulation import long_run, monitor
from tests.scenarios import CONFIGS, constant, exponential, flow, mmpp, network, poisson, visit


def answer(scenario):
    return qplan.solve(scenario, precision=0.1, jobs=1)


def codes(result):
    return [notice.code for notice in result.warnings]


def held_across(rate, tokens=2, **more):
    """Two threads that each wait for one database server finish 4/5 of a request in a unit of time."""
    stations = [{"name": "app", "tokens": tokens}, {"name": "db", "servers": 1}]
    return network(
        stations, flow(rate, {"at": "app", "steps": [{"delay": exponential(1)}, visit("db")]}, **more)
    )


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_a_certain_overload_names_its_station_and_what_it_needs(method):
    stations = [{"name": "a", "servers": 1}, {"name": "b", "servers": 2, "replicas": 3}]
    result = qplan.solve(network(stations, flow(0.5, visit("a"), visit("b", 18))), method=method)
    assert (result.status, result.details["bottleneck"]) == ("unstable", "b")
    assert result.metrics["utilization"] == pytest.approx(1.5)
    assert result.summary == ["To keep up, b needs at least 5 replicas."]


@pytest.mark.parametrize(("rate", "status"), [(0.76, "ok"), (0.84, "unstable"), (0.99, "unstable")])
def test_tokens_that_are_held_across_a_wait_can_run_out(rate, status):
    result = answer(held_across(rate))
    assert result.status == status
    assert result.details["bottleneck"] == "app"


def test_a_load_too_near_the_limit_is_not_guessed_at():
    with pytest.raises(AccuracyError, match="whether it is stable"):
        answer(held_across(0.8))


@pytest.mark.parametrize(("rate", "status"), [(0.7, "ok"), (0.9, "unstable")])
def test_a_load_that_varies_is_judged_over_whole_cycles(rate, status):
    profile = {"type": "piecewise", "times": [0, 5000], "factors": [1.7, 0.3], "period": 10_000}
    assert answer(held_across(None, arrivals=poisson(rate, profile=profile))).status == status


def test_long_bursts_are_no_overload():
    assert qplan.solve(held_across(None, arrivals=mmpp(0.65, 0.0005)), precision=0.5, jobs=1).status == "ok"


def test_what_is_shed_further_out_does_not_count_as_load():
    stations = [{"name": "door", "servers": 1, "waiting_room": 0}, {"name": "db", "servers": 1}]
    result = answer(network(stations, flow(5, visit("door"), visit("db", 0.9))))
    assert result.metrics["db.occupancy"] == pytest.approx(0.9 * 5 / 6, rel=0.02)


def test_a_long_line_is_given_the_time_to_fill():
    result = answer(network([{"name": "s", "servers": 1, "waiting_room": 20_000}], flow(1.2, visit("s"))))
    assert result.metrics["s.requests_mean"] == pytest.approx(20_001 - 5, abs=2)


def test_retries_that_tip_a_station_over_are_unstable():
    scenario = network([{"name": "s", "servers": 1}], flow(0.8, visit("s"), timeout=8, retry={"attempts": 3}))
    result = answer(scenario)
    assert (result.status, say(result.instability)) == ("unstable", "the backlog at s grows without end")
    assert result.details["simulation"]["stopped_by"] == "breakdown"


def test_a_storm_that_fills_the_simulator_before_it_is_seen_to_grow_has_no_verdict(monkeypatch):
    monkeypatch.setattr(long_run, "MAX_MONITORED", 2000)
    monkeypatch.setattr(monitor, "LEAST_BACKLOG", 10**9)
    scenario = network([{"name": "s", "servers": 1}], flow(0.9, visit("s"), timeout=3, retry={"attempts": 9}))
    with pytest.raises(qplan.NoAnswerError, match="limit of 2,000"):
        answer(scenario)


def test_callers_who_never_give_up_pile_up():
    retry = {"attempts": "unlimited", "backoff": 20}
    stations = [{"name": "idle", "servers": 9}, {"name": "s", "servers": 1, "waiting_room": 2}]
    result = answer(network(stations, flow(1.5, visit("idle", 0.001), visit("s", retry=retry))))
    assert say(result.instability) == "s cannot keep up, so ever more requests are retrying"


def test_a_collapsed_state_is_warned_of_and_a_limit_removes_it():
    without, with_limit = map(answer, qplan.load_all(CONFIGS / "retry-storm.yaml"))
    assert without.status == with_limit.status == "ok"
    assert ("collapse" in codes(without), "collapse" in codes(with_limit)) == (True, False)


@pytest.mark.parametrize(
    ("more", "collapses"),
    [({}, False), ({"retry": {"attempts": 4}}, True), ({"retry": {"attempts": 4, "budget": "10%"}}, False)],
)
def test_timeouts_collapse_a_bounded_line_only_with_enough_retries(more, collapses):
    scenario = network(
        [{"name": "s", "servers": 1, "waiting_room": 300}], flow(0.5, visit("s"), timeout=50, **more)
    )
    assert ("collapse" in codes(answer(scenario))) == collapses


def nested(outer, inner):
    return {"at": outer, "steps": [{"delay": exponential(0.1)}, {"at": inner, "delay": exponential(0.1)}]}


def test_two_pools_that_are_taken_in_both_orders_deadlock():
    stations = [{"name": name, "tokens": 2} for name in ("a", "b", "front")]
    behind = {"at": "front", "steps": [nested("a", "b")]}
    result = answer(network(stations, flow(2, behind, timeout=5), flow(2, nested("b", "a"), name="g")))
    assert result.status == "unstable"
    assert say(result.instability).startswith("a deadlock at a and b,")


@pytest.mark.parametrize(
    ("pool", "own", "warns"),
    [
        ({"tokens": 30}, {"arrivals": poisson(1)}, True),
        ({"tokens": 4}, {"users": 3, "think": 0}, False),
        ({"tokens": 2, "patience": constant(0.2)}, {"arrivals": poisson(3)}, False),
        ({"tokens": 2}, {"arrivals": poisson(3), "timeout": 0.5, "cancel": True}, False),
    ],
)
def test_a_deadlock_that_was_not_seen_is_warned_of_if_it_can_happen(pool, own, warns):
    result = answer(network([{"name": "pool", **pool}], flow(None, nested("pool", "pool"), **own)))
    assert (result.status, "deadlock" in codes(result)) == ("ok", warns)
