import math

import pytest
from hypothesis import given, strategies as st

from qplan.core.errors import InputError
from qplan.core.fields.display import show
from qplan.core.fields.quantities import parse_number, parse_quantity, parse_rate, parse_time, parse_whole
from qplan.core.result import Unit
from tests.fuzzing import near_misses


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "125ms": 0.125,
        "3 min": 180,
        "5m": 300,
        "1.5 hours": 5400,
        "1h30m": 5400,
        "1h 30 min": 5400,
        "0:03:00": 180,
        "500us": 5e-4,
        "500µs": 5e-4,
        "1e-3": 1e-3,
        "0,5": 0.5,
        "0,5 s": 0.5,
        "1/30": 1 / 30,
        "1/4 h": 900,
        "2 Days": 172800,
        "010": 10,
        "1e3ms": 1,
    }.items(),
)
def test_times(text, seconds):
    assert parse_time(text) == pytest.approx(seconds, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "per_second"),
    {
        "60/min": 1,
        "100 per 30min": 1 / 18,
        "2/s": 2,
        "60 per minute": 1,
        "900/15min": 1,
        "1/3": 1 / 3,
        "5 rps": 5,
        "120 calls per hour": 1 / 30,
        "3 req/s": 3,
        "1.20K req/s": 1200,
        "5k/s": 5000,
        "1.5M ops/m": 25_000,
        "1.2 Mil/min": 20_000,
        "3.6 million per hour": 1000,
        "1.2 Kreq/s": 1200,
        "2K reqps": 2000,
        "90 req/m": 1.5,
        "7 c/s": 7,
        "7 rd/s": 7,
        "-0.6/min": -0.01,
        "44.34 per 30 min": 44.34 / 1800,
        "1 200 / h": 1 / 3,
    }.items(),
)
def test_rates(text, per_second):
    assert parse_rate(text) == pytest.approx(per_second, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1%": 0.01,
        "99.9 %": 0.999,
        "1e-2": 0.01,
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "0,125": 0.125,
        "1,000,000": 1e6,
    }.items(),
)
def test_numbers(text, value):
    assert parse_number(text) == value


def test_a_plain_number_is_in_the_time_unit():
    assert (parse_time("90s", "min"), parse_time("2", "min"), parse_rate("1/s", "min")) == (1.5, 2, 60)


@pytest.mark.parametrize(
    ("parse", "text", "said"),
    [
        (parse_number, "1,000", "two readings"),
        (parse_whole, "1.000", "two readings"),
        (parse_time, "1,500ms", "two readings"),
        (parse_time, "1:30", "1:30"),
        (parse_time, "5/s", "a rate"),
        (parse_rate, "5ms", "a time"),
        (parse_rate, "5 KiB/s", "not a rate"),
        (parse_rate, "500 mreq/s", "not a rate"),
        (parse_rate, "1.2 mil/s", "not a rate"),
        (parse_rate, "1K K/s", "not a rate"),
        (parse_rate, "5M", "not a rate"),
        (parse_time, "1h-30m", "not a time"),
        (parse_number, ".nan", "not a number"),
        (parse_number, "1e999", "too large"),
        (parse_number, "1/0", "zero"),
        (parse_number, True, "expected"),
        (parse_whole, "4.5", "whole"),
    ],
)
def test_what_has_no_single_reading_is_refused(parse, text, said):
    with pytest.raises(InputError, match=said):
        parse(text)


@given(near_misses(), st.sampled_from(Unit), st.sampled_from(["s", "h", "slot"]))
def test_any_text_gives_a_finite_number_or_a_clear_error(text, unit, time_unit):
    try:
        assert math.isfinite(parse_quantity(text, unit, time_unit))
        assert isinstance(parse_whole(text), int)
    except InputError as error:
        assert error.faults[0].message


@given(st.floats(1e-12, 1e12), st.sampled_from(Unit), st.sampled_from(["ms", "s", "h"]))
def test_what_is_shown_reads_back(value, unit, time_unit):
    assert parse_quantity(show(value, unit, time_unit), unit, time_unit) == pytest.approx(value, rel=6e-4)


def test_nearly_all_is_not_shown_as_all():
    assert show(0.999999, Unit.SHARE) == "99.9999%"


def test_weeks_and_years_are_times_and_rates():
    assert (parse_time("2 weeks", "d"), parse_time("1 year", "d"), parse_rate("7/week", "d")) == (
        14,
        365.25,
        1,
    )
