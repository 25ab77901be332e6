import polars as pl
import pytest

from qplan.core.errors import InputError
from qplan.io.logs.reading.formulas import parse_amount, parse_condition
from qplan.io.logs.reading.service import evaluate

ROWS = pl.DataFrame(
    {
        "bytes": ["2", "8", None],
        "Status Code": ["200", "404", "200"],
        "sc-size": ["1", "2", "3"],
        "user": ["0", "ann", None],
    }
)


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("1 + 2*bytes - 6/3/2", [4, 16, None]),
        ("-bytes^2 + 2**3**2", [508, 448, None]),
        ("(1 + BYTES) * 500ms", [1.5, 4.5, None]),
        ("min(bytes, 5) + max(1, 2, 3)", [5, 8, None]),
        ("sqrt(2 * bytes) + ceil(0.1) + bytes % 3", [5, 7, None]),
        ("sc-size", [1, 2, 3]),
        ("2 * `sc-size`", [2, 4, 6]),
        ("1 + 9 * (status_code >= 400)", [1, 10, 1]),
        ("2min", [120, 120, 120]),
    ],
)
def test_arithmetic(formula, values):
    assert evaluate(parse_amount(formula, ROWS.columns), ROWS, None).to_list() == values


@pytest.mark.parametrize(
    ("condition", "verdicts"),
    [
        ("status_code < 400", [True, False, True]),
        ("bytes > 4", [False, True, None]),
        ("user != 0", [False, True, True]),
        ("user = 'ann' or user == ''", [False, True, True]),
        ("not user contains 'n' AND status_code == 200", [True, False, True]),
        ("status_code == 404 or user == '0' and bytes > 5", [False, True, False]),
        ("status_code not in (404, 500) && user in ('0', 'bo')", [True, False, False]),
    ],
)
def test_comparisons(condition, verdicts):
    assert evaluate(parse_condition(condition, ROWS.columns), ROWS, None).to_list() == verdicts


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("len('abc')", "'len' is not a function"),
        ("__import__('os').getcwd()", "not a function"),
        ("bytes.real", "no column"),
        ("byte * 2", "did you mean 'bytes'"),
        ("0,5 * bytes", "expected an operator"),
        ("1 < bytes < 3", "expected an operator"),
        ("2 * 'a'", "not a number"),
        ("(1 + bytes", "found the end"),
        ("(" * 50 + "1" + ")" * 50, "limit of 20"),
        ("+".join("1" * 500), "limit of 400"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(formula, words):
    with pytest.raises(InputError, match=words):
        parse_amount(formula, ROWS.columns)


def test_a_condition_must_compare():
    with pytest.raises(InputError, match="expected a comparison"):
        parse_condition("bytes + 1", ROWS.columns)
