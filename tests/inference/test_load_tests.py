"""`fit` of a stepped test, as each tool records it, against a plain simulation of the same server."""

from functools import cache

import numpy as np
import pytest

import qplan
from qplan.io.load_tests.records import load_test_of
from qplan.io.load_tests.steps import MEAN
from qplan.io.load_tests.tables import as_table_of_steps, table_test
from qplan.io.logs.options import Need
from qplan.io.logs.reading.reader import read_log
from tests.oracles.cores import Machine, statistics, work_of
from tests.scenarios import CONFIGS

WORKERS, CPU, CALL = 8, 0.012, 0.03
WORK = work_of(CPU, CALL)
USERS, SECONDS, THINK = (2, 5, 10, 20, 32), 40, 0.1
EPOCH = 1_700_000_000
CPU_MEAN = "flows.requests.steps.0.steps.0.service.mean"


@cache
def stepped(users=USERS):
    return Machine(WORKERS, 1).in_steps(users, SECONDS, THINK, WORK)


@cache
def at_random(workers, rate):
    return statistics(Machine(workers, 1).at_random(rate, 40_000 / rate, WORK))


def milliseconds(time):
    return round(1000 * (EPOCH + time))


def k6(users=USERS):
    rows = [
        (each.end, f"http_req_duration,{int(EPOCH + each.end)},{1000 * (each.end - each.arrival):.6f},200")
        for each in stepped(users)
    ]
    rows += [
        (second, f"vus,{EPOCH + second},{count},") for second, count in enumerate(np.repeat(users, SECONDS))
    ]
    return ["metric_name,timestamp,metric_value,status", *(row for _, row in sorted(rows))]


def jmeter():
    header = "timeStamp,elapsed,label,responseCode,threadName,success,grpThreads,allThreads"
    rows = (
        f"{milliseconds(each.arrival)},{round(1000 * (each.end - each.arrival))},home,200,Users"
        f" 1-{each.client + 1},true" + f",{USERS[min(int(each.end // SECONDS), len(USERS) - 1)]}" * 2
        for each in stepped()
    )
    return [header, *rows]


def gatling():
    rows = [
        (each.end, f"REQUEST\t\thome\t{milliseconds(each.arrival)}\t{milliseconds(each.end)}\tOK\t ")
        for each in stepped()
    ]
    for user in range(USERS[-1]):
        own = [each for each in stepped() if each.client == user]
        for event, time in (("START", own[0].arrival), ("END", own[-1].end)):
            rows.append((time, f"USER\tbrowse\t{event}\t{milliseconds(time)}"))
    return [f"RUN\tSteps\tsteps\t{milliseconds(0)}\t \t3.9.5", *(row for _, row in sorted(rows))]


def locust():
    rows = [
        "Timestamp,User Count,Type,Name,50%,90%,99%,Total Request Count,Total Failure Count,"
        "Total Median Response Time,Total Average Response Time"
    ]
    ends, times = np.array([(each.end, 1000 * (each.end - each.arrival)) for each in stepped()]).T
    for second, count in enumerate(np.repeat(USERS, SECONDS), start=1):
        total, current = times[ends <= second], times[(ends <= second) & (ends > second - 10)]
        totals = f"{len(total)},0,{np.median(total):.0f},{total.mean()}"
        percentiles = ",".join(f"{each:.0f}" for each in np.quantile(current, [0.5, 0.9, 0.99]))
        rows.append(f"{EPOCH + second},{count},,Aggregated,{percentiles},{totals}")
    return rows


def table_of_users():
    rows = ["Users;Throughput (req/s);Average (ms);p99 (ms)"]
    for step, count in enumerate(USERS):
        own = [each for each in stepped() if each.arrival // SECONDS == step]
        mean, _, p99 = (1000 * each for each in statistics(own).values())
        rows.append(f"{count};{len(own) / SECONDS:.1f};{mean:.1f};{p99:.0f}".replace(".", ","))
    return rows


def table_of_rates():
    rows = ["offered_rps,p50_ms,p99_ms,cpu_pct,errors"]
    for rate in (15, 35, 55, 70):
        machine = Machine(WORKERS, 1)
        _, p50, p99 = (1000 * each for each in statistics(machine.at_random(rate, 120, WORK, rate)).values())
        rows.append(f"{rate},{p50:.1f},{p99:.0f},{100 * machine.cpu:.0f},0%")
    return rows


@pytest.fixture
def fit(log_file):
    def fitted(rows, **options):
        return qplan.fit(
            log_file("\n".join(rows) + "\n", "test.csv"),
            **{"logged_cores": 1, "logged_servers": WORKERS, **options},
        )

    return fitted


@pytest.mark.parametrize("record", [k6, jmeter, gatling, locust, table_of_users])
def test_each_tools_record_gives_the_same_steps(log_file, read, record):
    text = "\n".join(record()) + "\n"
    table = as_table_of_steps(str(log_file(text, "test.csv")))
    test = table_test(table, cores=1) if table else load_test_of(read(text))
    assert [round(step.users) for step in test.steps] == list(USERS)
    for place, step in enumerate(test.steps):
        own = [each for each in stepped() if each.arrival // SECONDS == place]
        assert step.rate == pytest.approx(len(own) / SECONDS, rel=0.05)
        assert step.times[MEAN].value == pytest.approx(statistics(own)["sojourn_mean"], rel=0.05)


def test_the_steps_of_a_real_k6_run_are_found_without_their_ramps():
    test = load_test_of(read_log(CONFIGS / "logs/k6-steps.csv.gz", {}, need=Need.ALWAYS))
    assert [step.users for step in test.steps] == [1, 3, 6, 12, 24]
    assert 5 / 27 < test.left_out < 0.35  # each ramp took 5 of a step's 27 seconds


@pytest.mark.parametrize("record", [k6, table_of_rates])
def test_a_stepped_test_predicts_random_traffic(fit, record):
    found = fit(record())
    low, high = found.ranges[CPU_MEAN]
    assert len(found.steps) == (4 if record is table_of_rates else len(USERS))
    assert low <= CPU <= high < 1.15 * low
    assert found.capacity == pytest.approx(1 / CPU, rel=0.05)
    assert found.holdout < 0.3
    for workers, rate in [(8, 30), (16, 65)]:
        settings = {"conditions": None, "stations.app.tokens": workers, "flows.requests.arrivals.rate": rate}
        metrics = qplan.solve(found.scenario.with_settings(settings), metrics=["sojourn_p50"]).metrics
        expected = at_random(workers, rate)
        assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=0.15)


def test_a_light_test_gives_a_lower_bound_on_capacity(fit):
    found = fit(k6(users=(1, 2)))
    assert found.capacity is None and found.capacity_at_least <= 1 / CPU
    assert "at least" in " ".join(found.summary)
    past_the_truth = {"flows.requests.arrivals.rate": 1.05 / CPU, "targets": ["sojourn_p99 <= 1s"]}
    assert qplan.solve(found.scenario.with_settings(past_the_truth)).status != "ok"


def test_a_plateau_that_workers_set_is_not_taken_for_full_cores(fit):
    """Four workers of 42 ms each are full at 95 a second, on cores that are mostly idle."""
    rows = ["users,rps,mean_ms,cpu"]
    for count in (1, 2, 4, 8, 16):
        machine = Machine(4, 4)
        own = machine.in_steps([count], 60, 1e-4, WORK)
        rows.append(
            f"{count},{len(own) / 60:.1f},{1000 * statistics(own)['sojourn_mean']:.1f},{machine.cpu:.0%}"
        )
    found = fit(rows, logged_cores=4, logged_servers=None)
    assert found.scenario.setting("stations.app.tokens") == 4
    assert "workers are the limit" in " ".join(found.summary)


def test_a_test_that_no_replica_could_give_is_not_written(qplan_cli, log_file, tmp_path):
    path = log_file("users,rps,mean_ms\n1,20,50\n4,80,50\n16,40,400\n64,10,6400\n", "steps.csv")
    done = qplan_cli("fit", path, "--logged-cores", 2, "-o", tmp_path / "app.yaml")
    assert done.status == 1 and not (tmp_path / "app.yaml").exists()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["users,rps,p50_ms,cpu", "1,20,50,20%", "4,60,60,140%"], r"(?s)test.csv:3.*from 0 to 100%"),
        (
            ["users,rps,mean_ms,cpu", "1,2,50,90%", "4,8,60,95%"],
            r"(?s)test.csv:2.*more time than these requests took",
        ),
        (["users,rps,p50", "1,20,50", "4,60,60"], "unit"),
        (["users,rps,p50_ms,p99_ms", "1,20,50,0.2", "4,60,60,0.3"], "higher percentile is shorter"),
        (["users,rps,p50_ms", "1,20,50", ",,60"], r"(?s)test.csv:3.*no users and no rate"),
        (["users,p50_ms", "1,50", "4,60"], "how many requests were served"),
    ],
)
def test_a_bad_table_is_located(fit, rows, words):
    with pytest.raises(qplan.InputError, match=words):
        fit(rows)


def test_a_table_needs_the_cores(fit):
    with pytest.raises(qplan.InputError, match="--logged-cores"):
        fit(table_of_users(), logged_cores=None)
