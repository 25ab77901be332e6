"""Days, incidents and redials on the engine, in all three models."""

import math

import numpy as np
import pytest

import qplan
from qplan.simulation.simulator import side_replication
from tests.oracles import networks
from tests.oracles.chain import flows, stationary
from tests.oracles.days import forecast
from tests.oracles.networks import LOGNORMAL, assert_holds
from tests.scenarios import CONFIGS, constant, exponential, flow, mmpp, network, poisson, pool, queue, visit

RUSH = forecast([20, 45, 15, 30])
STAFF = [3, 5, 2, 4]


def simulated(scenario, *metrics, **options):
    return qplan.simulate(scenario, metrics=metrics, **{"precision": 0.02, "jobs": 1} | options)


def assert_series(result, name, expected):
    width = np.subtract(result.series[f"{name}_high"], result.series[f"{name}_low"])
    assert (np.abs(np.subtract(result.series[name], expected)) <= width + 1e-9).all()
    assert (width <= 0.3 * np.abs(expected)).all()


@pytest.mark.parametrize("overtime", [False, True])
def test_a_network_of_one_station_has_the_day_of_a_queue(overtime):
    known = qplan.solve(queue(arrivals=RUSH, servers=STAFF, overtime=overtime), metrics=["wait_p90_max"])
    scenario = network(
        [{"name": "s", "servers": STAFF}], flow(None, visit("s"), arrivals=RUSH), overtime=overtime
    )
    result = simulated(scenario, "s.wait_p90_max")
    for name in ("wait_mean", "requests_mean", "wait_p90"):
        assert_series(result, f"s.{name}", known.series[name])
    assert result.metrics["server_hours"] == known.metrics["server_hours"] == pytest.approx(140 / 3600)


def test_a_schedule_of_tokens_is_one_of_servers_for_sessions_of_one_request():
    known = qplan.solve(queue(arrivals=RUSH, servers=STAFF))
    once = {"requests": 1, "gap": exponential(1), "pacing": "closed", "linger": 0}
    result = simulated(
        pool(arrivals=RUSH, sessions=once, service=exponential(1), servers="unlimited", tokens=STAFF)
    )
    assert_series(result, "admission_wait_mean", known.series["wait_mean"])
    waiting = np.array(known.series["requests_mean"]) - result.series["sessions_mean"]
    assert waiting.min() > 0
    assert result.series["tokens"] == STAFF


def test_a_replica_that_is_taken_away_finishes_what_it_has():
    stations = [{"name": "s", "replicas": [3, 1, 0, 2], "balancer": "least-requests"}]
    scenario = network(stations, flow(2, {"at": "s", "delay": 15}), horizon=40)
    result = simulated(scenario)
    assert result.series["s.requests_mean"] == pytest.approx([10, 27.5, 20, 12.5], rel=0.02)
    assert result.series["failure"] == pytest.approx([0, 0, 1, 0], abs=0.001)
    assert result.metrics["s.sojourn_mean"] == pytest.approx(15)


def test_work_slows_down_while_the_speed_is_low():
    slow = [{"at": 10, "for": 10, "set": {"speed": 0.5}}]
    result = simulated(queue(3, "unlimited", service=constant(4), horizon=30, step=10, incidents=slow))
    # One who comes at t in the slow spell needs 8, or 4 and half the time that is left of it.
    assert_series(result, "sojourn_mean", [4 + 0.8, (2 * 8 + 8 * 6) / 10, 4])


def test_each_interval_has_its_own_mean_service_time():
    day = queue(
        arrivals=forecast([30, 0, 30], service_mean=[2, 9, 5]), service=LOGNORMAL, servers="unlimited"
    )
    assert simulated(day).series["sojourn_mean"] == pytest.approx([2, math.nan, 5], rel=0.04, nan_ok=True)


@pytest.mark.parametrize(
    "arrivals",
    [
        poisson(4, profile={"type": "sinusoid", "amplitude": 0.8, "period": 200}),
        mmpp(4, 0.5) | {"profile": {"type": "piecewise", "times": [0, 50], "factors": [1, 3], "period": 200}},
        {"type": "schedule", "times": [0, 120], "of": [poisson(2), poisson(6)], "period": 200},
    ],
)
def test_a_periodic_day_has_the_means_of_the_long_run(arrivals):
    long_run = queue(arrivals=arrivals, servers=9, waiting_room=5)
    known = simulated(long_run, "loss_max", precision=0.004).metrics
    assert_holds(
        long_run | {"start": "periodic"}, {name: known[name] for name in ("throughput", "requests_mean")}
    )


def test_a_long_fast_day_is_shortened_and_still_right():
    day = queue(arrivals=forecast([2e6, 7e6, 9.003e6, 5e6], 1e5), servers=[25, 80, 90, 60], answer_within=0.1)
    day |= {"patience": exponential(50)}
    known, result = qplan.solve(day), simulated(day, budget=30_000_000, precision=0.1)
    assert "shortened" in result.method.name
    assert result.details["simulation"]["requests"] / result.details["simulation"]["replications"] < 23e6 / 5
    assert_series(result, "requests_mean", known.series["requests_mean"])
    low, high = result.intervals["wait_mean"]
    assert abs(result.metrics["wait_mean"] - known.metrics["wait_mean"]) < high - low


def test_a_long_fast_cycle_is_not_refused():
    wave = {"type": "sinusoid", "amplitude": 0.5, "period": 86400}
    result = simulated(
        queue(arrivals=poisson(600, profile=wave), service=LOGNORMAL | {"mean": 0.05}, servers=60)
    )
    assert result.metrics["throughput"] == pytest.approx(600, rel=0.01)
    assert result.series["requests_mean"][12] == pytest.approx(45, rel=0.05)


def test_a_cycle_that_is_met_as_a_whole_warns_of_its_worst_interval():
    steps = {"type": "piecewise", "times": [0, 300], "factors": [1, 2.8], "period": 350}
    scenario = queue(
        arrivals=poisson(1, profile=steps), servers=3, answer_within=0.5, targets=["service_level >= 70%"]
    )
    assert any("service_level_min" in notice.message for notice in simulated(scenario).warnings)


STORM = network(
    [{"name": "s", "servers": 1, "waiting_room": 300}],
    flow(50, visit("s", 0.01), timeout=0.5, retry={"attempts": 4}),
    horizon=100,
    incidents=[{"at": 10, "for": 10, "multiply": {"stations.s.speed": 0.2}}],
    targets=["recovery_probability >= 90%", "failure <= 12%"],
)


def test_the_line_under_which_a_storm_passes_can_be_found():
    result = simulated(STORM, precision=0.05)
    assert result.metrics["recovery_probability"] < 0.1
    assert result.summary[0] == "The system does not recover within the horizon."
    plan = qplan.optimize(STORM, vary="stations.s.waiting_room", range="0..80", precision=0.05, jobs=1)
    assert plan.optimum["stations.s.waiting_room"] < 50  # which is as many as are served within the timeout


def test_a_storm_that_never_drains_still_ends():
    endless = flow(5, visit("s"), retry={"attempts": "unlimited", "backoff": 1})
    scenario = network(
        [{"name": "s", "servers": [6, 0], "waiting_room": 0}], endless, horizon=20, targets=["failure <= 1%"]
    )
    assert simulated(scenario, precision=0.5, budget=300_000).status == "missed"


@pytest.mark.parametrize("seed", range(8))
def test_every_request_is_accounted_for_under_any_schedule(seed):
    rng = np.random.default_rng(seed)
    scenario = networks.tangled(rng) | {"horizon": 60, "overtime": bool(seed % 2)}
    for station in scenario["stations"]:
        for name in {"replicas", "servers", "tokens"} & station.keys():
            station[name] = [*np.random.default_rng([seed, len(name)]).integers(0, 5, 5).tolist(), 2]
    simulator = qplan.load(scenario).checked.model.simulator()
    tallies = simulator.replicate(side_replication(seed))
    assert (tallies["begun"] == tallies["answered"] + tallies["failed"]).all()
    assert not tallies["stranded"].any()
    assert (tallies["busy_time"] <= tallies["server_time"] * (1 + 1e-9)).all()


def test_a_log_is_replayed_under_a_schedule():
    log = {"type": "log", "path": str(CONFIGS / "logs/synthetic-shop.csv"), "service": "0.05 + bytes / 1e5"}
    whole = queue(arrivals=log, service={"type": "log"}, servers=2)
    result = simulated(whole | {"servers": [2, 2, 2]})
    assert result.metrics["wait_mean"] == pytest.approx(qplan.solve(whole).metrics["wait_mean"], rel=1e-6)
    assert sum(result.series["arrivals"]) == pytest.approx(result.details["log"]["requests"])


@pytest.mark.parametrize("name", ["failure", "attempts_mean"])
def test_a_metric_of_redials_says_that_it_needs_them(name):
    with pytest.raises(qplan.InputError, match=f"(?s)no metric '{name}'.*needs `retry`"):
        qplan.solve(queue(targets=[f"{name} <= 1"]))


def test_redials_against_a_chain_of_those_who_will_try_again():
    def moves(state):
        present, away = state
        for rate, gone in ((4.0, 0), (away / 2, 1)):
            if present < 5:
                yield rate, (present + 1, away - gone), "attempt"
            else:
                yield rate * 0.6, (present, min(away - gone + 1, 60)), "attempt", "lost"
                yield rate * 0.4, (present, away - gone), "attempt", "lost"
        yield min(present, 3), (present - 1, away), "served"
        yield max(present - 3, 0) * 0.6, (present - 1, min(away + 1, 60)), "gave up"
        yield max(present - 3, 0) * 0.4, (present - 1, away), "gave up"

    rates = flows(stationary((0, 0), moves), moves)
    retry = {"attempts": "unlimited", "probability": 0.6, "backoff": exponential(2)}
    expected = {
        "loss": rates["lost"] / rates["attempt"],
        "abandonment": rates["gave up"] / (rates["attempt"] - rates["lost"]),
        "attempts_mean": rates["attempt"] / 4,
        "failure": 1 - rates["served"] / 4,
    }
    assert_holds(queue(4, 3, waiting_room=2, patience=exponential(1), retry=retry), expected)


def test_callers_who_never_stop_redialling_can_overload():
    retry = {"attempts": "unlimited", "backoff": 1}
    assert simulated(queue(4, 3, waiting_room=0, retry=retry)).status == "unstable"


def test_recovery_is_judged_against_the_true_level_or_the_doubt_is_stated():
    spike = [{"at": 7, "for": 9, "multiply": {"arrivals.scale": 2}}]
    day = queue(arrivals=forecast([58, 43, 44]), servers=5, patience=exponential(2.9), incidents=spike)
    near_six = qplan.simulate(day | {"start": "empty"}, precision=0.1, jobs=1)
    assert (
        near_six.details["recovery_level"]
        == qplan.solve(day | {"start": "empty"}).details["recovery_level"]
        == 5
    )
    # M/M/1 at half load has exactly one present on average.
    at_one = qplan.simulate(queue(0.5, 1, horizon=60, incidents=spike), precision=0.1, jobs=1)
    assert "recovery-level" in [notice.code for notice in at_one.warnings]


def test_the_feasible_values_end_at_one_that_was_shown_to_meet_the_targets():
    shorter = qplan.load(CONFIGS / "incident.yaml").with_settings(
        {"horizon": 50, "step": 10, "targets": ["recovery_probability >= 95%"]}
    )
    plan = qplan.optimize(
        shorter,
        vary="stations.db.waiting_room",
        range="2..20",
        minimize="stations.db.waiting_room",
        precision=0.1,
        jobs=1,
    )
    assert plan.feasible == [(2, 20)]
    assert plan.evaluated[-1].metrics["recovery_probability"] > 0.96  # a first, short run shows only 95.0%
    assert "upper-end-unknown" not in [notice.code for notice in plan.warnings]


@pytest.mark.parametrize(
    ("counts", "hours"),
    [
        ({"replicas": 3, "servers": 4}, 24),
        ({"replicas": 3, "servers": [4, 4]}, 24),
        ({"replicas": [3, 1], "servers": [4, 2]}, 14),
        ({"replicas": [3, 1], "servers": 4}, 4),
    ],
)
def test_hours_count_the_servers_of_every_replica(counts, hours):
    calls = flow(0.01, {"at": "app", "service": exponential(1)})
    scenario = network([{"name": "app", **counts}], calls) | {"horizon": "2h", "step": "1h"}
    result = qplan.simulate(scenario, metrics=["server_hours"], precision=0.2, jobs=1)
    assert result.metrics["server_hours"] == pytest.approx(hours)


def test_rare_waits_of_a_day_come_in_clumps_and_the_interval_allows_for_that():
    day = queue(arrivals={"type": "forecast", "interval": 10, "counts": [100, 300, 100]}, servers=50)
    true = qplan.solve(day, method="exact").metrics["wait_probability"]
    runs = (qplan.simulate(day, precision=0.1, budget=300_000, jobs=1, seed=seed) for seed in range(40))
    intervals = [run.intervals["wait_probability"] for run in runs]
    assert sum(low <= true <= high for low, high in intervals) >= 36  # 38 are expected


def long_outage(**more):
    """It leaves 4,000 requests, which take 40 s to drain, give or take 1.1."""
    outage = {"at": 10, "for": 40, "set": {"servers": 0}}
    scenario = queue(100, 20, service=exponential(0.1), horizon=150, incidents=[outage])
    return scenario | {"targets": ["recovery_time_mean <= 60"]} | more


def test_a_regular_recovery_with_time_to_spare_is_shown_by_a_few_runs():
    result = qplan.simulate(long_outage(), budget=2e6)
    assert result.status == "ok"
    assert result.to_dict()["simulation"]["replications"] < 150
    assert 0.99 < result.metrics["recovery_probability"] < 1


def test_the_bound_on_recovery_stays_below_the_exact_chance():
    scenario = long_outage(horizon=97)
    exact = qplan.solve(scenario, method="exact").metrics["recovery_probability"]
    result = qplan.simulate(scenario, budget=2e6)
    assert result.status == "undecided"
    assert result.metrics["recovery_probability"] < exact


@pytest.mark.parametrize(
    "more",
    [
        {"servers": {"times": [0, 100], "values": [20, 5]}},
        {"arrivals": poisson(100) | {"batch": {"type": "geometric", "mean": 1.01}}},
        {"servers": 1, "service": {"type": "pareto", "mean": 0.005, "shape": 1.9}},
    ],
    ids=["a later cut", "batches", "a heavy tail"],
)
def test_recoveries_are_only_counted_where_something_could_upset_one(more):
    result = qplan.simulate(long_outage(**more), budget=2e6)
    assert result.intervals["recovery_probability"][0] < 0.99
