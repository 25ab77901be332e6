import csv

import numpy as np
import pytest

import qplan
from qplan.models.queue.exact.solution import QueueSolution
from tests.oracles import random_scenarios
from tests.scenarios import BURSTY, constant, erlang, exponential, mmpp, poisson, queue, sessions, tokens

QUICK = {"precision": 0.05, "jobs": 1}


def holds(result, name, value):
    """Twice the 95% interval, so that a correct simulator all but never fails."""
    low, high = result.intervals[name]
    return abs(result.metrics[name] - value) <= high - low


@pytest.mark.parametrize(
    "scenario",
    [
        tokens(),
        tokens(arrivals=BURSTY, servers=2, service=erlang(2, 0.2)),
        tokens(sessions=sessions(gap=erlang(2, 0.5), linger=0), tokens=3),
        tokens(
            sessions=[sessions(share=0.7, linger=erlang(2, 2)), sessions(share=0.3, requests=2)], tokens=3
        ),
        tokens(sessions=sessions(pacing="closed"), tokens=9),
        tokens(waiting_room=2, abort_on_loss=0.3, tokens=9),
        tokens(sessions=sessions(pacing="closed"), waiting_room=1, abort_on_loss=0.5, tokens=6),
        queue(3, 2, patience=exponential(2), service=erlang(2, 1), answer_within=0.5),
        *(random_scenarios.small_queue(np.random.default_rng(seed)) for seed in range(6)),
        *(random_scenarios.one_server(np.random.default_rng(seed)) for seed in range(8)),
    ],
)
def test_the_simulator_agrees_with_the_exact_answer(scenario):
    result = qplan.simulate(scenario, compare=True, metrics=["sojourn_p90", "sojourn_std"], **QUICK)
    assert [name for name, each in result.details["comparison"].items() if not each.agrees] == []


def test_the_law_of_a_sessions_sojourn_agrees_too():
    metrics = ["session_sojourn_p10", "session_sojourn_p99", "session_sojourn_std"]
    comparison = qplan.simulate(tokens(), compare=True, metrics=metrics, **QUICK).details["comparison"]
    assert all(comparison[name].agrees for name in metrics)


def test_compare_flags_a_solver_that_is_five_percent_off(monkeypatch):
    true = QueueSolution.wait_probability.fget
    monkeypatch.setattr(QueueSolution, "wait_probability", property(lambda self: true(self) * 1.05))
    result = qplan.simulate(queue(), compare=True, **QUICK)
    assert [name for name, each in result.details["comparison"].items() if not each.agrees] == [
        "wait_probability"
    ]
    assert result.exit_status == 1


@pytest.mark.parametrize(
    "scenario", [queue(0.9), queue(arrivals=mmpp(0.6, 0.02))], ids=["high load", "bursts"]
)
def test_intervals_cover_the_truth_about_95_times_in_100(scenario):
    exact, names = (
        qplan.solve(scenario).metrics,
        ["wait_mean", "wait_p95", "wait_probability", "requests_mean"],
    )
    runs = [qplan.simulate(scenario, seed=seed, precision=0.2, jobs=1) for seed in range(180)]
    covered = np.array(
        [[run.intervals[n][0] <= exact[n] <= run.intervals[n][1] for n in names] for run in runs]
    )
    assert covered.mean(axis=0).min() >= 0.9  # three deviations below 0.95, in 180 runs
    # Wide intervals would cover too, so their width is held against the real spread.
    spread = np.std([run.metrics["wait_mean"] for run in runs])
    assert np.mean([run.errors["wait_mean"] for run in runs]) == pytest.approx(2.04 * spread, rel=0.3)


def test_a_seed_gives_one_result_whatever_the_jobs():
    one, two, other = (
        qplan.simulate(queue(), precision=0.05, **x) for x in ({"jobs": 1}, {"jobs": 2}, {"seed": 1})
    )
    assert one.to_dict() == two.to_dict() != other.to_dict()


def test_the_result_says_whether_precision_or_the_budget_ended_the_run():
    assert qplan.simulate(queue(), **QUICK).details["simulation"]["stopped_by"] == "precision"
    short = qplan.simulate(queue(), precision=1e-4, budget=200_000)
    assert (short.details["simulation"]["stopped_by"], short.warnings[0].code) == ("budget", "budget")


def test_an_event_that_was_never_seen_is_an_upper_bound():
    result = qplan.simulate(queue(1, 30, waiting_room=0, targets=["loss <= 1e-9"]), **QUICK)
    assert result.intervals["loss"] == (0, result.metrics["loss"])
    assert 0 < result.metrics["loss"] < 1e-4
    assert result.status == "undecided"


def test_a_limit_inside_the_interval_is_undecided():
    value = qplan.simulate(queue(), **QUICK).metrics["wait_mean"]
    assert (
        qplan.simulate(queue(targets=[f"wait_mean <= {value * 1.001}"]), **QUICK).targets[0].verdict
        == "undecided"
    )


@pytest.mark.parametrize(
    "scenario",
    [
        queue(1.01),
        tokens(tokens=6),
        tokens(arrivals=mmpp(2, 1), sessions=sessions(gap=constant(0.5)), tokens=8),
    ],
)
def test_overload_is_unstable_and_not_a_large_number(scenario):
    result = qplan.simulate(scenario, **QUICK)
    assert (result.status, result.metrics["wait_mean"]) == ("unstable", None)
    assert result.metrics["utilization"] > 1


def test_an_infinite_mean_is_not_reported_as_a_number():
    result = qplan.simulate(queue(service={"type": "pareto", "mean": 1, "shape": 1.8}), budget=10**7, **QUICK)
    assert result.metrics["wait_mean"] is None


def test_auto_simulates_where_nothing_is_exact_and_says_so(qplan_cli, scenario_file):
    """Admission does not depend on the linger's law, so Erlang's formula checks it."""
    done = qplan_cli(
        "solve", scenario_file(tokens(sessions=sessions(linger="500ms"))), "--json", "--precision", "3%"
    )
    assert "simulated, because sessions.linger" in done.err
    assert not done.json["method"]["exact"]
    assert done.json["metrics"]["session_loss"] == pytest.approx(0.39834, rel=0.02)


def test_equal_times_let_the_leaver_go_first():
    clockwork = queue(
        arrivals={"type": "renewal", "gap": constant(0.1)}, service=constant(0.3), servers=3, waiting_room=0
    )
    assert qplan.simulate(clockwork, **QUICK).intervals["loss"][0] == 0


def test_a_slow_profile_gives_each_interval_its_own_steady_state():
    profile = {
        "type": "piecewise",
        "times": [0, 6000],
        "factors": [0.5, 1],
        "service_factors": [1, 1.25],
        "period": 12000,
    }
    result = qplan.simulate(queue(arrivals=poisson(0.4, profile=profile)), precision=0.02)
    assert result.series["time"] == [0, 6000]
    assert result.series["wait_mean"] == pytest.approx([0.25, 1.25], rel=0.04)
    assert holds(result, "utilization", 0.35)


def test_service_that_grows_with_the_load_can_overload_a_queue():
    profile = {"type": "sinusoid", "amplitude": 0.8, "period": 50, "service_amplitude": 0.8}
    assert qplan.simulate(queue(arrivals=poisson(0.8, profile=profile)), **QUICK).status == "unstable"


def test_the_log_obeys_lindleys_recursion(qplan_cli, scenario_file, tmp_path):
    log = tmp_path / "log.csv"
    qplan_cli(
        "simulate",
        scenario_file(tokens(time_unit="ms")),
        "--log",
        log,
        "--log-requests",
        20_000,
        "--precision",
        "9%",
    )
    rows = list(csv.DictReader(log.read_text().splitlines()))
    served = np.array(
        [[float(row[k]) for k in ("time", "service", "wait")] for row in rows if row["outcome"] == "served"]
    )
    time, service, wait = served.T
    assert len(rows) == 20_000
    assert service.mean() == pytest.approx(0.125e-3, rel=0.03)
    assert wait[1:] == pytest.approx(np.maximum(0, wait[:-1] + service[:-1] - np.diff(time)), abs=1e-12)


def ticks(gap):
    return {"type": "renewal", "gap": constant(gap)}


@pytest.mark.parametrize(("gap", "service", "servers"), [(60, 60, 1), (0.1, 0.3, 3), (0.7, 0.6999999, 1)])
def test_clockwork_at_full_load_is_stable_and_nobody_waits(gap, service, servers):
    scenario = queue(arrivals=ticks(gap), service=constant(service), servers=servers)
    result = qplan.solve(scenario | {"targets": ["wait_mean <= 0"]}, **QUICK)
    assert (result.status, result.metrics["sojourn_mean"]) == ("ok", pytest.approx(service))
    assert qplan.solve(scenario | {"service": constant(1.001 * service)}, **QUICK).status == "unstable"
    assert qplan.solve(scenario | {"service": exponential(gap * servers)}, **QUICK).status == "unstable"


@pytest.mark.parametrize("changes", [{"tokens": 5}, {"tokens": 1, "admission": {}}])
def test_sessions_like_clockwork_are_stable_at_full_load(changes):
    scenario = tokens(arrivals=ticks(3), sessions={"requests": 3, "gap": constant(1)}, service=constant(1))
    result = qplan.solve(scenario | changes, **QUICK)
    assert (result.status, result.metrics["sojourn_mean"]) == ("ok", pytest.approx(1))
