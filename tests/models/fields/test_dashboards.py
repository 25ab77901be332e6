"""Durations through a histogram's buckets, or through percentiles."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from scipy.integrate import quad

import qplan
from qplan.core.errors import QplanError
from qplan.core.fields.spec import Context
from qplan.models.fields.durations import read_duration
from tests.scenarios import poisson, queue

HISTOGRAM = {"type": "histogram", "buckets": {"0.5s": 10, "1s": 10, "2s": 80, "8s": 100, "+Inf": 100}}
PERCENTILES = {"type": "percentiles", "p50": 1, "p90": 2, "p99": 9, "p99.9": 12}
SCRAPED = """# TYPE request_seconds histogram
request_seconds_bucket{route="/a",le="0.5"} 4
request_seconds_bucket{route="/a",le="2"} 10
request_seconds_bucket{route="/a",le="+Inf"} 10
request_seconds_bucket{route="/b",le="0.5"} 1
request_seconds_bucket{route="/b",le="2"} 10
request_seconds_bucket{route="/b",le="+Inf"} 10
request_seconds_count 20
"""


def law_of(spec):
    return read_duration(spec, Context())


def test_a_histogram_is_uniform_within_each_bucket():
    assert law_of(HISTOGRAM).mean == pytest.approx(0.1 * 0.25 + 0.7 * 1.5 + 0.2 * 5)
    assert law_of(HISTOGRAM).survival(np.array([0.75, 1.5, 9])) == pytest.approx([0.9, 0.55, 0])


def test_percentiles_are_kept():
    assert law_of(PERCENTILES).survival(np.array([1, 2, 9, 12])) == pytest.approx([0.5, 0.1, 0.01, 0.001])


@pytest.mark.parametrize("spec", [HISTOGRAM, PERCENTILES], ids=lambda spec: spec["type"])
class TestLaw:
    def test_moments_and_transforms_are_integrals_of_the_survival(self, spec):
        law = law_of(spec)

        def integral(weight):
            def integrand(time):
                return weight(time) * law.survival(np.array([time]))[0]

            return quad(integrand, 0, 150, complex_func=True, points=[0.5, 1, 2, 8, 9, 20], limit=2000)[0]

        assert law.mean == pytest.approx(integral(lambda t: 1), rel=1e-8)
        assert law.moment(2) == pytest.approx(integral(lambda t: 2 * t), rel=1e-8)
        for s in (0.3 + 2j, 0.05 - 9j, 40):
            tail = law.transforms(np.array([s + 0j])).tail[0]
            assert tail == pytest.approx(integral(lambda t, s=s: np.exp(-s * t)), abs=1e-8)

    def test_the_solver_and_the_simulator_agree(self, spec):
        scenario = queue(arrivals=poisson(0.3), service=spec, servers=1)
        result = qplan.simulate(scenario, compare=True, metrics=["wait_mean", "sojourn_p90", "sojourn_p99"])
        for name, error in result.errors.items():
            exact = result.details["comparison"][name].exact
            assert result.metrics[name] == pytest.approx(exact, abs=2 * error + 1e-9), name

    def test_it_warns_of_waiting_unless_measured_at_low_load(self, spec):
        for low_load in (False, True):
            result = qplan.solve(
                queue(arrivals=poisson(0.3), service={**spec, "low_load": low_load}, servers=1)
            )
            assert ("includes-waiting" in [each.code for each in result.warnings]) != low_load


def test_the_series_of_a_page_are_summed(scenario_file):
    law = law_of({"type": "histogram", "path": str(scenario_file(SCRAPED))})
    assert law.mean == pytest.approx(0.25 * 0.25 + 0.75 * 1.25)


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        ({"type": "histogram", "buckets": {1: 5, 2: 3}}, "cumulative"),
        ({"type": "histogram", "buckets": {1: 5, "+Inf": 6}}, "add `max:`"),
        ({"type": "histogram", "buckets": {1: 0}}, "need counts"),
        ({"type": "percentiles", "p50": 1}, "2 to 20"),
        ({"type": "percentiles", "p50": 1, "p90": 3, "p99": 2}, "longer"),
    ],
)
def test_what_is_no_law_is_refused(spec, said):
    with pytest.raises(QplanError, match=said):
        law_of(spec)


@settings(deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(SCRAPED.replace('"', " ").split()), st.sampled_from(["", "0", "-1", "NaN", "1e999", "x"])
)
def test_any_scrape_gives_a_law_or_a_clear_error(scenario_file, old, new):
    with suppress(QplanError):
        assert (
            0 < law_of({"type": "histogram", "path": str(scenario_file(SCRAPED.replace(old, new)))}).mean < 9
        )
