from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from qplan.core.errors import InputError

OFFSETS = [0, 1.5, 45, 43_200]
MOMENTS = [datetime(2024, 1, 31, 23, 59, 30, tzinfo=UTC) + timedelta(seconds=each) for each in OFFSETS]


def listed(cells, header="time"):
    return f"{header}\tx\n" + "".join(f"{cell}\t1\n" for cell in cells)


def codes(log):
    return [notice.code for notice in log.reading.notices if notice.code != "no-service"]


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f000+00:00",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%d %H:%M:%S.%f +0000 UTC",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d.%m.%Y, %H:%M:%S.%f",
        "[%d/%b/%Y:%H:%M:%S.%f +0000]",
        "%a, %d %b %Y %H:%M:%S.%f GMT",
        "%a %b %d %H:%M:%S.%f UTC %Y",
        "%B %d, %Y @ %H:%M:%S.%f",
        "%Y%m%dT%H%M%S.%fZ",
    ],
)
def test_spellings_of_a_date(read, layout):
    log = read(listed(moment.strftime(layout) for moment in MOMENTS))
    assert log.times.tolist() == OFFSETS
    assert log.clock.label(0).startswith("2024-01-31 23:59:30")


@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_epochs_in_any_unit(read, digits):
    cells = [
        int(10 * moment.timestamp()) * 10**digits // 10 if digits else moment.timestamp()
        for moment in MOMENTS
    ]
    log = read(listed(cells))
    assert (log.times.tolist(), log.clock.label(0)) == (OFFSETS, "2024-01-31 23:59:30+00:00")


def test_nanoseconds_keep_every_digit(read):
    assert read(listed([1_706_745_570_000_000_001, 1_706_745_570_000_000_004])).span == 3e-9


@pytest.mark.parametrize(
    ("cells", "option", "settled", "span"),
    [
        (["01/02/2024 00:00", "02/02/2024 00:00"], "--date-order", {"date_order": "dmy"}, 86400),
        (["01/02/2024 00:00", "02/02/2024 00:00"], "--date-order", {"date_order": "mdy"}, 31 * 86400),
        ([0, 3000, 6000], "--time-unit", {"time_unit": "ms"}, 6),
        ([45322.5, 45322.75], "--time-unit", {"time_unit": "d"}, 6 * 3600),
        (["2024-01-31 10:00:00Z", "2024-01-31 12:00:00"], "--zone", {"zone": "Europe/Berlin"}, 3600),
    ],
)
def test_two_readings_name_the_option_that_settles_them(read, cells, option, settled, span):
    with pytest.raises(InputError, match=option):
        read(listed(cells))
    assert read(listed(cells), **settled).span == span


@pytest.mark.parametrize("night", [datetime(2024, 3, 31, tzinfo=UTC), datetime(2024, 10, 27, tzinfo=UTC)])
@pytest.mark.parametrize("newest_first", [False, True])
def test_clock_changes(read, night, newest_first):
    offsets = list(range(0, 4 * 3600, 300))
    local = [
        (night + timedelta(seconds=each - 3600)).astimezone(ZoneInfo("Europe/Berlin")) for each in offsets
    ]
    local = local[::-1] if newest_first else local
    naive = listed(f"{moment:%Y-%m-%d %H:%M:%S}" for moment in local)
    assert read(naive, zone="Europe/Berlin").times.tolist() == offsets
    assert "clock-change" in codes(read(naive))
    for layout in ("%Y-%m-%dT%H:%M:%S%z", "%d %b %Y %H:%M:%S %Z"):
        assert read(listed(moment.strftime(layout) for moment in local)).times.tolist() == offsets


def test_times_of_day_cross_midnight(read):
    log = read(listed(["23:59:58", "23:59:59", "00:00:03"]))
    assert (log.times.tolist(), codes(log)) == ([0, 1, 5], ["midnight"])


@pytest.mark.parametrize("cells", [["2024-01-30", "2024-01-31"], ["17:03.9", "17:04.1"]])
def test_what_has_lost_its_time_of_day_is_refused(read, cells):
    with pytest.raises(InputError, match="no readable time"):
        read(listed(cells))


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("0.5\n1.5\n4\n", {}, [0, 1, 3.5]),
        ("0,5\n1,5\n4\n", {}, [0, 1, 3.5]),
        ("0.5\n1.5\n4\n", {"gaps": True}, [0, 1.5, 5.5]),
        ("2\n0.5\n3\n1\n", {}, [0, 0.5, 3.5, 4.5]),
        ("gap_ms\n10\n500\n1500\n", {}, [0, 0.5, 2]),
        ("10 ms\n2 s\n500 ms\n", {}, [0, 2, 2.5]),
        ("2024-01-31 08:00:00,5\n2024-01-31 08:00:02,0\n", {}, [0, 1.5]),
    ],
)
def test_a_bare_list_of_times_or_gaps(read, text, options, times):
    assert read(text, **options).times == pytest.approx(times, rel=1e-15)


def test_disorder_is_sorted_and_ties_keep_their_order(read):
    log = read("time,service\n2.5,1\n0.5,2\n2.5,3\n1.5,4\n")
    assert (log.times.tolist(), log.service.tolist(), codes(log)) == (
        [0, 1, 2, 2],
        [2, 4, 1, 3],
        ["disorder"],
    )


def test_ties_are_spread_over_one_tick(read):
    log = read(listed([0, 0, 0, 3, 9, 9]), time_unit="s", ties="spread")
    assert log.times.tolist() == [0, 1, 2, 3, 9, 10.5]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"start": "2024-01-31 08:00:10", "end": "08:00:40"}, [10, 20, 21, 22, 30]),
        ({"start": "2024-01-31T07:00:21Z"}, [21, 22, 30, 40]),
        ({"start": "20s", "end": "2024-02-01"}, [20, 21, 22, 30, 40]),
        ({"end": 1706684420}, [0, 10]),
        ({"busiest": "5s"}, [20, 21, 22]),
    ],
)
def test_a_part_of_the_log(read, options, kept):
    rows = "".join(f"2024-01-31T08:00:{second:02}+01:00,{second}\n" for second in (0, 10, 20, 21, 22, 30, 40))
    log = read("time,service\n" + rows, **options)
    assert log.service.tolist() == kept
    assert sum(each.rows for each in log.reading.dropped) == 7 - len(kept)
    assert log.clock.label(0) == f"2024-01-31 08:00:{kept[0]:02}+01:00"
