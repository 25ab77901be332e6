"""A forecast with a day in each column."""

from datetime import datetime, time

import pytest

from qplan.core.errors import InputError
from tests.packing import workbook

WEEK = "Week 11\n\nInterval,Fri,Sat,Sun,Mon,Total\n08:00,1,,,4,5\n08:30,2,3,-,,5\nTotal,3,3,0,4,10\n"
DAYS = ["Fri", "Sat", "Sun", "Mon"]
COUNTS = {"Fri 08:00": 1, "Fri 08:30": 2, "Sat 08:30": 3, "Mon 08:00": 4}


@pytest.mark.parametrize("days", [DAYS, ["Fri", "Sat", "Mon"]], ids=str)
def test_the_horizon_ends_with_the_last_cell_that_is_filled(read, days):
    forecast = read(WEEK, count=days)
    assert (forecast.intervals, forecast.counts, forecast.warnings) == (3 * 48 + 1, COUNTS, {})


def test_one_day_of_a_grid(read):
    forecast = read(WEEK, count=["Sat"])
    assert (forecast.intervals, forecast.counts) == (2, {"Sat 08:30": 3})


@pytest.mark.parametrize("title", [[], [["Calls offered"], []]])
@pytest.mark.parametrize("corner", ["Interval", None])
def test_the_columns_may_be_dates(read, title, corner):
    header = [corner, datetime(2025, 3, 14), datetime(2025, 3, 17), "Total"]
    content = workbook({"Calls": [*title, header, [time(8), 1, 3, 4], [time(9), 2, 4, 6]]})
    forecast = read(content, "week.xlsx", count=["2025-03-14", "2025-03-17"])
    assert forecast.intervals == 74
    assert forecast.counts == {
        "2025-03-14 08:00": 1,
        "2025-03-14 09:00": 2,
        "2025-03-17 08:00": 3,
        "2025-03-17 09:00": 4,
    }


@pytest.mark.parametrize(
    ("text", "fields", "labels"),
    [
        ("Hour;Mon;Tue\n8;1;3\n9;2;4\n", {}, ["Mon 08:00", "Mon 09:00", "Tue 08:00", "Tue 09:00"]),
        (
            "At,Mon,Tue\n23:00,1,3\n00:00,2,4\n",
            {"interval": "1h"},
            ["Mon 23:00", "Tue 00:00", "Tue 23:00", "Wed 00:00"],
        ),
        (
            "At,Mon,Tue\n00:00,1,3\n01:00,2,4\n",
            {"stamp": "end"},
            ["Sun 23:00", "Mon 00:00", "Mon 23:00", "Tue 00:00"],
        ),
    ],
)
def test_the_rows_are_times_of_day(read, text, fields, labels):
    assert read(text, count=["Mon", "Tue"], **fields).counts == dict(zip(labels, [1, 2, 3, 4], strict=True))


@pytest.mark.parametrize(
    ("cell", "words"), [("#N/A", "#N/A"), ("#DIV/0!", "#DIV/0!"), ("=B2*2", "CALCULATED")]
)
def test_a_formula_that_failed_is_not_closed(read, cell, words):
    rows = [["Interval", "Mon", "Tue"], [time(8), 1, cell], [time(9), 2, 4]]
    with pytest.raises(InputError, match=f":2: .*{words}"):
        read(workbook({"Calls": rows}), "week.xlsx", count=["Mon", "Tue"])


def test_a_grid_of_rates(read):
    forecast = read(WEEK, rate=DAYS, rate_unit="per hour")
    assert forecast.counts == {label: count / 2 for label, count in COUNTS.items()}


def test_hours_without_a_row_are_closed(read):
    forecast = read("Hour,Mon,Tue\n10,1,1\n11,1,1\n13,1,5\n", count=["Mon", "Tue"])
    assert (forecast.intervals, len(forecast.counts), forecast.counts["Tue 13:00"]) == (28, 6, 5)
    assert "between '11' and '13'" in forecast.warnings["closed"]


def test_other_names_are_days_in_a_row_and_the_answer_says_so(read):
    forecast = read("Zeit,Di,Mi\n08:00,1,3\n09:00,2,4\n", count=["Di", "Mi"])
    assert forecast.counts == {"Di 08:00": 1, "Di 09:00": 2, "Mi 08:00": 3, "Mi 09:00": 4}
    assert "not added up" in forecast.warnings["days"]


def test_a_second_grid_is_matched_by_day_and_time(read, tmp_path):
    volume = [["Interval", "Mon", "Tue"], [time(8), 1, None], [time(9), 2, 4]]
    times = [
        ["AHT (min)"],
        [],
        ["Interval", "Tue", "Mon"],
        [time(7), 9, 9],
        [time(8), None, 5],
        [time(9), 7, 6],
    ]
    content = workbook({"Volume": volume, "AHT": times})
    sheets = {"path": f"{tmp_path}/week.xlsx#Volume", "service_mean": f"{tmp_path}/week.xlsx#AHT"}
    forecast = read(content, "week.xlsx", count=["Mon", "Tue"], **sheets)
    assert (forecast.service_means, forecast.warnings) == ([300, 360, 420], {})


@pytest.mark.parametrize(("named", "means"), [(["a", "b"], [5, 6, 7, 8]), ("a", [5, 6, 5, 6])])
def test_service_times_may_stand_beside_the_counts(read, named, means):
    text = "At,Mon,Tue,a (s),b (s)\n08:00,1,3,5,7\n09:00,2,4,6,8\n"
    assert read(text, count=["Mon", "Tue"], service_mean=named).service_means == means


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ("Interval,Fri,Sat,Mon\n08:00,5s,,5s\n09:00,5s,5s,\n", "no row for '08:30'"),
        ("Interval,Fri,Sat,Mon\n08:00,5s,,5s\n08:30,5s,,\n", "Sat: expected a time"),
        ("Interval,Fri,Sat\n08:00,5s,\n08:30,5s,5s\n", "no column 'Mon'"),
    ],
)
def test_a_second_grid_must_cover_the_open_hours(read, scenario_file, times, words):
    with pytest.raises(InputError, match=words):
        read(WEEK, count=DAYS, service_mean=str(scenario_file(times, "aht.csv")))


@pytest.mark.parametrize(
    ("text", "fields", "words"),
    [
        (WEEK, {}, r"count: \[Fri, Sat, Sun, Mon\]"),
        (WEEK, {"count": ["Fri", "Total"]}, "no total"),
        (WEEK, {"count": ["Fri", "Fri"]}, "each day once"),
        (WEEK, {"count": DAYS, "service_mean": "AHT"}, "neither a column"),
        ("At,14/03/2025,15/03/2025\n08:00,1,1\n09:00,1,1\n", {"count": ["2025-03-14"]}, "as the header does"),
        ("At,14 Mar,13 Mar\n08:00,1,1\n09:00,1,1\n", {"count": ["14 Mar", "13 Mar"]}, "in their order"),
        ("At,a,b\n2025-03-14 08:00,1,1\n2025-03-14 09:00,1,1\n", {"count": ["a", "b"]}, "not added up"),
        ("At,Mon,Tue\n08:00,1,1\n08:07,1,1\n", {"count": ["Mon", "Tue"]}, "fit evenly"),
    ],
)
def test_what_is_no_grid_is_refused(read, text, fields, words):
    with pytest.raises(InputError, match=words):
        read(text, **fields)
