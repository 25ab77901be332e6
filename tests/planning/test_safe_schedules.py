"""A schedule does the day's work, loses nobody, and keeps to the hours that are open."""

import itertools

import numpy as np
import pytest

import qplan
from qplan.simulation.days import pilot, simulator
from tests.scenarios import constant, exponential, flow, network, queue, visit


def day(counts, interval=3600, mean=180, **more):
    arrivals = {"type": "forecast", "interval": interval, "counts": counts}
    return {"model": "queue", "arrivals": arrivals, "service": exponential(mean), **more}


TICKETS = day(
    [20, 30, 160, 150, 90, 30], 4 * 3600, 360, answer_within=86400, targets=["service_level >= 95%"]
)


@pytest.mark.parametrize("span", [None, (0, 3)])
def test_48_hours_of_work_are_not_left_for_tomorrow(span):
    plan = qplan.schedule(TICKETS, range=span)
    assert 48 <= plan.metrics["server_hours"] <= 56
    assert (plan.targets[-1].target, plan.targets[-1].implied) == ("work_left <= 1%", True)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_work_left_by_an_overload_is_its_surplus(method):
    """Two servers do 2,000 of 3,000."""
    result = qplan.solve(day([3000], 1000, 1, servers=2), metrics=["work_left"], method=method)
    assert result.metrics["work_left"] == pytest.approx(1 / 3, rel=0.015)


@pytest.mark.parametrize("station", [{"servers": 2}, {"servers": 2, "discipline": "sharing"}, {"tokens": 2}])
def test_so_it_is_in_a_network(station):
    arrivals = {"type": "forecast", "interval": 1000, "counts": [3000]}
    scenario = network([{"name": "a", **station}], flow(None, visit("a"), arrivals=arrivals))
    assert qplan.solve(scenario, metrics=["work_left"]).metrics["work_left"] == pytest.approx(1 / 3, rel=0.03)


def test_callers_are_not_turned_away():
    plan = qplan.schedule(day([600] * 3, waiting_room=5, answer_within=60, targets=["service_level >= 80%"]))
    assert 0.005 < max(plan.series["loss"]) <= 0.01


@pytest.mark.parametrize(("seed", "intervals"), [(0, 8), (1, 16), (2, 26)])
def test_one_fewer_in_any_interval_misses(seed, intervals):
    counts = np.random.default_rng(seed).integers(5, 60, intervals).tolist()
    scenario = day(counts, 600, 300, answer_within=60, targets=["service_level >= 80%"])
    values = qplan.schedule(scenario).schedule["values"]
    every = {"targets": ["service_level_min >= 80%", "work_left <= 1%"]}
    for interval in range(intervals):
        fewer = [count - (each == interval) for each, count in enumerate(values)]
        assert not fewer[interval] or qplan.solve(scenario | every | {"servers": fewer}).status == "missed"


def test_hours_that_the_file_closes_stay_closed():
    plan = qplan.schedule(TICKETS | {"servers": [0, 0, 1, 1, 1, 1]})
    assert plan.status == "ok"
    assert [bool(count) for count in plan.schedule["values"]] == [False, False, True, True, True, True]
    urgent = qplan.schedule(TICKETS | {"servers": [0, 0, 1, 1, 1, 1], "answer_within": 60})
    assert urgent.status == "infeasible"
    assert "closes 2 intervals" in " ".join(urgent.summary)


def test_with_an_incident_the_table_shows_the_schedule():
    outage = {"at": 4000, "for": 1000, "multiply": {"servers": 0.5}}
    plan = qplan.schedule(
        day([100] * 3, answer_within=60, incidents=[outage], targets=["service_level >= 80%"])
    )
    assert plan.series["servers"] == plan.schedule["values"]
    assert "servers" in plan.shown_columns


def test_a_budget_that_no_schedule_fits_is_infeasible():
    plan = qplan.schedule(TICKETS | {"targets": ["service_level >= 95%", "server_hours <= 40"]})
    assert (plan.status, plan.schedule) == ("infeasible", None)


def test_no_interval_is_left_near_a_collapse():
    arrivals = {"type": "forecast", "interval": 600, "counts": [180 * 600]}
    requests = flow(None, visit("app", 0.05), arrivals=arrivals, timeout=0.6, retry={"attempts": 3})
    scenario = network([{"name": "app", "servers": 1}], requests, targets=["sojourn_p50 <= 0.4"])
    assert qplan.schedule(scenario, vary="stations.app.servers", budget=20_000_000).schedule["values"] == [11]


def test_a_backlog_past_the_simulators_limit_is_no_verdict(monkeypatch):
    for module in (pilot, simulator):
        monkeypatch.setattr(module, "MAX_PRESENT", 1000)
    outage = {"at": 10, "for": 200, "set": {"servers": 0}}
    with pytest.raises(qplan.NoAnswerError, match="limit of 1,000"):
        qplan.solve(queue(10, 20, service=constant(1), horizon=600, incidents=[outage]))


def test_the_headline_has_the_peak_and_the_series_marks_its_bounds(qplan_cli, scenario_file):
    arrivals = {"type": "forecast", "interval": 100, "counts": [200, 200, 1500, 200]}
    stations = [{"name": "api", "servers": 10, "waiting_room": 30}]
    done = qplan_cli("solve", scenario_file(network(stations, flow(None, visit("api"), arrivals=arrivals))))
    text = " ".join(done.out.split())
    assert "% of the time in the interval from 3.333 min, and " in text
    assert float(text.partition("its servers are busy ")[2].partition("%")[0]) > 98
    rows = list(itertools.dropwhile(lambda line: "arrivals" not in line, done.out.splitlines()))[2:6]
    assert ["<" in row for row in rows[:3]] == [True, True, False]
