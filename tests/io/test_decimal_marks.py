"""Tables and logs read a column of numbers alike."""

import pytest

from qplan.core.errors import InputError
from qplan.core.fields.quantities import parse_time
from qplan.io.logs.options import Need
from qplan.io.logs.reading.reader import read_log
from qplan.io.tables.table import read_table


def as_a_table(path):
    return read_table(path).times("size", None, "s")


def as_a_log(path, **options):
    return read_log(path, {"service": "size", **options}, need=Need.ALWAYS).service.tolist()


@pytest.fixture(params=[";", "\t", "|", ","])
def column(request, scenario_file):
    def write(cells):
        rows = [("gap", "size"), *(("1s", f'"{cell}"') for cell in cells)]
        return scenario_file("".join(request.param.join(row) + "\n" for row in rows))

    return write


@pytest.mark.parametrize("read", [as_a_table, as_a_log])
@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,250", "0,5", "7"], [1.25, 0.5, 7]),
        (["1,250", "1,000,000", "7"], [1250, 1e6, 7]),
        (["1.250", "1.000,5", "7"], [1250, 1000.5, 7]),
        (["1,250", "1,000.5", "7"], [1250, 1000.5, 7]),
        (["1\u00a0250", "1'000.5", "７"], [1250, 1000.5, 7]),
        (["1.250", "2.500", "7.000"], [1.25, 2.5, 7]),
    ],
)
def test_the_column_settles_its_decimal_mark(column, read, cells, numbers):
    assert read(column(cells)) == numbers


@pytest.mark.parametrize("read", [as_a_table, as_a_log])
@pytest.mark.parametrize("cells", [["1,250", "7"], ["1.250", "2.500", "3.100", "70"]])
def test_two_readings_are_refused(column, read, cells):
    with pytest.raises(InputError, match="two readings"):
        read(column(cells))


@pytest.mark.parametrize(
    ("cells", "decimal", "numbers"),
    [
        (["1,250", "2,500", "7"], "comma", [1.25, 2.5, 7]),
        (["1,250", "2,500", "7"], "point", [1250, 2500, 7]),
        (["1.250", "2.500", "7"], "comma", [1250, 2500, 7]),
    ],
)
def test_an_option_settles_a_logs_mark(column, cells, decimal, numbers):
    assert as_a_log(column(cells), decimal=decimal) == numbers


@pytest.mark.parametrize("cell", ["0,5", "12,75", "1.000,5", "1,000.5", "1,000,000", "1 250", "1.250"])
def test_a_lone_value_is_read_as_a_column_of_it_is(column, cell):
    assert [parse_time(cell)] * 2 == as_a_table(column([cell] * 2)) == as_a_log(column([cell] * 2))


def test_a_column_that_shows_no_mark_has_that_of_the_others(tmp_path):
    (tmp_path / "steps.csv").write_text("rps;p99_ms\n24,9;386\n197,4;1.245\n")
    assert read_table(tmp_path / "steps.csv").rows == [["24.9", "386"], ["197.4", "1245"]]
