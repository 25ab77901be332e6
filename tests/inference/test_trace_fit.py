"""A simulator that shares nothing with qplan writes spans, and `fit` must give its system back."""

import csv
import io
import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

import qplan
from tests.oracles.exports import EXPORTS, otlp
from tests.oracles.traced_system import Call, Operation, Service, TracedSystem, random_flows

WEB, API, DB = Service("web"), Service("api"), Service("db")


@pytest.fixture
def fit(log_file):
    def fitted(system, export=otlp, **options):
        return qplan.fit(log_file(export(getattr(system, "spans", system))), **options)

    return fitted


def run(*steps, rate=20, seconds=60, **more):
    return TracedSystem(1, **more).run({Operation(WEB, "GET /page", 0.01, steps=steps): rate}, seconds)


def leaf(service, name="GET /x", mean=0.02, cv=0.6, **more):
    return Call(Operation(service, name, mean, cv), **more)


def calls_of(fitted):
    """The steps of the first flow's visit, after its own work."""
    return fitted.scenario.to_dict()["flows"][0]["steps"][0]["steps"][1:]


def outline(step):
    inner = {key: list(map(outline, step[key])) for key in ("steps", "parallel", "choice") if key in step}
    return step.get("at") or inner


def share(text):
    return float(text[:-1]) / 100


def assert_predicts(fitted, truth, settings, tolerance=0.1):
    metrics = qplan.simulate(fitted.scenario.with_settings(settings), precision=0.03, jobs=1).metrics
    assert metrics["sojourn_mean"] == pytest.approx(np.mean(truth.responses), rel=tolerance)
    assert metrics["sojourn_p95"] == pytest.approx(np.quantile(truth.responses, 0.95), rel=tolerance)


def assert_gives_back(fitted, tolerance=0.1):
    assert {name: each.error for name, each in fitted.figures.items() if abs(each.error) > tolerance} == {}


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_are_fitted_back(fit, seed):
    """Their clocks disagree by seconds, and in every third one a slow request is slow in every step."""
    (flows, workers), slowness = random_flows(seed), 0.5 * (seed % 3 == 2)
    rate = sum(flows.values())
    low = TracedSystem(seed, slowness=slowness).run(flows, 5000 / rate)
    fitted = fit(low, list(EXPORTS.values())[seed % 4], logged_servers=workers, cores="own")
    assert_gives_back(fitted)
    assert ({each.name for each in fitted.services}, len(fitted.flows)) == (set(workers), len(flows))
    assert len(fitted.text.splitlines()) <= 100
    # The same traffic, three times as dense: the traces' own rate is not quite the true one.
    scale = 3 * rate / (len(low.responses) / low.now)
    assert_predicts(
        fitted, TracedSystem(seed + 100, slowness=slowness).run(flows, 5000 / rate, 3), {"scale": scale}
    )


def test_order_branches_chances_and_counts_are_found(fit):
    a, b, c, d, e = map(Service, "abcde")
    steps = (
        leaf(a, probability=0.4),
        [(leaf(b), leaf(c)), leaf(d, counts=(2, 3))],
        leaf(e, counts=(4,), at_once=True),
    )
    calls = calls_of(fit(run(*steps, leaf(DB, background=True))))
    assert list(map(outline, calls)) == ["a", {"parallel": [{"steps": ["b", "c"]}, "d"]}, "e", "db"]
    assert share(calls[0]["probability"]) == pytest.approx(0.4, abs=0.04)
    assert calls[1]["parallel"][1]["repeat"]["probabilities"] == pytest.approx({2: 0.5, 3: 0.5}, abs=0.04)
    assert (calls[2]["fan_out"], calls[3]["background"], calls[0]["name"]) == (4, True, "a_x")


def test_a_hit_and_a_miss_are_a_choice_and_what_goes_together_shares_its_chance(fit):
    system = run(leaf(API, mean=0.2), leaf(DB, mean=0.1), leaf(Service("cache"), mean=0.005))
    misses = {span.trace for span in system.spans if span.trace[0] in "0123"}
    dropped = {
        span.parent
        for span in system.spans
        if span.service != "web" and (span.service == "cache") == (span.trace in misses)
    }
    spans = [span for span in system.spans if span.id not in dropped and span.parent not in dropped]
    (choice,) = calls_of(fit(spans))
    assert outline(choice) == {"choice": [{"steps": ["api", "db"]}, "cache"]}
    assert [share(each["probability"]) for each in choice["choice"]] == pytest.approx([0.25, 0.75], abs=0.04)


def test_a_request_that_is_slow_in_every_step_gets_a_correlation(fit):
    steps = [leaf(API, cv=0.8, counts=(6,))]
    slow, plain = fit(run(*steps, seconds=200, slowness=0.6)), fit(run(*steps))
    assert slow.scenario.setting("flows.page.correlation") == pytest.approx(0.6, abs=0.12)
    assert "correlation" not in plain.text
    assert_gives_back(slow)


def test_rare_stalls_and_two_speeds_keep_the_percentiles(fit):
    system, rng = (
        run(leaf(API, mean=0.002, probability=0.5, otherwise=leaf(API, mean=0.1, cv=0.1)), seconds=200),
        random.Random(1),
    )
    spans = [
        replace(span, end=span.end + 2) if span.parent is None and rng.random() < 0.003 else span
        for span in system.spans
    ]
    fitted = fit(spans)
    assert [abs(fitted.figures[name].error) < 0.1 for name in ("sojourn_mean", "sojourn_p99")] == [True, True]


def test_ten_services_with_many_rare_operations_fit_on_two_screens(fit):
    services = [Service(f"service-{letter}") for letter in "abcdefghi"]
    words = ["".join(letters) for letters in itertools.product("bcdfg", "aeiou", "klmn")]
    common = {
        Operation(WEB, f"GET /{words[n]}", 0.01, steps=tuple(map(leaf, services[n::3]))): 10 for n in range(3)
    }
    rare = {
        Operation(WEB, f"GET /{word}", 0.01, steps=(leaf(services[n % 9], f"GET /{word}"),)): 0.05
        for n, word in enumerate(words[3:])
    }
    fitted = fit(TracedSystem(1).run(common | rare, 100))
    assert (
        len(fitted.services),
        [each.operation for each in fitted.flows].count(None),
        len(fitted.flows),
    ) == (10, 1, 4)
    assert len(fitted.text.splitlines()) <= 100
    assert [each.name for each in fitted.services if abs(each.figures["throughput"].error) > 0.03] == []
    assert_gives_back(fitted)


BUSY = {Operation(WEB, "GET /page", 0.01, steps=(leaf(Service("api", 3, skew=7), mean=0.05),)): 42}


@pytest.mark.parametrize("has_clients", [True, False])
def test_the_traces_show_the_workers_and_their_waiting_is_taken_out(fit, has_clients):
    spans = TracedSystem(1).run(BUSY, 150).spans
    if not has_clients:
        parents = {span.id: span.parent for span in spans}
        spans = [replace(span, parent=parents.get(span.parent)) for span in spans if span.kind == "server"]
    fitted = fit(spans, logged_servers="web=none", cores="own")
    assert [(each.workers, each.workers_from, each.unknown) for each in fitted.services] == [
        (None, "options", []),
        (3, "traces", []),
    ]
    assert_predicts(fitted, TracedSystem(2).run(BUSY, 300, 0.2), {"scale": 0.2})
    assert_gives_back(fitted)


def test_no_workers_are_made_up_for_a_service_that_its_caller_limits(fit):
    flows = {Operation(Service("web", 3), "GET /page", 0.001, steps=(leaf(API, mean=0.02, counts=(3,)),)): 35}
    assert [each.workers for each in fit(TracedSystem(1).run(flows, 100)).services] == [3, None]


@pytest.mark.parametrize(
    "options", [{}, {"logged_servers": "postgresql=4"}, {"logged_servers": "postgresql=4", "sampled": 0.25}]
)
def test_a_database_waits_inside_its_client_spans(fit, options):
    flows = {
        Operation(
            WEB, "GET /page", 0.005, steps=(leaf(Service("db", 4, system="postgresql"), "SELECT a", 0.05),)
        ): 64
    }
    spans = [
        each
        for each in TracedSystem(1).run(flows, 200).spans
        if "sampled" not in options or each.trace[5] in "0123"
    ]
    fitted = fit(spans, **options)
    assert fitted.scenario.setting("stations.postgresql.tokens") == 4
    assert qplan.solve(fitted.scenario.with_settings({"scale": 0.1})).metrics[
        "postgresql.sojourn_mean"
    ] == pytest.approx(0.05, rel=0.05)


def test_the_waiting_in_a_sample_is_not_counted_twice(fit):
    spans = [each for each in TracedSystem(1).run(BUSY, 400).spans if each.trace[5] in "0123"]
    fitted = fit(spans, sampled="25%", logged_servers={"api": 3})
    assert_gives_back(fitted)
    assert_predicts(fitted, TracedSystem(2).run(BUSY, 300, 0.2), {"scale": 0.2})


def test_slow_traces_that_were_all_kept_count_by_their_chance(fit):
    system = run(leaf(API, cv=1), seconds=400)
    slow = {span.trace for span in system.spans if span.parent is None and span.end - span.start > 0.06}
    kept = [
        replace(span, attributes={"SampleRate": 1 if span.trace in slow else 8})
        for span in system.spans
        if span.trace in slow or span.trace[5] in "01"
    ]
    assert_predicts(fit(kept), system, {})


def test_each_host_is_a_replica_with_its_own_line(fit):
    flows = {Operation(WEB, "GET /page", 0.01, steps=(leaf(Service("api", 2, hosts=3), mean=0.05),)): 70}
    fitted = fit(TracedSystem(1).run(flows, 100))
    assert (fitted.services[1].replicas, fitted.services[1].workers) == (3, 2)
    assert_gives_back(fitted)


@pytest.mark.parametrize("sampled", [None, 0.25])
def test_a_cpu_use_splits_the_own_time_and_predicts_shared_cores(fit, sampled):
    api = Service("api", 16, cores=1, cpu_share=0.4)
    flows = {Operation(WEB, "GET /page", 0.005, steps=(leaf(api, mean=0.05),)): 20}
    low = TracedSystem(1).run(flows, 500)
    spans = [each for each in low.spans if not sampled or each.trace[5] in "0123"]
    fitted = fit(
        spans,
        logged_servers=["api=16"],
        logged_cores={"api": 1},
        logged_cpu={"api": low.cpu_use(api)},
        sampled=sampled,
    )
    assert (fitted.scenario.setting("stations.api.servers"), fitted.services[1].unknown) == (1, [])
    scale = 1.75 * 20 / fitted.flows[0].figures["throughput"].traced
    assert_predicts(fitted, TracedSystem(2).run(flows, 600, 1.75), {"scale": scale})


def test_a_slowdown_that_the_traces_show_is_used_but_settles_nothing(fit):
    flows = {Operation(WEB, "GET /page", 0.005, steps=(leaf(Service("api", cores=1), mean=0.02),)): 30}
    api = fit(TracedSystem(1).run(flows, 150), logged_servers="none").services[1]
    assert (api.cores, api.cpu, api.unknown) == (1, pytest.approx(0.6, abs=0.1), ["cpu"])


def test_growth_is_undecided_until_each_capacity_is_known(fit):
    system, targets = run(leaf(API, mean=0.05)), ["sojourn_p99 <= 1s"]
    unknown = fit(system, targets=targets).scenario
    grown = qplan.solve(unknown.with_settings({"scale": 3}))
    assert (qplan.solve(unknown).status, grown.status) == ("ok", "undecided")
    assert "Measure api first" in " ".join(grown.summary)
    assert "unknown-capacity" in [each.code for each in grown.warnings]
    options = {"logged_servers": "api=8,web=none", "targets": targets, "scale": 3}
    assert [qplan.solve(fit(system, **options, cores=cores).scenario).status for cores in (None, "own")] == [
        "undecided",
        "ok",
    ]


MANIFEST = """
apiVersion: apps/v1
kind: Deployment
metadata: {name: api}
spec:
  replicas: 2
  template: {spec: {containers: [{name: api, resources: {limits: {cpu: 400m}}}]}}
"""


def test_a_manifest_gives_the_replicas_and_the_limit(qplan_cli, log_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plans").mkdir()
    log_file(MANIFEST, "k8s.yaml")
    command = (
        "fit",
        log_file(otlp(run(leaf(API, mean=0.05)).spans)),
        "--manifest",
        "k8s.yaml",
        "-o",
        "plans/a.yaml",
    )
    refused = qplan_cli(*command)
    assert (refused.status, "--logged-cpu api=SHARE" in refused.err) == (2, True)
    assert qplan_cli(*command, "--logged-cpu", "api=25%", "--logged-servers", "api=8").status == 0
    metrics = qplan_cli("solve", "plans/a.yaml", "--json").json["metrics"]
    assert (metrics["api.cpu"], metrics["api.sojourn_mean"]) == pytest.approx((0.1, 0.05), rel=0.1)


def test_traces_at_several_loads_are_measurements(fit, log_file):
    """A sample hides the workers, so only the heavier load can tell them."""
    system = TracedSystem(1).run(BUSY, 600, 0.25)
    light = len(system.spans)
    system.now += 3600
    system.run(BUSY, 400, 1.1)
    kept = [
        [each for each in spans if each.trace[5] in "0123"]
        for spans in (system.spans[:light], system.spans[light:])
    ]
    fitted = fit([*kept[0], *kept[1]], sampled=0.25, targets=["sojourn_p99 <= 2s"])
    assert [(each.scale, each.gave_the_laws) for each in fitted.loads] == [
        (pytest.approx(0.42, abs=0.03), True),
        (pytest.approx(1.86, abs=0.1), False),
    ]
    assert qplan.solve(fitted.scenario).status == "undecided"
    vary = {"stations.api.tokens": "1..12"}
    assert qplan.calibrate(fitted.scenario, vary=vary).calibrated == {"stations.api.tokens": 3}

    measured = [{"traces": str(log_file(otlp(kept[1]), "heavy.json")), "sampled": "25%"}]
    alone = fit(kept[0], sampled=0.25).scenario.with_settings({"measured": measured})
    assert qplan.calibrate(alone, vary=vary).calibrated == {"stations.api.tokens": 3}


def test_bursts_become_a_condition(fit):
    system, flows = TracedSystem(1), {Operation(WEB, "GET /page", 0.01, steps=(leaf(API),)): 40}
    for _ in range(60):
        system.run(flows, 0.8, 0.4).run(flows, 0.8, 1.6)
    (condition,) = fit(system).scenario.to_dict()["conditions"]
    assert 1.4 < condition["multiply"]["scale"] < 2.2
    assert "conditions" not in fit(run(leaf(API))).text


def test_few_traces_leave_a_margin_on_the_work(fit):
    steps, options = [leaf(Service("api", 2), mean=0.05, cv=1)], {"logged_servers": "api=2"}
    (condition,) = fit(run(*steps, seconds=10), **options).scenario.to_dict()["conditions"]
    assert condition["multiply"] == {"stations.api.speed": pytest.approx(1 / (1 + 2 / 200**0.5), abs=0.04)}
    assert "conditions" not in fit(run(*steps, seconds=200), **options).text


def test_lost_spans_leave_the_graph_and_the_times_as_they_are(fit):
    system, rng = (
        run(Call(Operation(API, "GET /a", 0.02, steps=(leaf(DB, counts=(1, 8)),))), seconds=200),
        random.Random(1),
    )
    fitted = fit([span for span in system.spans if span.parent is None or rng.random() > 0.03])
    assert [each["at"] for each in calls_of(fitted)] == ["api"]
    assert_predicts(fitted, system, {}, tolerance=0.05)


def test_refused_requests_are_demand_with_the_work_of_served_ones(fit):
    system = run(leaf(API), seconds=100)
    refused = {span.trace for span in system.spans if span.trace[5] in "0123"}
    spans = [
        replace(span, end=span.start + 1e-4, attributes={"http.status_code": 503})
        if span.trace in refused
        else span
        for span in system.spans
        if span.trace not in refused or span.parent is None
    ]
    fitted = fit(spans)
    assert qplan.solve(fitted.scenario).metrics["api.throughput"] == pytest.approx(
        len(system.responses) / 100, rel=0.02
    )
    assert_predicts(fitted, system, {})


NAMES = [
    "=HYPERLINK(1)",
    "[bold]shop/v2.0: ü",
    "10.2.3.4:8080",
    "null",
    "API",
    "api",
    "a" * 99,
    "日本\n# x",
    "<b>|</b>",
]


def test_any_name_is_made_valid_and_stays_text(qplan_cli, log_file, tmp_path):
    steps = [leaf(Service(name), "GET /users/12345?token=hunter2") for name in NAMES]
    path, plan = log_file(otlp(run(*steps, seconds=5).spans)), tmp_path / "plan.yaml"
    done = qplan_cli(
        "fit",
        path,
        "-o",
        plan,
        "--logged-servers",
        "=HYPERLINK(1)=4",
        "--logged-servers",
        "api-2=5",
        "--json",
    )
    names = [each["name"] for each in done.json["services"]]
    assert names == [
        "web",
        "HYPERLINK-1",
        "bold-shop-v2-0-ü",
        "host",
        "null",
        "API",
        "api-2",
        "a" * 60,
        "日本-x",
        "b-b",
    ]
    assert [each["workers"] for each in done.json["services"]] == [
        None,
        4,
        None,
        None,
        None,
        None,
        5,
        None,
        None,
        None,
    ]
    assert qplan_cli("solve", plan, "--json").status == 0
    table = qplan_cli("inspect", path, "--format", "csv").out
    assert [row["service"] for row in csv.DictReader(io.StringIO(table))][1] == "'=HYPERLINK(1)"
    for text in (done.out, plan.read_text("utf-8"), table):
        assert [secret for secret in ("10.2.3", "12345", "hunter2") if secret in text.replace("0.", "")] == []


def chain(length):
    operation = Operation(Service("last"), "GET /x", 0.001)
    for number in range(length - 1):
        operation = Operation(Service(f"s{number}"), "GET /x", 0.001, steps=(Call(operation),))
    return operation


def test_a_graph_past_the_limits_is_folded_or_refused(fit):
    assert_gives_back(fit(TracedSystem(1).run({chain(24): 10}, 20)))
    with pytest.raises(qplan.NoAnswerError, match="30 levels of calls, past the limit of 25"):
        fit(TracedSystem(1).run({chain(30): 10}, 5))
    with pytest.raises(qplan.NoAnswerError, match="121 stations, past the limit of 100"):
        fit(run(*(leaf(Service(f"s{number}")) for number in range(120)), seconds=2))
    rarely_deep = fit(run(leaf(API), Call(chain(30), probability=0.002)))
    assert (
        [each.name for each in rarely_deep.services],
        "deep-traces" in [each.code for each in rarely_deep.warnings],
    ) == (["web", "api"], True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"logged_servers": "apy=3"}, "no service 'apy'"),
        ({"logged_servers": 3}, "say which service"),
        ({"logged_servers": "api=0"}, "api: --logged-servers"),
        ({"logged_servers": "api="}, "has no value"),
        ({"logged_servers": "api=1"}, "before they could begin"),
        ({"logged_cpu": "api=50%"}, "needs the number of cores"),
        ({"logged_cpu": "api=90%", "logged_cores": "api=8"}, "impossible"),
        ({"logged_cores": "api=2", "cores": "api=4"}, "needs its CPU use"),
        ({"servers": 4}, "--servers does not apply"),
        ({"targets": ["nobody.sojourn_p99 <= 1s"]}, "--target"),
        ({"end": "0.5s"}, "at least 20 traces"),
    ],
)
def test_bad_options_are_refused(fit, options, words):
    with pytest.raises(qplan.InputError, match=words):
        fit(run(leaf(API, mean=0.1), seconds=10), **options)


def test_a_log_takes_no_names(columns_file):
    with pytest.raises(qplan.InputError, match="NAME=VALUE is for"):
        qplan.inspect(columns_file(time=[1, 2, 3], service=[0.5, 0.5, 0.5]), logged_servers="api=3")


def test_the_report_in_each_format_and_its_picture(qplan_cli, log_file, tmp_path):
    command = "fit", log_file(otlp(run(leaf(API), seconds=10).spans)), "-o", tmp_path / "plan.yaml"
    assert "Workers in each" in qplan_cli(*command, "--plot", tmp_path / "fit.svg").out
    assert "<svg" in (tmp_path / "fit.svg").read_text()
    rows = list(csv.DictReader(io.StringIO(qplan_cli(*command, "--format", "csv").out)))
    assert {(row["part"], row["name"]) for row in rows} == {
        ("load", "1.0"),
        ("flow", "page"),
        ("service", "web"),
        ("service", "api"),
    }


def test_max_error_gates_on_a_scenario_that_misses_its_traces(fit):
    """Its requests come like clockwork, so they never met the waits that random ones would."""
    spans = run(leaf(API, mean=0.02, cv=0.1), rate=1, seconds=300).spans
    starts = {
        span.trace: (number * 0.05, span.start)
        for number, span in enumerate(each for each in spans if each.parent is None)
    }
    shifted = [
        replace(each, start=each.start + new - old, end=each.end + new - old)
        for each in spans
        for new, old in [starts[each.trace]]
    ]
    assert [fit(shifted, logged_servers="api=1", max_error=limit).exit_status for limit in (None, "10%")] == [
        0,
        1,
    ]
