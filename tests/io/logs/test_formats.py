"""The same four requests, saved in every way that the reader takes."""

import bz2
import gzip
import io
import json
import lzma
from datetime import datetime, timedelta

import polars as pl
import pytest
import zstandard

from qplan.core.errors import InputError, LimitError
from qplan.io.logs.options import Need
from qplan.io.logs.reading import unpacking as source
from qplan.io.logs.reading.reader import read_log
from tests.packing import workbook, zipped

TIMES, SERVICE, CLIENTS = [0, 2, 3, 61], [0.5, 1.25, 0.125, 2], ["ann", "zoë", "ann", "bo"]
STAMPS = [datetime(2024, 1, 31, 23, 59, 30) + timedelta(seconds=time) for time in TIMES]
ROWS = list(zip(STAMPS, SERVICE, CLIENTS, strict=True))


def table(header="time,service,client", row="{0},{1},{2}", end="\n"):
    return "".join(line + end for line in [header, *(row.format(*cells) for cells in ROWS)] if line)


def parquet():
    buffer = io.BytesIO()
    service = [timedelta(seconds=each) for each in SERVICE]
    pl.DataFrame({"time": STAMPS, "service": service, "client": CLIENTS, "tags": [[1]] * 4}).write_parquet(
        buffer
    )
    return buffer.getvalue()


CLEAN = table()
OBJECTS = [{"time": str(time), "service": service, "client": client} for time, service, client in ROWS]
ACCESS = '{2} - - [{0:%d/%b/%Y:%H:%M:%S} +0100] "GET /a?b=\\"c\\" HTTP/1.1" 200 - "-" "curl, [8]"'
SPELLINGS = {
    "clean": CLEAN,
    "windows": table(end="\r\n"),
    "old mac": table(end="\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "aligned with spaces": table("time   service client", "  {0:%Y-%m-%dT%H:%M:%S}  {1} {2} "),
    "quoted and padded": table('"time", "service", "client"', '"{0}", "{1}", "{2}"'),
    "title": "Requests of 31 January,,\nExported,2024-02-01,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n  \n"),
    "comments": "# a, b, c, d\n" + CLEAN + "# the end, at last\n",
    "header as a comment": "# " + CLEAN,
    "total": table("client,time,service", "{2},{0},{1}") + "Total,2024-02-01 00:00:00,3.875\n",
    "trailing separators": table(end=",\n"),
    "stray quote": table("time,service,client,note", '{0},{1},{2},a 5" disk') + "\n",
    "other names": table("Time Stamp,Service Time (s),Client ID"),
    "unit in the name": table("time,service_ms,client", "{0},{1}e3,{2}"),
    "row of units": table("time,service,client\nUTC,ms,", "{0},{1}e3,{2}"),
    "units in the cells": table(row="{0},{1}e3 ms,{2}"),
    "date and time apart": table("client,date,time,service", "{2},{0:%d.%m.%Y},{0:%H:%M:%S},{1}"),
    "w3c": table("#Version: 1.0\n#Fields: date time c-ip time-taken", "{0} {2} {1}"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode(), 5),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": zstandard.compress(CLEAN.encode()),
    "zip": zipped({"logs/a.csv.gz": gzip.compress(CLEAN.encode()), "__MACOSX/a": "x"}),
    "workbook": workbook({"Log": [("time", "service", "client"), *ROWS]}),
    "a name that starts with a digit": table("time,service,client,5xx", "{0},{1},{2},0"),
    "a semicolon in quotes": table("time,service,client,agent", '{0},{1},{2},"a; b; c; d; e"'),
    "iso durations": table(row="{0},PT{1}S,{2}"),
    "pandas durations": table(row="{0},0 days 00:00:0{1},{2}"),
    "minutes and seconds": table(row="{0},00:0{1},{2}"),
    "logfmt": table("", 'time="{0}" msg="service=7 done" service={1}s client={2}'),
    "json lines": "".join(json.dumps(each) + "\n" for each in OBJECTS),
    "json lines, untidy": "".join(json.dumps({**each, "x": float("nan")}) + ",\n\n" for each in OBJECTS),
    "json array": json.dumps(OBJECTS, indent=1),
    "parquet": parquet(),
    "access log": table("", ACCESS + " {1}"),
    "access log with keys": table("", "example.org:80 " + ACCESS + " rt={1}"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_requests(read, spelling):
    log = read(SPELLINGS[spelling])
    assert log.times.tolist() == TIMES
    assert log.service.tolist() == SERVICE
    assert [log.clients.tolist().index(each) for each in log.clients] == [0, 1, 0, 3]
    assert (log.reading.rows, log.reading.dropped) == (4, [])


def test_utf_8_may_begin_after_a_long_run_of_ascii(read):
    rows = "".join(f"{second}.5,a long and plain name\n" for second in range(50_000))
    log = read(f"time,client\n{rows}50000.5,zoë\n50001.5,zoë\n", where="client == 'zoë'")
    assert log.times.tolist() == [0, 1]


def test_a_banner_above_json_lines_is_another_event(read):
    log = read("Listening on port 80\n" + SPELLINGS["json lines"])
    assert log.times.tolist() == TIMES
    assert [each.reason for each in log.reading.dropped] == ["other events"]


def test_standard_input_may_be_packed(qplan_cli):
    done = qplan_cli("inspect", "-", "--json", stdin=gzip.compress(CLEAN.encode()))
    assert (done.json["requests"], done.json["span"]) == (4, 61)


@pytest.mark.parametrize("spelling", ["clean", "json lines", "parquet"])
def test_a_name_is_never_a_pattern(log_file, spelling):
    log_file("time\n1.5\n2.5\n", "a1.log")
    assert (
        read_log(log_file(SPELLINGS[spelling], "a[1]*.log"), {}, need=Need.IF_LOGGED).times.tolist() == TIMES
    )


def test_nested_keys_are_named_with_dots(read):
    lines = "".join(json.dumps({"ts": t + 0.5, "http": {"bytes": 10 * t}}) + "\n" for t in TIMES)
    assert read(lines, service="http.bytes / 10").service.tolist() == TIMES


def test_every_dropped_row_is_counted_with_its_line(read):
    rows = [f"{second}.5,1,200" for second in range(40)]
    rows[3], rows[5], rows[7], rows[9], rows[11] = (
        "soon,1,200",
        "5.5,,200",
        "7.5,-1,200",
        "9.5,1,5,200",
        "11.5,1,500",
    )
    log = read("A title\n\ntime,service,status\n\n" + "\n".join(rows), where="status != 500")
    assert {each.reason: (each.rows, each.first_line) for each in log.reading.dropped} == {
        "no readable time": (1, 8),
        "no readable service time": (1, 10),
        "a negative service time": (1, 12),
        "more cells than the header has": (1, 14),
        "left out by --where": (1, 16),
    }
    assert (log.reading.rows, len(log.times)) == (40, 35)
    assert [notice.code for notice in log.reading.notices] == ["dropped-rows"] * 4


def test_a_quote_that_swallows_rows_is_reported(read):
    log = read('time,note\n1.5,a\n2.5,"b\n3.5,c\n4.5,d"\n5.5,e\n')
    assert "2 further lines" in log.reading.notices[-1].message


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("gap;size\n1s;1,250\n1s;7\n", {"service": "size"}, "--decimal"),
        ("gap;size\n1s;1.250\n1s;2.500\n1s;3.100\n1s;70\n", {"service": "size"}, "--decimal"),
        ("gap;size\n" + "1s;70\n" * 1500 + "1s;1.250\n" * 3, {"service": "size"}, "--decimal"),
        ("time\n1e-310\n2e-310\n", {"service": "1s"}, "two different times"),
        ("time,duration\n0.5,120\n1.5,80\n", {}, "--service-unit"),
        ("time,a_ms,b_s\n0.5,1,1\n1.5,1,1\n", {"service": "a_ms + b_s"}, "different units"),
        ("time,size\n0.5,1\n1.5,1\n", {}, "--service"),
        ("a,b\n0.5,1\n1.5,1\n", {}, "--time"),
        ("time,time\n0.5,1\n1.5,1\n", {"time": "time"}, "two columns"),
        ("time,service\n" + "0.5,1\n1.5,slow\n" * 5, {}, "5 of 10 rows have no readable service time"),
        ("time,service\n0.5,1\n0.5,1\n", {}, "two different times"),
        (CLEAN, {"where": "service > 9"}, "4 left out by --where"),
        (CLEAN, {"session": "clint"}, "did you mean 'client'"),
        ("time,service\n", {}, "no rows"),
        ("", {}, "empty"),
        (b"PK\x03\x04....", {}, "cannot be read"),
        (b"\xd0\xcf\x11\xe0....", {}, "save it as .xlsx"),
        (b"\x7fELF\x00\x01\x02", {}, "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], {}, "cannot be read"),
        (b"PAR1 and no more", {}, "cannot be read as Parquet"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused_with_the_mend(log_file, content, options, words):
    with pytest.raises(InputError, match=words):
        read_log(log_file(content), options, need=Need.ALWAYS)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_LOG_BYTES", gzip.compress(b"1\n" * 5000)),
        ("MAX_LOG_ROWS", "1\n" * 5000),
        ("MAX_LINE_BYTES", "1" * 5000),
    ],
    ids=["unpacked size", "rows", "line"],
)
def test_past_a_limit_it_refuses(read, monkeypatch, limit, content):
    monkeypatch.setattr(source, limit, 1000)
    with pytest.raises(LimitError, match="limit"):
        read(content)
