"""A load test decides only what it bears out."""

import math

import pytest

import qplan
from tests.scenarios import poisson

THROUGHPUTS = {1: 25, 2: 50, 4: 95, 8: 165, 16: 197, 32: 197}


@pytest.fixture
def tested(tmp_path):
    def scenario(header, cell, *targets, **more):
        """`cell` gives a row's time from the p99 of an exponential one, in seconds."""
        rows = [f"{n},{rate},{cell(math.log(100) * n / rate)}" for n, rate in THROUGHPUTS.items()]
        (tmp_path / "test.csv").write_text("\n".join([f"vus,rps,{header}", *rows]))
        fields = {"servers": 32, "waiting_room": "unlimited", "targets": list(targets), **more}
        test = {"path": str(tmp_path / "test.csv")}
        return {"model": "state-dependent", "arrivals": poisson(100), "load_test": test, **fields}

    return scenario


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("p99_ms", lambda time: 1100 * time),
        ("p99", lambda time: 1000 * time),
        ("latency 99% (s)", lambda time: time),
        ("Average Response Time", lambda time: 1000 * time / math.log(100)),
        ("p99_ms", lambda time: "N/A"),
        ("avg_cpu", lambda time: 55),
    ],
)
def test_times_that_agree_or_say_nothing_change_nothing(tested, header, cell):
    assert qplan.solve(tested(header, cell, "sojourn_p99 <= 0.3")).status == "ok"


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(
    ("header", "cell", "limit", "verdict"),
    [
        ("p99_ms", lambda time: 2000 * time, 0.3, "missed"),
        ("http_req_duration p(99)", lambda time: f"{2 * time}s", 0.3, "missed"),
        ("p99_ms", lambda time: 2000 * time, 5, "undecided"),
        ("p99", lambda time: 2000 * time, 0.3, "undecided"),
        ("median (ms)", lambda time: 1000 * time / math.log(100), 5, "undecided"),
    ],
)
def test_times_that_contradict_the_model_meet_no_percentile(tested, header, cell, limit, verdict, method):
    result = qplan.solve(tested(header, cell, f"sojourn_p99 <= {limit}", "sojourn_mean <= 1"), method=method)
    assert [check.verdict for check in result.targets] == [verdict, "met"]
    assert "contradicted" in [notice.code for notice in result.warnings]


@pytest.mark.parametrize(("rate", "status"), [(50, "ok"), (450, "undecided")])
def test_a_fit_decides_nothing_far_past_the_test(rate, status):
    test = {"load_test": {1: 25, 2: 49, 4: 97, 8: 190, 12: 280}, "usl": "fit", "servers": 200}
    scenario = {
        "model": "state-dependent",
        "arrivals": poisson(rate),
        **test,
        "targets": ["sojourn_mean <= 1"],
    }
    assert qplan.solve(scenario).status == status
