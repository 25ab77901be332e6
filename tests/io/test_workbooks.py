import re
import zipfile
from contextlib import suppress
from datetime import datetime, time, timedelta
from io import BytesIO

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import qplan
from qplan.core.errors import InputError, LimitError, QplanError
from qplan.io.tables import workbook as reader
from qplan.io.tables.table import read_table
from tests.packing import workbook, zipped
from tests.scenarios import poisson, queue

WAITS = [("name", "wait"), ("a", 0.5), ("b", 1.25), ("c", 7)]


@pytest.fixture
def saved(tmp_path):
    def write(content):
        (tmp_path / "book.xlsx").write_bytes(content)
        return tmp_path / "book.xlsx"

    return write


def waits(path):
    return read_table(path).times("wait", None, "s")


def members(content):
    with zipfile.ZipFile(BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize(
    "rows",
    [
        WAITS,
        [(), (None, None, "Waits in March"), (), *((None, None, *row) for row in WAITS)],
        [*WAITS, ("Total", 8.75)],
        [WAITS[0], ("a", "0,5"), ("b", "1,25"), ("c", "7")],
        [WAITS[0], *((name, timedelta(seconds=wait)) for name, wait in WAITS[1:])],
        [WAITS[0], ("a", time(0, 0, 0, 500_000)), ("b", time(0, 0, 1, 250_000)), ("c", time(0, 0, 7))],
    ],
    ids=["plain", "moved, with a title", "total", "numbers as text", "durations", "times of day"],
)
def test_a_sheet_is_a_table(saved, rows):
    assert waits(saved(workbook({"Waits": rows}))) == [0.5, 1.25, 7]


def test_a_number_is_never_taken_for_grouped_thousands(saved):
    assert waits(saved(workbook({"A": [("wait",), (1.125,), (110,), (7.43,)]}))) == [1.125, 110, 7.43]


def test_one_of_several_sheets_must_be_named(saved):
    path = saved(workbook({"Monday": WAITS, "Empty": [], "Tuesday": [("wait",), (3,)]}))
    with pytest.raises(InputError, match=r"(?s)several sheets: Monday, Tuesday.*book\.xlsx#Monday"):
        waits(path)
    with pytest.raises(InputError, match="did you mean 'Tuesday'"):
        waits(f"{path}#Tusday")
    assert waits(f"{path}#tuesday") == [3]


def test_a_formula_that_was_never_calculated_is_no_value(saved):
    with pytest.raises(InputError, match=":3:"):
        waits(saved(workbook({"A": [*WAITS[:2], ("b", "=1+1"), WAITS[3]]})))


def test_rows_and_samples_come_from_a_workbook(saved):
    path = saved(workbook({"Rows": [("servers",), (2,), (3,)], "Waits": WAITS}))
    scenario = queue(
        service={"type": "samples", "path": f"{path}#Waits", "column": "wait"}, arrivals=poisson(0.1)
    )
    rows = qplan.solve_rows(scenario, f"{path}#Rows", metrics=["utilization"]).rows
    for row, true in zip(rows, [0.875 / 6, 0.875 / 9], strict=True):
        low, high = row.result.intervals["utilization"]
        assert true - 1e-4 < low <= true <= high < true + 1e-4


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_dates_are_read_under_either_epoch(saved, epoch):
    stamps = [datetime(2024, 3, 1, 23, 59, 59, 750_000), datetime(2024, 3, 2), datetime(2024, 3, 2, 0, 0, 3)]
    content = workbook({"Log": [("time",), *zip(stamps)]}, change=lambda book: setattr(book, "epoch", epoch))
    found = qplan.inspect(saved(content))
    assert found.span == 3.25
    assert "2024-03-01" in str(found.to_dict())


def test_a_far_cell_is_refused_before_it_fills_the_memory(saved):
    content = workbook({"A": WAITS}, change=lambda book: book["A"].cell(1_000_000, 16_000, 1))
    with pytest.raises(LimitError, match="cells"):
        waits(saved(content))


def test_a_workbook_that_unpacks_too_far_is_refused(saved, monkeypatch):
    monkeypatch.setattr(reader, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(LimitError, match="unpacks"):
        waits(saved(zipped({**members(workbook({"A": WAITS})), "xl/more.xml": " " * 100_000})))


def test_a_workbook_may_declare_no_entities(saved):
    parts = members(workbook({"A": WAITS}))
    parts["xl/workbook.xml"] = b'<!DOCTYPE w [<!ENTITY a "b">]>' + parts["xl/workbook.xml"]
    with pytest.raises(InputError, match="DOCTYPE"):
        waits(saved(zipped(parts)))


PARTS = members(workbook({"A": WAITS}))
NOISE = [b"", b"<", b"-1", b"1e999", b'"', b"A0", b"ZZZZZ9", b"99999999999", b"\xff", b"</row>", b"d", b"e"]


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["xl/worksheets/sheet1.xml"] * 3 + sorted(PARTS)),
    st.integers(0, 999),
    st.sampled_from(NOISE),
)
def test_any_damage_gives_a_table_or_a_clear_error(saved, part, place, noise):
    words = re.split(rb'([<>"])', PARTS[part])
    words[place % len(words)] = noise
    with suppress(QplanError):
        assert read_table(saved(zipped({**PARTS, part: b"".join(words)}))).columns
