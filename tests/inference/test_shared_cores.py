"""From the log of workers that share cores to other settings, against a plain simulation of each."""

from functools import cache

import pytest

import qplan
from tests.oracles.cores import Machine, statistics, work_of
from tests.oracles.servers import as_csv

RATE, SECONDS = 50, 200
WORK = work_of(cpu=0.011, call=0.04)  # 55% of one core, and 2.6 workers
TARGET = "sojourn_p99 <= 1s"


@cache
def served(workers, cores=1, scale=1.0, seed=0):
    machine = Machine(workers, cores)
    return machine.at_random(RATE * cores, SECONDS / cores, WORK, seed, scale), machine.cpu


def as_servers_log(requests):
    header, *rows = as_csv(requests).splitlines()
    return "\n".join([f"{header},status", *(f"{row},200" for row in rows)])


@pytest.fixture
def logged(log_file):
    """The path of a log, and the options that say what its server had."""

    def write(workers=4, cores=1, seed=0):
        requests, cpu = served(workers, cores, seed=seed)
        return log_file(as_servers_log(requests)), {"logged_cores": cores, "logged_cpu": cpu}

    return write


def assert_predicts(result, requests, error):
    expected = statistics(requests)
    assert {name: result.metrics[name] for name in expected} == pytest.approx(expected, rel=error)


def replay(path, **options):
    return qplan.replay(path, metrics=["sojourn_p50", "sojourn_p99"], **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("workers", "cores"), [(3, 1), (4, 1), (6, 1), (8, 2), (14, 4)])
def test_with_no_options_the_workers_are_found_and_the_log_is_given_back(logged, workers, cores, seed):
    result = replay(logged(workers, cores, seed)[0])
    assert result.details["log"]["logged_servers"] == workers
    assert_predicts(result, served(workers, cores, seed=seed)[0], 0.02)


@pytest.mark.parametrize("seed", range(3))
def test_where_nobody_waited_no_workers_are_made_up_and_the_slowdown_shows_the_cpu(logged, seed):
    path, truth = logged(100, seed=seed)
    result = replay(path)
    low, high = result.details["log"]["logged_cpu_range"]
    assert result.details["log"]["logged_servers"] is None
    assert low <= truth["logged_cpu"] <= high < low + 0.25
    assert_predicts(result, served(100, seed=seed)[0], 0.02)


@pytest.mark.parametrize(("workers", "scale"), [(8, 1.0), (6, 1.25), (8, 1.5), (16, 1.5)])
@pytest.mark.parametrize("cores", [1, 2])
def test_with_the_cpu_use_other_workers_and_more_load_are_predicted(logged, cores, workers, scale):
    path, options = logged(4 * cores, cores)
    result = replay(path, servers=workers * cores, scale=scale, **options)
    assert_predicts(result, served(workers * cores, cores, scale)[0], 0.15)


def test_more_cores_are_predicted(logged):
    path, options = logged()
    requests = Machine(16, 2).at_random(RATE, SECONDS, WORK, scale=2.5)
    assert_predicts(replay(path, servers=16, cores=2, scale=2.5, **options), requests, 0.1)


def test_the_answer_says_what_limits_the_system_and_when_the_cores_are_full(logged):
    path, options = logged()
    few, many = (replay(path, servers=workers, **options).details["cores"] for workers in (3, 30))
    assert (few["limited_by"], many["limited_by"]) == ("workers", "cores")
    assert many["full_at"] == pytest.approx(RATE / options["logged_cpu"], rel=0.02)


def test_no_number_of_workers_carries_what_the_cores_cannot(logged):
    path, options = logged()
    result = qplan.replay(path, servers="1..60", scale=2, targets=TARGET, **options)
    assert (result.optimum, result.exit_status) == (None, 1)
    assert "core" in " ".join(result.summary)
    assert qplan.replay(path, servers="1..60", scale=2, targets=TARGET, cores=2, **options).status == "ok"


def test_growth_is_not_promised_while_the_cpu_use_is_unknown(logged):
    path, options = logged()
    result = qplan.replay(path, servers="1..60", scale=1.3, targets=TARGET)
    assert result.status == "undecided"
    assert "if the CPU was under" in result.summary[0]
    for known in (options, {"cores": "own"}):
        assert qplan.replay(path, servers="1..60", scale=1.3, targets=TARGET, **known).status == "ok"
    assert qplan.replay(path, targets=TARGET).status == "ok"


def test_the_condition_of_a_choice_is_true(logged, log_file):
    """A real server that used as much CPU as the headline allows does meet the target."""
    sleeping = Machine(4, 1).at_random(RATE, SECONDS, work_of(cpu=0.001, call=0.05))
    result = qplan.replay(log_file(as_servers_log(sleeping)), servers="1..60", scale=2, targets=TARGET)
    allowed = float(result.summary[0].partition("under ")[2].partition("%")[0]) / 100
    assert 0.05 <= allowed < 0.5
    cpu = 0.9 * allowed / RATE
    grown = Machine(result.optimum["servers"], 1).at_random(RATE, SECONDS, work_of(cpu, 0.051 - cpu), scale=2)
    assert statistics(grown)["sojourn_p99"] <= 1


@pytest.mark.parametrize("model", ["queue", "tokens"])
def test_a_scenario_with_a_log_follows_the_same_rules(logged, model):
    path, options = logged()

    def scenario(**fields):
        arrivals = {"type": "log", "path": str(path), "scale": 1.5, **fields}
        own = {"tokens": 1000} if model == "tokens" else {}
        return {
            "model": model,
            "arrivals": arrivals,
            "service": {"type": "log"},
            "servers": 8,
            "targets": [TARGET],
            **own,
        }

    assert qplan.solve(scenario()).status == "undecided"
    result = qplan.solve(scenario(**options), metrics=["sojourn_p50"])
    assert result.status == "ok"
    assert_predicts(result, served(8, scale=1.5)[0], 0.15)


def test_a_plain_column_of_service_times_is_taken_as_given(columns_file):
    path = columns_file(time=[0.1 * row for row in range(1000)], service_s=[0.14] * 1000)
    assert qplan.replay(path, servers="1..9", scale=2, targets="wait_p99 <= 1ms").optimum == {"servers": 3}


def test_a_fit_with_the_cpu_use_writes_one_replica(logged):
    path, options = logged()
    fitted = qplan.fit(path, **options).scenario
    grown = {"conditions": None, "stations.app.tokens": 8, "flows.requests.arrivals.rate": 1.4 * RATE}
    assert fitted.setting("stations.app.tokens") == 4
    assert_predicts(
        qplan.solve(fitted.with_settings(grown), metrics=["sojourn_p50"]), served(8, scale=1.4)[0], 0.15
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"logged_cores": 1, "logged_cpu": "150%"}, "--logged-cpu.*at most 100%"),
        ({"logged_cores": 1, "logged_cpu": 62}, "--logged-cpu.*at most 100%"),
        ({"logged_cores": 16, "logged_cpu": "90%"}, "--logged-cpu.*impossible for this log"),
        ({"logged_cpu": "60%"}, "--logged-cpu needs the number of cores"),
        ({"cores": 4}, "--cores needs the number of cores"),
        ({"logged_cores": "500m"}, "--logged-cores"),
    ],
)
def test_bad_options_are_named(logged, options, words):
    with pytest.raises(qplan.InputError, match=words):
        qplan.replay(logged()[0], **options)


def test_an_impossible_cpu_use_in_a_scenario_is_located(logged, scenario_file, qplan_cli):
    text = (
        f"model: queue\narrivals:\n  type: log\n  path: {logged()[0].name}\n  logged_cores: 16\n "
        " logged_cpu: 90%\n"
        "service: {type: log}\nservers: 4\n"
    )
    done = qplan_cli("solve", scenario_file(text))
    assert done.status == 2
    assert "plan.yaml:" in done.err and "logged_cpu" in done.err and "--logged" not in done.err
