"""A sample stands for all the traffic, and promises nothing that it cannot show."""

import json
import random

import numpy as np
import pytest

import qplan
from qplan.core.errors import InputError, LimitError
from tests.io.logs.programs import log_of

START = 1_710_403_200


def otlp(count=200, trace=lambda number: f"{number:032x}", **more):
    """One request a second."""
    spans = [
        {"traceId": trace(n), "spanId": "a", "kind": 2, **more}
        | {"startTimeUnixNano": f"{START + n}000000000", "endTimeUnixNano": f"{START + n}010000000"}
        for n in range(count + 1)
    ]
    return json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]})


def jaeger(*samplers):
    """Only the root, which is a client's span, says how its trace was sampled."""

    def trace(number, sampler):
        tags = [
            {"key": f"sampler.{key}", "value": value}
            for key, value in zip(("type", "param"), sampler, strict=True)
        ]
        shared = {"traceID": f"t{number}", "startTime": (START + number) * 10**6, "duration": 10_000}
        server = {"references": [{"spanID": "a"}], "tags": [{"key": "span.kind", "value": "server"}]}
        tags.append({"key": "span.kind", "value": "client"})
        return {"spans": [{"spanID": "a", "tags": tags, **shared}, {"spanID": "b", **server, **shared}]}

    return json.dumps({"data": [trace(n, samplers[n % len(samplers)]) for n in range(200)]})


def kept_by_ratio(share, signed=False):
    """Ids as OpenTelemetry's ratio sampler keeps them."""
    rng = random.Random(0)

    def trace(_number):
        low = int(rng.uniform(-share / 2, share / 2) % 1 * 2**64 if signed else rng.uniform(0, share) * 2**64)
        return f"{rng.getrandbits(64):016x}{low:016x}"

    return trace


@pytest.mark.parametrize(
    ("content", "options", "each_stands_for"),
    [
        (otlp(traceState="ot=th:c"), {}, 4),
        (otlp(traceState="vendor=a,ot=rv:0123456789abcd;th:fd70a"), {}, 100),
        (otlp(traceState="ot=th:0"), {}, 1),
        (otlp(traceState="ot=r:9;p:3"), {}, 8),
        (otlp(attributes=[{"key": "SampleRate", "value": {"intValue": "20"}}]), {}, 20),
        (otlp(trace=kept_by_ratio(0.05)), {}, 20),
        (otlp(trace=kept_by_ratio(0.25, signed=True)), {}, 4),
        (otlp(trace=kept_by_ratio(1)), {}, 1),
        (otlp(), {}, 1),
        (otlp(), {"sampled": "2%"}, 50),
        (otlp(traceState="ot=th:c"), {"sampled": 1}, 1),
        (jaeger(("probabilistic", 0.25)), {}, 4),
        (jaeger(("probabilistic", 0.1), ("const", True)), {}, 5.5),
        (jaeger(("ratelimiting", 2)), {"sampled": 0.1}, 10),
    ],
    ids=range(14),
)
def test_rates_and_loads_are_those_before_sampling(log_file, content, options, each_stands_for):
    found = qplan.inspect(log_file(content), **options)
    assert found.requests in (200, 201)
    assert (found.rate, np.mean(found.windows.rate)) == pytest.approx((each_stands_for,) * 2, rel=0.02)
    assert found.utilization == pytest.approx(0.01 * found.rate)
    replayed = qplan.replay(log_file(content), servers=1000, **options)
    assert replayed.metrics["throughput"] == pytest.approx(found.rate, rel=1e-3)


def test_all_the_files_of_traces_are_judged_together(log_file):
    spans = json.loads(otlp(trace=kept_by_ratio(0.1)))["resourceSpans"][0]["scopeSpans"][0]["spans"]
    batches = ({"resourceSpans": [{"scopeSpans": [{"spans": spans[n : n + 25]}]}]} for n in range(0, 201, 20))
    found = qplan.inspect([log_file(json.dumps(batch), f"{n}.json") for n, batch in enumerate(batches)])
    assert (found.requests, found.rate) == (201, pytest.approx(10, rel=0.02))


def test_percona_says_which_share_of_the_queries_it_logs(log_file):
    marked = log_of("mysql").replace(
        "SET time", "# Log_slow_rate_type: query  Log_slow_rate_limit: 100\nSET time"
    )
    assert qplan.inspect(log_file(marked)).log.sampled == pytest.approx(0.01)


def test_a_scenario_that_was_fitted_to_a_sample_meets_no_target(columns_file):
    rng = np.random.default_rng(0)
    path = columns_file(time=np.cumsum(rng.exponential(1, 300)), service=rng.exponential(0.2, 300))
    fitted = qplan.fit(path, sampled="50%", targets="wait_mean <= 1h", budget="1s", method="exact")
    assert qplan.solve(fitted.scenario).status == "undecided"


def test_traces_without_marks_are_questioned(log_file):
    assert "add --sampled" in " ".join(each.message for each in qplan.inspect(log_file(otlp())).warnings)


@pytest.mark.parametrize(
    ("content", "options", "error", "words"),
    [
        (jaeger(("ratelimiting", 2)), {}, InputError, "rate limit"),
        (otlp(count=20), {"sampled": "1%"}, InputError, "at least 100"),
        (otlp(), {"sampled": 10}, InputError, "not a share"),
        (otlp(), {"sampled": 1e-6}, LimitError, "past the limit"),
        (otlp(), {"sampled": "1%", "logged_servers": 4}, InputError, "needs every request"),
        (otlp(), {"sampled": "1%", "session": "trace_id"}, InputError, "whole sessions"),
    ],
    ids=range(6),
)
def test_what_a_sample_cannot_tell_is_refused(log_file, content, options, error, words):
    with pytest.raises(error, match=words):
        qplan.replay(log_file(content), **options)


def traffic(kind, rng):
    """Half an hour of about 100 requests a second."""
    steps = np.arange(0, 1800, 0.1)
    rates = {
        "steady": np.ones(len(steps)),
        "a wave": 1 + 0.5 * np.sin(steps / 1800 * 2 * np.pi),
        "bursts": np.repeat(np.where(rng.random(len(steps) // 50) < 0.1, 2.5, 1.0), 50),
    }[kind]
    counts = rng.poisson(10 * rates / rates.mean())
    return np.sort(np.repeat(steps, counts) + 0.1 * rng.random(counts.sum()))


@pytest.mark.parametrize("kind", ["steady", "a wave", "bursts"])
def test_a_tenth_of_the_traffic_asks_for_about_the_servers_that_all_of_it_does(columns_file, kind):
    rng = np.random.default_rng(0)
    times = traffic(kind, rng)
    service, is_kept = rng.lognormal(-2, 0.8, len(times)), rng.random(len(times)) < 0.1
    question = {"servers": "1..100", "targets": "wait_p99 <= 100ms"}
    whole = qplan.replay(columns_file(time=times, service=service), **question)
    sample = qplan.replay(
        columns_file(time=times[is_kept], service=service[is_kept]), sampled="10%", **question
    )
    assert sample.optimum["servers"] == pytest.approx(whole.optimum["servers"], rel=0.1)
    assert (whole.status, sample.status) == ("ok", "undecided")
    assert "no bursts that its sample misses" in sample.summary[0]


def test_a_sample_can_miss_a_target_but_never_meet_one(log_file):
    path = log_file(otlp(traceState="ot=th:c"))
    verdicts = [
        qplan.replay(path, servers=9, targets=f"sojourn_p99 <= {limit}").status for limit in ("1s", "1ms")
    ]
    assert verdicts == ["undecided", "missed"]


def test_a_schedule_for_a_sample_is_not_shown_to_meet_its_targets(log_file):
    arrivals = {"type": "log", "path": str(log_file(otlp(traceState="ot=th:c")))}
    scenario = {"model": "queue", "arrivals": arrivals, "service": {"type": "log"}}
    plan = qplan.schedule({**scenario, "step": "100s", "horizon": "200s", "targets": ["wait_mean <= 1s"]})
    assert (plan.status, plan.schedule["values"]) == ("undecided", [1, 1])
    assert "no bursts that its sample misses" in plan.summary[0]
