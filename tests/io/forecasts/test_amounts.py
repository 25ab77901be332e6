"""How many arrive in each row of a forecast, and how long they take."""

import pytest

from qplan.core.errors import InputError


def minutes(header, *cells):
    return f"At,{header}\n" + "".join(f"08:{row:02d},{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cells", "fields"),
    [
        ("Calls", (1200, "closed", 60), {"count": "Calls"}),
        ("Calls", ("1.20 K", 0, 60), {"count": "Calls"}),
        ("Calls per min", (1200, 0, 60), {"count": "Calls per min"}),
        ("Requests/min", (1200, 0, 60), {}),
        ("Requests", ("1.20K req/m", "0 req/m", "60 req/m"), {}),
        ("Requests", ("20 ops/s", "0 c/s", "1 reqps"), {}),
        ("load", (20, 0, 1), {"rate_unit": "/s"}),
        ("load", (20, 0, 1), {"rate_unit": "req/s"}),
        ("load", ("1.2 K", 0, 60), {"rate_unit": "min"}),
        ("load", (6000, 0, 300), {"rate_unit": "per 5min"}),
        ("sum(rate(hits_total[5m]))", (20, 0, 1), {}),
        ("sum(increase(hits_total[5m]))", (6000, 0, 300), {}),
        ("hits", (50, 1250, 1250, 1310), {"counter": True}),
    ],
)
@pytest.mark.parametrize("time_unit", ["s", "h"])
def test_counts_and_rates(read, header, cells, fields, time_unit):
    assert read(minutes(header, *cells), time_unit=time_unit, **fields).counts == {"08:00": 1200, "08:02": 60}


@pytest.mark.parametrize(
    ("header", "cells", "fields", "words"),
    [
        ("Calls", (1, 2), {}, "counts or rates"),
        ("sum(rate(hits_total[5m])) * 60", (1, 2), {}, "counts or rates"),
        ("Calls/hour", (1, 2), {"count": "Calls/hour"}, "name it in `rate`"),
        ("Calls", (950, "1.234", "1.105"), {"count": "Calls"}, "two readings"),
        ("load", (1, 2), {"rate_unit": "often"}, "not a unit of rate"),
        ("hits_total", (0, 600, 1200), {"count": "hits_total"}, "counter: true"),
        ("Requests", (50000, 50600, 51200), {"rate": "Requests"}, "counter: true"),
        ("Requests", ("1.20 Mil", "1.21 Mil"), {"counter": True}, "unformatted"),
    ],
)
def test_doubtful_amounts_are_refused(read, header, cells, fields, words):
    with pytest.raises(InputError, match=words):
        read(minutes(header, *cells), **fields)


def test_a_load_that_rises_is_no_counter(read):
    assert sum(read(minutes("count", *range(100, 2100, 100))).counts.values()) == 21000
    assert read(minutes("count", 50000, 50600, 51200), counter=False).counts["08:02"] == 51200


def test_an_export_from_grafana_may_mark_the_ends(read):
    text = 'sep=,\n"Time","Requests"\n2025-03-14 09:00:00,950 req/s\n2025-03-14 09:01:00,1.20K req/s\n'
    forecast = read(text, stamp="end")
    assert (forecast.counts, forecast.warnings) == (
        {"2025-03-14 08:59": 57000, "2025-03-14 09:00": 72000},
        {},
    )


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("AHT (ms)", (320_000, "90 s"), None),
        ("AHT （min）", ("16/3", 1.5), None),
        ("AHT", (320, 90), "s"),
        ("AHT", ("0:05:20", "00:01:30"), None),
        ("AHT (mm:ss)", ("5:20", "1:30"), None),
        ("AHT (min:sec)", ("5:20", "1:30"), None),
        ("AHT (min)", ("5:20", "1:30"), None),
        ("AHT (s)", ("5:20", 90), None),
        ("AHT", ("5:20", 1.5), "min"),
        ("AHT", ("5:20", "1:30"), "mm:ss"),
        ("AHT (mm:ss)", ("05:20:00", "01:30:00"), None),
    ],
)
def test_mean_service_times(read, header, cells, unit):
    text = minutes(f"count,{header}", f"1,{cells[0]}", "0,n/a", f"1,{cells[1]}")
    forecast = read(text, service_mean="AHT", **({"service_unit": unit} if unit else {}))
    assert (forecast.service_means, forecast.warnings) == ([320, 90], {})


@pytest.mark.parametrize("cell", ["5:20", "05:20:00"])
def test_hours_and_minutes_need_their_unit(read, cell):
    text = minutes("count,AHT", f"1,{cell}", f"1,{cell}")
    assert read(text, service_mean="AHT", service_unit="h").service_means == [19200, 19200]
    with pytest.raises(InputError, match="service_unit: mm:ss"):
        read(text, service_mean="AHT")


def test_a_unit_may_be_given_twice(read):
    text = "Time,count,AHT (min)\n,,min\n08:00,1,2\n08:30,1,3\n"
    assert read(text, service_mean="AHT").service_means == [120, 180]


def test_plain_service_times_are_in_the_time_unit_and_say_so(read):
    forecast = read(minutes("count,AHT", "1,5.3", "1,4"), service_mean="AHT")
    assert forecast.service_means == [5.3, 4]
    assert "5.3 s" in forecast.warnings["plain-number"]
