"""A forecast from Prometheus' answer to a range query."""

import json

import pytest

from qplan.core.errors import InputError

EIGHT = 1741939200  # 2025-03-14 08:00 UTC
COUNTER = {"__name__": "http_requests_total", "job": "api"}


def series(values, labels=None):
    points = [[EIGHT + 60 * step, str(value)] for step, value in enumerate(values) if value is not None]
    return {"metric": labels or {}, "values": points}


def answer(*results, **more):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": results}, **more})


def by_minute(forecast):
    return {label.removeprefix("2025-03-14 "): count for label, count in forecast.counts.items()}


@pytest.mark.parametrize("text", [answer(series([1, 10, 2])), json.dumps([series([1, 10, 2])])])
def test_a_rate_is_of_the_interval_before_its_time(read, text):
    forecast = read(text, time_unit="min")
    assert by_minute(forecast) == {"07:59": 60, "08:00": 600, "08:01": 120}
    assert "rates per second" in forecast.warnings["plain-number"]


@pytest.mark.parametrize(
    ("fields", "counts"),
    [
        ({"rate_unit": "/s"}, {"07:59": 600, "08:00": 300}),
        ({"rate": "value", "stamp": "start"}, {"08:00": 600, "08:01": 300}),
        ({"count": "value"}, {"07:59": 10, "08:00": 5}),
        ({"rate_unit": "per 5min"}, {"07:59": 2, "08:00": 1}),
    ],
)
def test_the_scenario_says_what_the_values_are(read, fields, counts):
    forecast = read(answer(series([10, 5])), **fields)
    assert (by_minute(forecast), forecast.warnings) == (counts, {})


@pytest.mark.parametrize(
    ("labels", "fields"), [(COUNTER, {}), (COUNTER, {"rate": "api"}), ({}, {"counter": True})]
)
def test_a_counter_gives_its_increases(read, labels, fields):
    forecast = read(answer(series([5000, 5600, 5600, 5900], labels)), **fields)
    assert (forecast.intervals, by_minute(forecast)) == (3, {"08:00": 600, "08:02": 300})
    assert list(forecast.warnings) == ["counter"]


def test_after_a_reset_the_count_starts_again(read):
    forecast = read(answer(series([5000, 5600, 200, 800], COUNTER)))
    assert by_minute(forecast) == {"08:00": 600, "08:01": 200, "08:02": 600}
    assert "from 2025-03-14 08:01" in forecast.warnings["counter-reset"]


def test_a_recorded_rate_is_no_counter(read):
    labels = {"__name__": "job:http_requests_total:rate5m"}
    assert by_minute(read(answer(series([1, 2, 3], labels)))) == {"07:59": 60, "08:00": 120, "08:01": 180}


def test_one_of_several_series_is_named_by_its_labels(read):
    text = answer(
        series([1, 2], {"job": "api", "zone": "a"}), series([None, 4, 3], {"job": "db", "zone": "a"})
    )
    for name in ("db", "db a"):
        assert by_minute(read(text, rate=name)) == {"08:00": 240, "08:01": 180}
    for fields in ({}, {"rate": "a"}):
        with pytest.raises(InputError, match="2 series: api a, db a"):
            read(text, **fields)


def test_another_series_may_have_the_service_times(read):
    text = answer(series([1, 2], {"of": "hits"}), series([0.5, 0.25], {"of": "time"}))
    assert read(text, rate="hits", service_mean="time", service_unit="s").service_means == [0.5, 0.25]


@pytest.mark.parametrize("key", ["warnings", "infos"])
def test_what_prometheus_remarks_is_passed_on(read, key):
    forecast = read(answer(series([1, 2]), **{key: ["a store did not answer"]}), rate="value")
    assert "a store did not answer" in forecast.warnings["prometheus"]


@pytest.mark.parametrize(
    ("text", "fields", "words"),
    [
        (answer(series([0, 600, 1200, 1800])), {}, "counter: true"),
        (answer(series([3, 5, 9, 9, 12, 20, 21], {"job": "api"})), {"rate": "api"}, "counter: true"),
        (answer(series([50000, 50600, 200, 800])), {}, "counter: true"),
        (answer(series([90000, 90600, 40000, 40600])), {"counter": True}, "not how one counter is reset"),
        (answer(series([1, 2], COUNTER)), {"stamp": "start"}, "leave `stamp` out"),
        (answer(series([1, "NaN", 2])), {}, "NaN at 2025-03-14 08:01:00 UTC"),
        (answer(series([1, 2, None, 2, 1])), {}, "steps missing between 2025-03-14 08:01"),
        (answer(series([1, 2])), {"rate": "db"}, "no series 'db'"),
        (answer(series([1, 2])), {"rate": ["a", "b"]}, "sum"),
        (answer(), {}, "no values"),
        (answer({"metric": {}, "value": [EIGHT, "1"]}), {}, "instant query"),
        (answer({"metric": {}, "histograms": [[EIGHT, {"count": "1"}]]}), {}, "native histogram"),
        ('{"status": "error", "errorType": "timeout", "error": "query timed out"}', {}, "query timed out"),
        ('{"rows": []}', {}, "not Prometheus' answer"),
    ],
)
def test_what_would_mislead_is_refused(read, text, fields, words):
    with pytest.raises(InputError, match=words):
        read(text, **fields)
