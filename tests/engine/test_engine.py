"""The event engine, against the plain recursion, the exact solvers and the replay of its own log."""

import csv
import math

import numpy as np
import pytest

import qplan
from qplan.engine import loop
from tests.oracles import random_scenarios
from tests.scenarios import constant, erlang, exponential, mmpp, poisson, pool, queue, sessions, tokens

QUICK = {"precision": 0.03, "jobs": 1}
LOGNORMAL = {"type": "lognormal", "mean": 1, "cv": 1.5}
USL = {"contention": 0.05, "coherency": 0.01}


def logged(scenario, path):
    qplan.simulate_log(scenario, path, requests=5000, seed=3)
    return list(csv.DictReader(path.read_text().splitlines()))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def fates_by_recursion(times, service, servers, waiting_room=math.inf, patience=math.inf):
    """The outcome and the wait of each request, which are known when it arrives.

    Kiefer and Wolfowitz, "On the Theory of Queues with Many Servers", 1955.
    """
    free, departures, fates = [0.0] * servers, [], []
    for now, work in zip(times, service, strict=True):
        departures = [each for each in departures if each > now + 1e-9]
        wait = max(min(free) - now, 0.0)
        if len(departures) >= servers + waiting_room:
            fates.append(("lost", math.nan))
        elif wait > patience + 1e-9:
            fates.append(("abandoned", patience))
            departures.append(now + patience)
        else:
            fates.append(("served", wait))
            departures.append(now + wait + work)
            free[free.index(min(free))] = departures[-1]
    return zip(*fates, strict=True)


@pytest.mark.parametrize(
    ("arrivals", "service", "station"),
    [
        (poisson(2.7), LOGNORMAL, {"servers": 3}),
        (poisson(4), exponential(1), {"servers": 3, "waiting_room": 4, "patience": 0.8}),
        (poisson(0.5, batch=3), constant(0.5), {"servers": 2, "patience": 1}),
        ({"type": "renewal", "gap": constant(0.125)}, constant(0.875), {"servers": 3, "waiting_room": 2}),
    ],
)
def test_the_engine_and_the_recursion_give_each_request_the_same_fate(arrivals, service, station, tmp_path):
    patience = {"patience": constant(station["patience"])} if "patience" in station else {}
    rows = logged(queue(arrivals=arrivals, service=service, **station | patience), tmp_path / "log.csv")
    outcomes, waits = fates_by_recursion(column(rows, "time"), column(rows, "service"), **station)
    assert tuple(row["outcome"] for row in rows) == outcomes
    assert column(rows, "wait") == pytest.approx(waits, abs=1e-9, nan_ok=True)


def test_two_settings_see_the_same_traffic(tmp_path):
    few, many = (logged(queue(2.7, count, patience=exponential(1)), tmp_path / "log.csv") for count in (2, 5))
    assert [(row["time"], row["service"]) for row in few] == [(row["time"], row["service"]) for row in many]


def assert_agrees(scenario, metrics=()):
    result = qplan.simulate(scenario, compare=True, metrics=metrics, **QUICK)
    assert {name: each for name, each in result.details["comparison"].items() if not each.agrees} == {}


@pytest.mark.parametrize(
    "scenario",
    [
        queue(1.5, 2, discipline="sharing"),
        queue(1.5, 3, usl=USL),
        queue(1.5, 3, slowdown={1: 1, 3: 1.6}, patience=exponential(2)),
        queue(3, 2, speed=2, service=erlang(2, 1)),
        queue(3, "unlimited", slowdown={1: 1, 8: 2}),
        queue(arrivals=mmpp(1, 0.3), servers=2, discipline="sharing", usl=USL, waiting_room=5),
        pool(),
        pool(admission={"waiting_room": 3}),
        pool(admission={"patience": exponential(2)}, tokens=3),
        pool(discipline="sharing", usl=USL),
        pool(servers="unlimited", slowdown={1: 1, 6: 1.5}),
        tokens(admission={}, arrivals=poisson(0.3), tokens=3, service=exponential(0.06)),
    ],
)
def test_each_option_agrees_with_the_exact_answer(scenario):
    assert_agrees(scenario, ["occupancy", "sojourn_p90", "sojourn_std", "requests_std"])


@pytest.mark.parametrize("seed", range(200, 208))
@pytest.mark.parametrize("kind", ["small_paced_queue", "small_paced_tokens", "small_pool"])
def test_random_combinations_agree_with_the_exact_answer(kind, seed):
    assert_agrees(getattr(random_scenarios, kind)(np.random.default_rng(seed)), ["occupancy"])


def test_a_new_scenario_needs_no_new_compilation():
    for scenario in (pool(service=LOGNORMAL | {"mean": 0.1}), tokens(), queue(discipline="sharing")):
        qplan.simulate(scenario, precision=0.2, jobs=1)
    assert len(loop.advance.signatures) == 1


def test_a_sessions_sojourn_means_the_same_in_the_solver_the_simulator_and_the_replay(tmp_path):
    """With many servers, an early request often outlasts the one that was sent last."""
    quick_fire = sessions(gap=exponential(0.05), linger=0)
    scenario = tokens(
        arrivals=poisson(0.5), sessions=quick_fire, service=exponential(0.5), servers=20, tokens=50
    )
    qplan.simulate_log(scenario, tmp_path / "log.csv", requests=200_000)
    results = [
        qplan.solve(scenario, method="exact"),
        qplan.simulate(scenario, precision=0.2),
        qplan.replay(tmp_path / "log.csv", servers=20, tokens=50, session="session", service="service"),
    ]
    exact, *others = (result.metrics["session_sojourn_mean"] for result in results)
    assert others == pytest.approx([exact] * 2, rel=0.02)
