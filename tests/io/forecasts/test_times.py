"""When each row of a forecast is."""

from datetime import datetime, time

import pytest

from qplan.core.errors import InputError
from tests.packing import workbook

MORNING = ["08:00", "08:30", "09:00"]
HOURS = ["08:00", "09:00", "10:00"]


def table(times, header="When"):
    return f"{header},count\n" + "".join(f"{each},{7 + row % 2}\n" for row, each in enumerate(times))


def on(day, times):
    return [f"{day} {each}" for each in times]


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (MORNING, MORNING),
        (["23:00", "23:30", "00:00"], ["23:00", "23:30", "day 2 00:00"]),
        (["11:30 AM", "12:00 PM", "12:30 p.m."], ["11:30", "12:00", "12:30"]),
        (["08:00-08:30", "08:30-09:00", "09:00 - 09:30"], MORNING),
        (on("Fri", ["08:00-08:30", "08:30-09:00", "09:00-09:30"]), on("Fri", MORNING)),
        (["0800", "0830", "0900"], MORNING),
        (["1630", "1700", "1730"], ["16:30", "17:00", "17:30"]),
        (["830", "900", "930"], ["08:30", "09:00", "09:30"]),
        (["2330", "0", "30", "100"], ["23:30", "day 2 00:00", "day 2 00:30", "day 2 01:00"]),
        (["8.00", "8.30", "9.00"], MORNING),
        (["0.333333", "0.354167", "0.375"], MORNING),
        (["0.3333", "0.3542", "0.375"], MORNING),
        (["45730.3333333333", "45730.3541666667", "45730.375"], on("2025-03-14", MORNING)),
        (["202503140800", "202503140830", "202503140900"], on("2025-03-14", MORNING)),
        (["1710403200000", "1710405000000", "1710406800000"], on("2024-03-14", MORNING)),
        (on("14/03/2025", MORNING), on("2025-03-14", MORNING)),
        (on("01/02/2025", MORNING), on("01/02/2025", MORNING)),
        (on("14 Aug", MORNING), on("14 Aug", MORNING)),
        (on("Tuesday", MORNING), on("Tue", MORNING)),
        (["Sun 23:30", "Mon 00:00"], ["Sun 23:30", "Mon 00:00"]),
        (["01/02/2024 23:30", "01/03/2024 00:00"], ["2024-01-02 23:30", "2024-01-03 00:00"]),
        (["2024-03-14 23:30:00", "2024-03-15"], ["2024-03-14 23:30", "2024-03-15 00:00"]),
        (["2024-03-31T01:30:00+01:00", "2024-03-31T03:00:00+02:00"], on("2024-03-31", ["01:30", "03:00"])),
        (["2024-03-14 08:00:00-05:00", "2024-03-14 08:30:00-05:00"], on("2024-03-14", MORNING[:2])),
        (["0", "30min", "1h"], [0, 1800, 3600]),
    ],
)
def test_half_hours(read, times, labels):
    forecast = read(table(times))
    assert (forecast.length, list(forecast.counts), forecast.warnings) == (1800, labels, {})


@pytest.mark.parametrize(
    ("header", "times", "fields", "length", "labels"),
    [
        ("Hour", [8, 9, 10], {}, 3600, HOURS),
        ("hour_of_day", [8, 8.5, 9], {}, 1800, MORNING),
        ("Hour", [800, 900, 1000], {}, 3600, HOURS),
        ("Hour ending", [9, 10, 11], {}, 3600, HOURS),
        ("IntervalEnd", ["08:30", "09:00", "09:30"], {}, 1800, MORNING),
        ("Hour", [23, 24, 25], {}, 3600, [0, 3600, 7200]),
        ("Minute", [0, 30, 60], {}, 1800, [0, 1800, 3600]),
        ("t (s)", [800, 900, 1000], {}, 100, [0, 100, 200]),
        ("Time", [8, 9, 10], {"interval": "1h"}, 3600, HOURS),
        ("Time", [0, 100, 200], {"interval": "1h"}, 3600, ["00:00", "01:00", "02:00"]),
        ("Time", [0, 100, 200], {"interval": "100s"}, 100, [0, 100, 200]),
        ("Time", [480, 510, 540], {"interval": "30min"}, 1800, [0, 1800, 3600]),
        ("Half hour", [1, 2, 3], {"interval": "30min"}, 1800, [0, 1800, 3600]),
        ("Time", ["08:30", "09:00", "09:30"], {"stamp": "end"}, 1800, MORNING),
        ("Date", ["2025-03-13", "2025-03-14"], {}, 86400, ["2025-03-13 00:00", "2025-03-14 00:00"]),
        ("Date", [45729, 45730], {}, 86400, ["2025-03-13 00:00", "2025-03-14 00:00"]),
        ("Date", [20250313, 20250314], {}, 86400, ["2025-03-13 00:00", "2025-03-14 00:00"]),
        ("Day", ["Mon", "Tue"], {}, 86400, ["Mon 00:00", "Tue 00:00"]),
    ],
)
def test_a_name_or_a_field_settles_the_reading(read, header, times, fields, length, labels):
    forecast = read(table(times, header), **fields)
    assert (forecast.length, list(forecast.counts), forecast.warnings) == (length, labels, {})


@pytest.mark.parametrize(
    ("header", "times", "length", "first", "said"),
    [
        ("Time", [800, 900, 1000], 3600, "08:00", "times of day, 60 min apart"),
        ("Time", range(0, 2400, 100), 3600, "00:00", "times of day"),
        ("Time", [0, 30, 60], 30, 0, "times from the start, 30 s apart"),
        ("Hour", range(1, 25), 3600, "00:00", "the ends of the intervals"),
        ("Time", on("2025-03-14", ["08:00:00", "09:00:00"]), 3600, "2025-03-14 08:00", "`stamp: end`"),
    ],
)
def test_a_likely_reading_is_stated(read, header, times, length, first, said):
    forecast = read(table(times, header))
    assert (forecast.length, next(iter(forecast.counts))) == (length, first)
    assert said in " ".join(forecast.warnings.values())


def test_hours_are_hours_in_any_time_unit(read):
    forecast = read(table(range(24), "Hour"), time_unit="min")
    assert (forecast.length, list(forecast.counts)[-1], forecast.warnings) == (60, "23:00", {})


@pytest.mark.parametrize(
    "times",
    [[8, 9, 10], range(24), range(1, 49), [8, 8.5, 9], [0, 100, 200], [480, 510, 540], [0.333, 0.354, 0.375]],
    ids=str,
)
def test_plain_numbers_with_two_readings_are_refused(read, times):
    with pytest.raises(InputError, match=r"(?s)several readings.*`interval`"):
        read(table(times, "Interval"))


@pytest.mark.parametrize(
    ("times", "fields", "words"),
    [
        (["01/01/2025", "01/02/2025", "01/03/2025"], {}, "a day apart, or a month"),
        (["08:00-08:30", "08:30-09:00"], {"stamp": "end"}, "both ends"),
        ([8, 10, 12], {"interval": "7min"}, "not 7 min apart in any unit"),
        (["08:00"], {}, "one row"),
    ],
)
def test_what_cannot_be_settled_is_refused(read, times, fields, words):
    with pytest.raises(InputError, match=words):
        read(table(times), **fields)


@pytest.mark.parametrize(
    ("rows", "line", "words"),
    [
        ("08:00,1\n08:30,1\n09:30,1\n10:00,1\n", 4, "an interval is missing"),
        ("0800,1\n0830,1\n0930,1\n1000,1\n", 4, "an interval is missing"),
        ("08:00,1\n08:30,1\n09:00,1\n09:45,1\n", 5, "not equally long"),
        ("08:00,1\n09:00,1\n08:30,1\n", 4, "not later than"),
        ("08:00,1\n08:30,-1\n", 3, "at least 0"),
        ("08:00,1\n08:30,\n", 3, "Calls"),
        ("08:00,1\nlunch,1\n", 3, "not a time"),
        ("800,1\n15min,1\n", 2, "has no unit"),
        ("2025-03-14 08:00,1\n08:30,1\n", 3, "names a day"),
    ],
)
def test_a_fault_names_its_line(read, tmp_path, rows, line, words):
    with pytest.raises(InputError, match=words) as caught:
        read("When,Calls\n" + rows, count="Calls")
    assert (caught.value.faults[0].file, caught.value.faults[0].line) == (str(tmp_path / "day.csv"), line)


TWO_DAYS = {"2025-03-13 08:00": 1, "2025-03-13 09:00": 2, "2025-03-14 08:00": 3, "2025-03-14 09:00": 4}


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Start", list(TWO_DAYS)),
        ("Date,Time", [label.replace(" ", ",") for label in TWO_DAYS]),
        ("Date,Hour", ["13/03/2025,8", "13/03/2025,9", "14/03/2025,8", "14/03/2025,9"]),
        ("Hour,Date", ["8,45729", "9,45729", "8,45730", "9,45730"]),
        ("Date,Interval", ["2025-03-13,0800", ",0900", "2025-03-14,0800", ",0900"]),
        ("Day,Date,Hour", ["Thu,3/13/25,8", "Thu,3/13/25,9", "Fri,3/14/25,8", "Fri,3/14/25,9"]),
    ],
)
def test_nights_may_be_left_out(read, header, rows):
    text = f"{header},Calls\n" + "".join(f"{row},{count}\n" for count, row in enumerate(rows, start=1))
    forecast = read(text, count="Calls")
    assert (forecast.intervals, forecast.counts, forecast.warnings) == (26, TWO_DAYS, {})


@pytest.mark.parametrize("named", ["Date", "Slot", ["Date", "Slot"], ["Slot", "Date"]], ids=str)
def test_a_workbook_has_dates_beside_times(read, named):
    rows = [[datetime(2025, 3, day), time(hour), 2 * day + hour - 33] for day in (13, 14) for hour in (8, 9)]
    content = workbook({"Calls": [["Date", "Slot", "Calls"], *rows]})
    assert read(content, "days.xlsx", time=named, count="Calls").counts == TWO_DAYS


def test_hours_from_1_to_24_end_on_their_own_day(read):
    rows = [f"2025-03-{day},{hour}" for day in (13, 14) for hour in range(1, 25)]
    labels = list(read(table(rows, "Date,Hour")).counts)
    assert (len(labels), labels[0], labels[-1]) == (48, "2025-03-13 00:00", "2025-03-14 23:00")


def test_a_night_is_an_hour_shorter_when_the_clocks_go_forward(read):
    times = [f"2025-03-{day}T{hour}:00+0{day - 28}:00" for day in (29, 30) for hour in HOURS]
    forecast = read(table(times))
    assert (forecast.intervals, list(forecast.counts)) == (
        26,
        on("2025-03-29", HOURS) + on("2025-03-30", HOURS),
    )


def test_a_weekend_may_be_left_out(read):
    times = on("2025-03-14", HOURS) + on("2025-03-17", HOURS)
    forecast = read(table(times))
    assert (forecast.intervals, list(forecast.counts)) == (75, times)
    assert "2025-03-15 and 2025-03-16" in forecast.warnings["closed"]


@pytest.mark.parametrize(
    "times",
    [
        on("2025-03-11", HOURS) + on("2025-03-13", HOURS),
        on("2025-03-11", HOURS[:2]) + on("2025-03-12", HOURS),
        on("2025-03-11", HOURS) + on("2025-03-12", HOURS[1:]),
        on("2025-03-11", [*HOURS, "20:00", "21:00"]),
        on("2025-03-11", ["22:00", "23:00"]) + on("2025-03-12", ["01:00", "02:00"]),
        on("2025-03-14", HOURS) + on("2025-03-15", HOURS[:1]) + on("2025-03-17", HOURS),
    ],
    ids=["a weekday", "an evening", "a morning", "an afternoon", "midnight", "part of a Saturday"],
)
def test_any_other_gap_may_be_lost_data(read, times):
    with pytest.raises(InputError, match="an interval is missing"):
        read(table(times))
