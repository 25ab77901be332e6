"""A histogram from a `/metrics` page, from the answer to a query, or from a table."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import qplan
from qplan.core.errors import InputError, QplanError
from qplan.core.fields.spec import Context
from qplan.models.fields.durations import read_duration
from tests.scenarios import poisson, queue

MEAN = 0.25 * 0.25 + 0.75 * 1.25  # of 5 values up to 0.5, and 15 more up to 2


def page(line, bounds=("0.5", "2.0", "+Inf")):
    pairs = zip(bounds, (5, 20, 20), strict=True)
    return "".join(line.replace("LE", bound).replace("N", str(count)) + "\n" for bound, count in pairs)


def instant(labels):
    pairs = (("+Inf", "20"), ("0.5", "5"), ("2", "20"))
    result = [{"metric": {**labels, "le": bound}, "value": [1741939200, count]} for bound, count in pairs]
    return json.dumps({"status": "success", "data": {"resultType": "vector", "result": result}})


@pytest.fixture
def read(scenario_file):
    """The law's mean, and the codes of the warnings."""

    def run(text, **fields):
        context, path = Context(), str(scenario_file(text, "metrics.txt"))
        law = read_duration({"type": "histogram", "path": path, "low_load": True, **fields}, context)
        return pytest.approx(law.mean), [notice.code for notice in context.notices]

    return run


@pytest.mark.parametrize(
    "text",
    [
        page('t_seconds_bucket{le="LE"} N 1741939200000'),
        page('t_seconds_bucket{le="LE"} N # {trace_id="f3"} 0.4 1741939200.5') + "# EOF\n",
        page('t_seconds_bucket{le="LE",} N.0 1741939200.5 # {le="9"} 7'),
        page('t_seconds_bucket { role="9", le = "LE" } N'),
        page(r't_seconds_bucket{le="LE",route="/a,le=\"7\"} 3 #"} N'),
        page('{"http.server.duration_seconds_bucket", "http.route"="/", le="LE"} N'),
        page('t_seconds_bucket{pod="a",le="LE"} N')
        + page('t_seconds_bucket{pod="b",le="LE"} N', (".5", "2", "Inf")),
        '# UNIT "my.time" seconds\n' + page('{"my.time_bucket",le="LE"} N'),
        "# HELP t Time to answer, in milliseconds.\n" + page('t_bucket{le="LE"} N', ("500", "2e+03", "+Inf")),
        page('envoy_cluster_upstream_rq_time_bucket{le="LE"} N', ("500", "2000", "+Inf")),
        page('envoy_http_downstream_rq_time_bucket{le="LE"} N', ("500", "2000", "+Inf")),
        page('envoy_cluster_upstream_commands_upstream_rq_time_bucket{le="LE"} N', ("5e5", "2e6", "+Inf")),
        instant({"__name__": "t_seconds_bucket"}),
        "bound_ms;n\n500;5\n2000;20\n",
        "count,bound_ms\n5,500\n20,2000\n",
        "route,le,count\n/,500ms,5\n/,2s,20\n",
    ],
)
def test_the_same_histogram(read, text):
    assert read(text) == (MEAN, [])


@pytest.mark.parametrize("text", [page('latency_bucket{le="LE"} N'), "le,count\n0.5,5\n2,20\n", instant({})])
def test_small_bounds_without_a_unit_are_seconds_with_a_warning(read, text):
    assert read(text) == (MEAN, ["plain-number"])
    assert read(text, unit="ms") == (MEAN / 1000, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (page('latency_bucket{le="LE"} N', ("50", "100", "+Inf")), "unit: ms"),
        ("le,count\n50,5\n100,20\n", "unit: ms"),
        ("bound,count\n50,5\n100,20\n", "unit: ms"),
        ('t_seconds_bucket{le="1"} 5\nt_seconds_count 6\n', "past the last bound"),
        ('t_seconds_bucket{le="1"} 5\nt_seconds_bucket{le="2" 6\n', "cannot be read"),
        (page('t_seconds_bucket{le="LE"} N') + 't_seconds_bucket{pod="b",le="1"} 5\n', "different bounds"),
        (page('a_seconds_bucket{le="LE"} N') + page('b_seconds_bucket{le="LE"} N'), "set `metric`"),
        ('t_seconds{quantile="0.5"} 0.2\n', "percentiles"),
        ('t_seconds_bucket{le="0"} 5\nt_seconds_bucket{le="+Inf"} 5\n', "above a bound of zero"),
        (json.dumps([{"metric": {"le": "1"}, "values": [[1741939200, "5"]]}]), "instant query"),
    ],
)
def test_what_would_mislead_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


WITH_ZEROS = {"type": "histogram", "buckets": {0: 20, 1: 60, 3: 100}, "low_load": True}


def test_values_up_to_a_bound_of_zero_take_no_time():
    law = read_duration(WITH_ZEROS, Context())
    assert (law.mean, law.minimum) == (pytest.approx(0.4 * 0.5 + 0.4 * 2), 0)
    assert law.survival(np.array([0, 0.5, 2])) == pytest.approx([0.8, 0.6, 0.2])
    assert np.mean(law.sample(np.random.default_rng(0), 20_000) == 0) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("servers", [1, "unlimited"])
def test_the_solver_and_the_simulator_agree_on_them(servers):
    scenario = queue(arrivals=poisson(0.5), service=WITH_ZEROS, servers=servers)
    result = qplan.simulate(scenario, compare=True, metrics=["sojourn_mean", "sojourn_p50", "sojourn_p99"])
    for name in ("sojourn_mean", "sojourn_p50", "sojourn_p99"):
        exact = result.details["comparison"][name].exact
        assert result.metrics[name] == pytest.approx(exact, abs=2 * result.errors[name]), name


PIECES = [
    *'{}",= #\\\n',
    "t_seconds_bucket",
    "t_seconds_count",
    'le="1"',
    'le="0"',
    'le="+Inf"',
    "5",
    "NaN",
    "# UNIT ",
]


@settings(suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=14).map("".join), st.integers(0, 90))
def test_any_page_gives_a_law_or_a_clear_error(scenario_file, noise, place):
    text = page('t_seconds_bucket{le="LE"} N')
    path = scenario_file((text[:place] + noise + text[place:]).encode("utf-8", "replace"))
    with suppress(QplanError):
        assert 0 < read_duration({"type": "histogram", "path": str(path)}, Context()).mean < np.inf
