import csv
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import qplan
from qplan.core.parallel import Workers
from qplan.planning.sweeps import sweep as sweeping
from tests.scenarios import CONFIGS, exponential, leaving_out, poisson, queue, tokens


def table(text):
    return list(csv.DictReader(text.splitlines()))


def test_unstable_and_failed_points_are_marked_and_do_not_stop_it(qplan_cli, scenario_file):
    done = qplan_cli("sweep", scenario_file(tokens()), "--vary", "tokens=0,5..6", "--json")
    assert done.status == 0
    assert [(row["point"]["tokens"], row["status"]) for row in done.json["rows"]] == [
        (0, "failed"),
        (5, "ok"),
        (6, "unstable"),
    ]
    assert "at least 1" in done.err


def test_csv_is_tidy_and_in_the_time_unit(qplan_cli, scenario_file):
    axes = ["--vary", "arrivals.rate=6/min,30/min", "--vary", "service.mean=500ms..1s:500ms"]
    rows = table(qplan_cli("sweep", scenario_file(queue()), *axes, "--format", "csv").out)
    points = [(float(row["arrivals.rate"]), float(row["service.mean"])) for row in rows]
    assert points == [(0.1, 0.5), (0.1, 1), (0.5, 0.5), (0.5, 1)]
    assert [float(row["sojourn_mean"]) for row in rows] == pytest.approx(
        [1 / (1 / mean - rate) for rate, mean in points]
    )


def test_an_input_never_shares_its_name_with_a_metric(qplan_cli, scenario_file):
    scenario = {"model": "state-dependent", "arrivals": poisson(1), "service": exponential(1), "servers": 2}
    header = (
        qplan_cli("sweep", scenario_file(scenario), "--vary", "peaked_factor=1,1.1", "--format", "csv")
        .out.split("\n")[0]
        .split(",")
    )
    assert len(set(header)) == len(header)
    assert {"input.peaked_factor", "peaked_factor"} <= set(header)


def test_optimize_at_each_point_draws_the_papers_figure_6():
    figure = qplan.sweep(
        CONFIGS / "papers/tokens-figure-6.yaml", {"sessions.requests.theta": "0.8,0.98,0.99"}, optimize=True
    )
    assert [row.result.optimum for row in figure.rows] == [{"tokens": 4}, {"tokens": 1}, None]


@pytest.mark.parametrize("vary", ["tokns=1..3", "tokens", "tokens=a..b", "service.mean.x=1"])
def test_a_bad_axis_stops_it_at_once(qplan_cli, scenario_file, vary):
    done = qplan_cli("sweep", scenario_file(tokens()), "--vary", vary)
    assert (done.status, done.out) == (2, "")
    assert "--vary" in done.err


def test_a_fault_that_every_point_has_is_bad_input(qplan_cli, scenario_file):
    assert qplan_cli("sweep", scenario_file(tokens(servers=0)), "--vary", "tokens=1..3").status == 2


FORECAST = "Forecast for Monday\r\n\r\nStart;Arrivals.Rate\r\n=08:00;2,5\r\n08:30;10\r\n;\r\n".encode(
    "utf-16"
)


def test_a_spreadsheets_forecast_becomes_a_staffing_plan(qplan_cli, scenario_file):
    plan = scenario_file(leaving_out(queue(waiting_room=0, targets=["loss <= 1e-3"]), "servers"))
    done = qplan_cli(
        "optimize", plan, "--rows", scenario_file(FORECAST, "day.csv"), "--keep", "start", "--format", "csv"
    )
    assert [(row["Start"], row["optimum.servers"]) for row in table(done.out)] == [
        ("'=08:00", "9"),
        ("08:30", "21"),
    ]
    assert "steady state of its own" in done.err


def test_an_unknown_column_gets_a_suggestion(qplan_cli, scenario_file):
    done = qplan_cli(
        "solve", scenario_file(queue()), "--rows", scenario_file("arivals.rate,day\n1,Mon\n", "day.csv")
    )
    assert done.status == 2
    assert "did you mean 'arrivals.rate'" in done.err
    assert "--keep 'day'" in done.err


def test_a_bad_row_is_named_and_the_others_are_answered(qplan_cli, scenario_file):
    done = qplan_cli(
        "solve", scenario_file(queue()), "--rows", scenario_file("servers\n2\nlots\n", "day.csv"), "--json"
    )
    assert (done.status, [row["status"] for row in done.json["rows"]]) == (2, ["ok", "failed"])
    assert "day.csv:3" in done.err


def test_workers_give_the_same_rows_in_the_same_order(monkeypatch):
    monkeypatch.setattr(sweeping, "_WORTH_WORKERS", 0.0)
    alone, shared = (qplan.sweep(queue(), {"servers": "1..12"}, jobs=jobs).to_dict() for jobs in (1, 2))
    assert alone == shared


def test_a_small_job_starts_no_workers(monkeypatch):
    monkeypatch.setattr(Workers, "map", lambda *_: pytest.fail("workers were started"))
    assert len(qplan.sweep(queue(), {"servers": "1..4"}, jobs=2).rows) == 4


@pytest.fixture
def cluster(tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    dask, address = str(Path(sys.executable).with_name("dask")), f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        [dask, "scheduler", "--port", str(port), *local],
        *[[dask, "worker", address, "--no-nanny", "--nthreads", "1", *local]] * 2,
    ]
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]
    from distributed import Client

    try:
        with Client(address, timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
            yield (
                address,
                lambda: sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()),
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_does_the_same_work(qplan_cli, scenario_file, cluster):
    address, tasks_done = cluster
    plan = scenario_file(queue())
    for command in (["sweep", plan, "--vary", "servers=1..6"], ["simulate", plan, "--precision", "5%"]):
        before = tasks_done()
        remote = subprocess.run(
            [sys.executable, "-m", "qplan", *command, "--json", "--scheduler", address],
            capture_output=True,
            text=True,
        )
        assert remote.returncode == 0, remote.stderr
        assert json.loads(remote.stdout) == qplan_cli(*command, "--json").json
        assert tasks_done() > before
