import pytest
from hypothesis import given, settings, strategies as st

from qplan.core.errors import InputError
from qplan.io.tables.layout import sniff_layout
from qplan.io.tables.names import unit_in_name
from qplan.io.tables.table import read_table

CLEAN = "name,wait\na,0.5\nb,1.25\nc,7\n"
SPELLINGS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "utf-16": CLEAN.encode("utf-16"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": "name;wait\na;0,5\nb;1,250\nc;7\n",
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "padded and quoted": '"name", "wait"\n"a, b", "0.5"\n"b", "1.25"\n"c", "7"\n',
    "letter case": CLEAN.replace("wait", " WAIT "),
    "title": "Waits in March\n\n" + CLEAN,
    "details above": "Exported,2024-01-31\nRows,3\n,\n" + CLEAN,
    "groups above": "Calls,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "comments": "# seconds\n" + CLEAN + "# end\n",
    "header as a comment": "# " + CLEAN,
    "pasted from Markdown": f"```csv\n{CLEAN}```\n",
    "total": CLEAN + "Total,8.75\n",
    "row of units": CLEAN.replace("wait\n", "wait\n-,s\n"),
    "units in the cells": "name,wait\na,500ms\nb,1.25 s\nc,0:00:07\n",
    "one column": "wait\n0,5\n1,25\n7\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_values(scenario_file, spelling):
    assert read_table(scenario_file(SPELLINGS[spelling])).times("wait", None, "s") == [0.5, 1.25, 7]


@pytest.mark.parametrize(
    "text", ["0.5\n1.25\n7\n", "0,5\n1,25\n7\n", "0.5,\n1.25,\n7,\n", "500 ms\n1.25 s\n7 s\n"]
)
def test_a_bare_list(scenario_file, text):
    assert read_table(scenario_file(text)).times(None, None, "s") == [0.5, 1.25, 7]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Title\n\nname,wait\na,1\n\nb,soon\n", ":6: wait: 'soon'"),
        ("wait\nNaN\n1\n2\n", "'NaN'"),
        ("wait\n#DIV/0!\n1\n2\n", "#DIV/0!"),
        ("name;wait\na;1,250\nb;7\n", "two readings"),
        ("name,wait\na,1\nb,2\nc,1,5\n", "3 cells"),
        ("wait,Wait\n1,2\n", "two columns"),
        ("name,wiat\na,1\n", "did you mean 'wiat'"),
        ("name,wait\n", "no rows"),
        ("\n\n", "empty"),
    ],
)
def test_what_is_unclear_is_refused(scenario_file, text, words):
    with pytest.raises(InputError, match=words):
        read_table(scenario_file(text)).times("wait", None, "s")


@pytest.mark.parametrize(
    "text", ["name,wait (ms)\na,250\n", "name,wait\n,ms\na,250\n", "name,wait (min)\na,250ms\n"]
)
def test_a_unit_is_used_wherever_it_is_written(scenario_file, text):
    assert read_table(scenario_file(text)).times("wait", None, "s") == pytest.approx([0.25])


def test_a_unit_converts_plain_numbers_only(scenario_file):
    table = read_table(scenario_file("wait_ms\n30000\n2min\n"))
    assert table.times(None, "ms", "min") == pytest.approx([0.5, 2])


def test_rows_of_words_keep_their_header(scenario_file):
    table = read_table(scenario_file("name,method\nsmall,exact\nlarge,simulate\n"))
    assert (table.columns, table.lines) == (["name", "method"], [2, 3])


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("wait_ms", "ms"),
        ("Wait (min)", "min"),
        ("waitMs", "ms"),
        ("wait_min", "min"),
        ("service.min", None),
        ("Duration (mins)", "min"),
        ("time_micros", "us"),
        ("items", None),
        ("STATUS", None),
    ],
)
def test_units_in_names(name, unit):
    assert unit_in_name(name) == unit


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.text('ab1.,;\t \n"#s', max_size=30))
def test_any_text_has_a_layout_or_is_empty(text):
    try:
        assert sniff_layout(text).skipped <= text.count("\n") + 1
    except InputError as error:
        assert "empty" in str(error)
