"""Any input gives a value or one of qplan's own errors."""

import json
import os
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from qplan.api.logs import inspect, replay
from qplan.core.errors import InputError, QplanError
from qplan.io.logs.reading.formulas import parse_amount, parse_condition
from qplan.io.logs.reading.service import evaluate

fuzz = settings(
    max_examples=int(os.environ.get("QPLAN_FUZZ_EXAMPLES", 80)),
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)

ROWS = pl.DataFrame({"a": ["1", "x", None], "b": ["2.5", "0", "-1"]})
WORDS = [
    "a",
    "b",
    "c",
    "0",
    "2.5",
    "1e999",
    "5ms",
    "+",
    "-",
    "*",
    "/",
    "%",
    "^",
    "(",
    ")",
    ",",
    "<",
    "==",
    "!=",
    "and",
    "or",
    "not",
    "in",
    "contains",
    "'x'",
    "`a`",
    "min",
    "log",
    '"',
    ".",
]


@fuzz
@given(st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join) | st.text(max_size=20))
def test_any_formula(text):
    for parse in (parse_amount, parse_condition):
        with suppress(InputError):
            assert len(evaluate(parse(text, ROWS.columns), ROWS, None)) == len(ROWS)


def _joined(parts):
    return st.tuples(parts, st.sampled_from("+-*"), parts, st.sampled_from(["{} {} {}", "({}{}{})"])).map(
        lambda each: each[3].format(*each[:3])
    )


@fuzz
@given(st.recursive(st.sampled_from(["b", "3", "0.5", "-b"]), _joined, max_leaves=10))
def test_arithmetic_agrees_with_python(text):
    wanted = [eval(text, {"b": float(cell)}) for cell in ROWS["b"]]
    assert evaluate(parse_amount(text, ROWS.columns), ROWS, None).to_list() == pytest.approx(wanted)


CELLS = st.text(max_size=6) | st.sampled_from(
    [
        *(
            "1",
            "2.5",
            "-3",
            "1,5",
            "1.000",
            "1e308",
            "1e-320",
            "nan",
            "5ms",
            "9" * 19,
            "-" + "9" * 18,
            "1706745570",
        ),
        *("2024-01-31 08:00:00", "2024-02-30T08:00:01+01:00", "0001-01-01 00:00 +14", "9999-12-31 23:59:59Z"),
        *("01/02/24 8:00 PM", "08:00:00", "31/Jan/2024:08:00:00 -0400", "20240131080000", "45322.5"),
        *("", " ", '"', "#", "Total", "lost", "time", "*", "^a$", "{", "[{"),
    ]
)
JSON_VALUES = (
    CELLS | st.none() | st.booleans() | st.floats() | st.integers() | st.just([1]) | st.just({"a": 1})
)
KEYS = st.sampled_from(["time", "service", "client", "date", "gap", "outcome"])
ACCESS_LINE = '{} - - [{}] "GET / HTTP/1.1" 200 {}'


@st.composite
def tables(draw):
    header = draw(st.lists(KEYS | CELLS, min_size=1, max_size=3))
    columns = [st.sampled_from(draw(st.lists(CELLS, min_size=1, max_size=3))) for _ in header]
    rows = draw(st.lists(st.tuples(*columns) | st.lists(CELLS, max_size=4), max_size=6))
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, [header, *rows]))


OBJECTS = st.lists(st.dictionaries(KEYS | CELLS, JSON_VALUES, max_size=3), max_size=5)
LOGS = st.one_of(
    tables(),
    tables(),
    OBJECTS.map(lambda each: "\n".join(map(json.dumps, each))),
    OBJECTS.map(json.dumps),
    st.lists(st.builds(ACCESS_LINE.format, CELLS, CELLS, CELLS), max_size=4).map("\n".join),
    st.binary(max_size=40),
)


@fuzz
@given(LOGS, st.sampled_from([{}, {"time_unit": "d"}, {"zone": "Europe/Berlin", "ties": "spread"}]))
def test_any_log(log_file, content, options):
    with suppress(QplanError):
        found = inspect(log_file(content), **options)
        assert 0 < found.span < np.inf
        assert found.log.rows == found.requests + sum(each.rows for each in found.log.dropped)
        assert replay(log_file(content), service="1s", **options).metrics["wait_mean"] >= 0


@fuzz
@given(CELLS)
def test_any_start(log_file, start):
    with suppress(InputError):
        assert inspect(log_file("2024-01-31 08:00:00\n2024-01-31 08:00:05\n"), start=start).requests == 2
