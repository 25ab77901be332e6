"""Any file gives a forecast that makes sense, or one of qplan's own errors."""

import json
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from hypothesis import HealthCheck, given, settings, strategies as st

from qplan.core.errors import InputError, QplanError
from qplan.core.fields.quantities import in_full, parse_rate
from qplan.core.fields.spec import Context
from qplan.models.fields.forecasts import ForecastSpec
from tests.fuzzing import near_misses

fuzz = settings(suppress_health_check=list(HealthCheck))

TIMES = """0 1 8 9 24 0800 830 900 2400 0.375 0.5 45730 45730.5 1741939200 1e18 1e308 -1 20250314 08:00 08:30
    24:00 9am 08:00-08:30 30min Mon Fri 2025-03-14 0001-01-01 9999-12-31 01/02/25 02/02/25 13/01/25 01/13/25
    2025-03-14T08:00+01:00 2025-03-15T08:00Z 9999-12-31T24:00 29Feb 1Mar""".split()  # noqa: SIM905
AMOUNTS = ["0", "5", "50000", "1.2K", "1.2K req/s", "closed", "", "NaN", "1e30", "5:20", "05:20:00"]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "interval": st.sampled_from(["1s", "30min", "1h", "1d", "1e-9", "1e20"]),
        "stamp": st.sampled_from(["start", "end"]),
        "counter": st.booleans(),
        "service_mean": st.just("Tue"),
    },
)


def check(path, fields):
    with suppress(QplanError):
        arrivals = ForecastSpec.make({"path": str(path), **fields}, Context())
        forecast = arrivals.forecast
        assert 0 < arrivals.rate < np.inf
        assert 0 < forecast.period < np.inf
        assert (forecast.factors >= 0).all()
        assert forecast.clock is None or ":" in forecast.clock.label(forecast.times[-1])


@fuzz
@given(
    st.sampled_from(["Time", "Hour", "Day", "t (s)"]),
    st.lists(st.sampled_from(TIMES) | near_misses(*TIMES), min_size=1, max_size=3),
    st.sampled_from(["", *TIMES]),
    st.lists(st.sampled_from(AMOUNTS), min_size=3, max_size=3),
    st.sampled_from([{"count": "Mon"}, {"rate": "Mon"}, {"count": ["Mon", "Tue"]}]),
    OPTIONS,
)
def test_any_table(scenario_file, header, times, day, amounts, columns, options):
    rows = [f"{time};{day};{amount};{amounts[0]}" for time, amount in zip(times, amounts, strict=False)]
    check(scenario_file("\n".join([f"{header};Date;Mon;Tue", *rows]), "day.csv"), columns | options)


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["1", "NaN", "error", "x_total"]),
    lambda parts: (
        st.lists(parts, max_size=3)
        | st.dictionaries(
            st.sampled_from(["metric", "values", "value", "result", "__name__"]), parts, max_size=3
        )
    ),
    max_leaves=8,
)
POINTS = st.lists(
    st.tuples(st.sampled_from([0, 1741939200, 1741939260, 1741939320]), st.sampled_from(AMOUNTS))
)
SERIES = st.fixed_dictionaries({"metric": st.just({"__name__": "x_total"}) | JSON, "values": POINTS | JSON})


@fuzz
@given(st.lists(SERIES, max_size=2) | JSON, JSON, OPTIONS)
def test_any_answer(scenario_file, result, warnings, options):
    check(scenario_file(json.dumps({"data": {"result": result}, "warnings": warnings}), "q.json"), options)


@given(near_misses("K", "M", " Mil", " req/s", "ops", "/m"))
def test_any_rate(text):
    with suppress(InputError):
        assert parse_rate(text) == parse_rate(in_full(text)) < np.inf


SPELLINGS = [
    lambda moment: f"{moment:%Y-%m-%d %H:%M}",
    lambda moment: f"{moment:%d %b %Y %I:%M %p}",
    lambda moment: f"{moment:%Y%m%d%H%M}",
    lambda moment: f"{moment:%d.%m.%Y};{moment:%H%M}",
    lambda moment: f"{moment:%Y-%m-%d};{100 * moment.hour + moment.minute}",
    lambda moment: f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.6f}",
    lambda moment: f"{moment:%Y-%m-%d};{(moment.hour + moment.minute / 60) / 24:.6f}",
]


@fuzz
@given(
    st.dates(datetime(2020, 1, 1).date(), datetime(2035, 1, 1).date()),
    st.integers(1, 12),
    st.sampled_from([15, 30, 60]),
    st.integers(5, 8),
    st.integers(1, 3),
    st.sampled_from(SPELLINGS),
)
def test_days_come_back_however_they_are_spelt(read, first, opening, minutes, rows, days, spell):
    start = datetime(first.year, first.month, first.day, opening)
    moments = [start + timedelta(day, minutes=minutes * row) for day in range(days) for row in range(rows)]
    counts = {f"{moment:%Y-%m-%d %H:%M}": 1 + place % 3 for place, moment in enumerate(moments)}
    header = "Date;At;count" if ";" in spell(start) else "At;count"
    lines = [f"{spell(moment)};{count}" for moment, count in zip(moments, counts.values(), strict=True)]
    assert read("\n".join([header, *lines])).counts == counts
