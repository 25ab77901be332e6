"""`backlog` and `drain_time`, and the requests that wait without a task."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import qplan
from qplan.simulation.controllers import Backlog
from tests.scenarios import constant, exponential, flow, network, poisson, queue, visit


def drain_chain(rate, servers, backlog, levels=200):
    """The generator on the numbers waiting from 1 on, until none wait; and the state that it starts in."""
    moves = np.diag(np.full(levels - 1, float(rate)), 1) + np.diag(np.full(levels - 1, float(servers)), -1)
    return moves - (rate + servers) * np.eye(levels), backlog - servers - 1


def consumers(rate, backlog, *steps, **station):
    messages = flow(rate, *(steps or [visit("w")]), backlog=backlog)
    return network([{"name": "w", "servers": 1, **station}], messages, horizon=200, step=50)


def test_the_exact_drain_time_is_a_first_passage():
    result = qplan.solve(queue(3, 5, backlog=25, horizon=200), method="exact", metrics=["drain_time_p90"])
    assert result.metrics["drain_time_mean"] == pytest.approx((25 - 5) / (5 - 3), rel=1e-7)
    generator, start = drain_chain(3, 5, 25)
    assert expm(generator * result.metrics["drain_time_p90"])[start].sum() == pytest.approx(0.1, rel=1e-6)
    assert "The backlog of 25 takes 10 s to drain, on average." in result.summary


def test_waits_are_of_those_who_arrive_behind_the_backlog():
    scenario = queue(8, 5, service=exponential(0.5), backlog=20, horizon=10, step=2, time_unit="min")
    assert 60 * qplan.solve(scenario).metrics["wait_mean"] == pytest.approx(51.935459, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_work_of_a_backlog_counts_as_load(method):
    result = qplan.solve(queue(1, 10, backlog=500, horizon=100, step=25), method=method)
    assert result.metrics["utilization"] == pytest.approx((500 + 100 - 1) / 1000, rel=0.02)
    assert result.series["utilization"][0] > 0.99  # a simulation gives a bound for what it always saw


@pytest.mark.parametrize(
    "more",
    [{}, {"patience": exponential(6)}, {"waiting_room": 28}, {"servers": [0, 2, 6, 6], "overtime": True}],
    ids=str,
)
def test_the_simulated_day_agrees_with_the_exact_one(more):
    scenario = queue(1.5, 4, backlog=28, horizon=80, step=20) | more
    names = ["drain_time_mean", "drain_time_p50", "wait_mean", "requests_mean", "utilization"]
    exact = qplan.solve(scenario, method="exact", metrics=names).metrics
    simulated = qplan.simulate(scenario, metrics=names, precision=0.02)
    for name in names:
        assert simulated.metrics[name] == pytest.approx(exact[name], abs=2 * simulated.errors[name]), name


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_backlog_that_outlasts_the_horizon_meets_no_target_on_its_mean(method):
    scenario = queue(4, 5, backlog=25, horizon=15)
    result = qplan.solve(scenario | {"targets": ["drain_time_mean <= 18"]}, method=method, precision=0.05)
    assert (result.status, result.bound_signs["drain_time_mean"]) == ("undecided", "> ")
    assert "not-drained" in [each.code for each in result.warnings]
    assert (
        qplan.solve(scenario | {"targets": ["drain_time_mean <= 8"]}, method=method, precision=0.05).status
        == "missed"
    )


@pytest.mark.parametrize("balancer", ["pull", "random", "round-robin", "least-requests"])
def test_all_replicas_work_off_a_backlog_together(balancer):
    found = qplan.solve(consumers(3, 45, replicas=5, balancer=balancer), precision=0.02).metrics
    assert found["drain_time_mean"] == pytest.approx((45 - 5) / (5 - 3), rel=0.03)


def test_replicas_that_come_later_help():
    scenario = consumers(
        1e-6, 110, {"at": "w", "service": constant(1)}, replicas={"times": [0, 10], "values": [1, 10]}
    )
    assert qplan.solve(scenario).metrics["drain_time_mean"] == pytest.approx(10 + 9, rel=0.005)


def test_a_backlog_that_has_only_moved_on_has_not_drained():
    steps = {"at": "w", "service": constant(0.01)}, {"at": "db", "service": constant(1)}
    scenario = consumers(1e-6, 100, *steps)
    scenario["stations"].append({"name": "db", "servers": 1})
    assert qplan.solve(scenario).metrics["drain_time_mean"] == pytest.approx(99.01, rel=0.005)


def test_pulling_replicas_are_one_queue():
    erlang_c = qplan.solve(queue(5, 6)).metrics
    for station in ({"servers": 2}, {"servers": 2, "discipline": "sharing"}):
        scenario = network([{"name": "w", "replicas": 3, "balancer": "pull", **station}], flow(5, visit("w")))
        found = qplan.solve(scenario, precision=0.02).metrics
        assert found["sojourn_mean"] == pytest.approx(erlang_c["sojourn_mean"], rel=0.03)


def test_pulling_replicas_share_their_waiting_rooms():
    station = {"name": "w", "replicas": 3, "balancer": "pull", "servers": 1, "waiting_room": 2}
    found = qplan.solve(
        network([station], flow(3.5, visit("w"))), metrics=["failure"], precision=0.02
    ).metrics
    assert found["failure"] == pytest.approx(
        qplan.solve(queue(3.5, 3, waiting_room=6)).metrics["loss"], rel=0.04
    )


OUTAGE = {"servers": {"times": [0, 5, 50], "values": [4, 0, 4]}, "horizon": 150, "step": 25}
WAVE = {"type": "sinusoid", "period": 70, "amplitude": 0.3, "service_amplitude": 0.4}
SLOWER = {
    "type": "forecast",
    "interval": 50,
    "counts": [4000, 5000, 1000],
    "service_mean": [0.02, 0.03, 0.01],
}


def two_flows():
    inside = [{"service": exponential(0.01)}, {"delay": 0.01}]
    flows = (
        flow(40, {"at": "w", "name": "job", "steps": inside}, backlog=900),
        flow(50, visit("w", 0.02), name="g", backlog=600),
    )
    station = {"name": "w", "balancer": "pull", "tokens": 2, "replicas": {"times": [0, 30], "values": [0, 3]}}
    return network([station], *flows, horizon=150, step=25)


@pytest.mark.parametrize(
    "scenario",
    [
        queue(80, service=exponential(0.02), **OUTAGE),
        queue(arrivals=poisson(80, profile=WAVE), service=exponential(0.02), backlog=3000, **OUTAGE),
        queue(arrivals=SLOWER, servers=3, service=exponential(0.02), backlog=5000),
        queue(80, service=exponential(0.02), **OUTAGE) | {"servers": {"times": [0, 100], "values": [4, 0]}},
        two_flows(),
    ],
    ids=["outage", "wave", "forecast", "never served", "two flows"],
)
def test_waiting_without_a_task_changes_no_figure(scenario, monkeypatch):
    def figures():
        result = qplan.simulate(scenario, precision=0.3, metrics=["work_left"])
        left = result.metrics.pop("work_left")
        return (
            {name: value or 0 for name, value in result.metrics.items()},
            result.series["sojourn_mean"],
            left,
        )

    stored = figures()
    tick = Backlog.tick
    monkeypatch.setattr(Backlog, "tick", lambda own, engine: tick(Backlog(own.counts, own.watched), engine))
    with_tasks = figures()
    assert stored[0] == pytest.approx(with_tasks[0], rel=1e-9)
    assert stored[1] == pytest.approx(with_tasks[1], rel=1e-9)
    assert stored[2] == pytest.approx(with_tasks[2], rel=0.02)  # the work of the stored is not drawn yet


def test_a_lag_of_millions_drains_as_a_fluid_and_takes_little_memory():
    scenario = queue(500, 40, service=constant(0.01), backlog=2_100_000, horizon=1200, step=100)
    qplan.simulate(scenario | {"backlog": 100, "horizon": 1}, precision=0.3)  # compiles
    tracemalloc.start()
    result = qplan.solve(scenario, jobs=1, precision=0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.metrics["drain_time_mean"] == pytest.approx(600, rel=0.003)
    assert result.metrics["requests_mean"] == pytest.approx(2_100_000 / 4, rel=0.005)
    assert peak < 30e6


def test_the_servers_that_drain_it_in_time_are_found():
    plan = qplan.optimize(queue(3, backlog=100, horizon=200, targets=["drain_time_mean <= 20"]))
    assert plan.optimum == {"servers": 8}  # (100 - 8) / (8 - 3) is 18.4, and with 7 it is 23.25


@pytest.mark.parametrize(
    ("scenario", "says"),
    [
        (queue(backlog=5), "horizon: this field is required, because of the backlog"),
        (queue(backlog=5, horizon=9, start="steady"), "start: the backlog says"),
        (queue(backlog=5, horizon=9, waiting_room=3), "backlog: there is room for only 4"),
        (queue(backlog=5, horizon=9, servers="unlimited"), "backlog: nothing makes the backlog wait"),
        (consumers(1, 5, {"delay": 1}, visit("w")), "flows.0.backlog: nothing makes the backlog wait"),
        (
            network([{"name": "w", "servers": 1}], flow(0, visit("w"), users=3, think=1, backlog=4)),
            "leave no backlog",
        ),
        (queue(targets=["drain_time_mean <= 1"]), "it takes a `backlog`"),
    ],
)
def test_a_backlog_that_has_no_meaning_is_refused(scenario, says):
    with pytest.raises(qplan.InputError, match=says):
        qplan.solve(scenario)
