"""Text as numbers. A cell that is no number becomes null, and a column that is ambiguous is refused."""

from __future__ import annotations

from contextlib import suppress

import polars as pl

from qplan.core.errors import InputError
from qplan.core.fields.quantities import SECONDS, parse_time
from qplan.core.fields.types import LARGEST
from qplan.io.tables.decimals import decimal_mark, groups, two_readings
from qplan.io.tables.names import with_clock

_SAMPLE = 1000
_MOST_SHAPES = 10_000
_MOST_SPELT_TIMES = 500_000  # distinct cells such as `125ms`, which Python reads one by one


def mostly_match(cells: pl.Series, pattern: str) -> bool:
    """Whether more than half of the cells contain the pattern."""
    return bool(2 * cells.str.contains(pattern).sum() > len(cells))


def _looks_grouped(cells: pl.Series) -> bool:
    """Whether a column such as 110, 4.808, 7.430 more likely has points between thousands."""
    cells = cells.drop_nulls()
    if not cells.head(_SAMPLE).str.contains(r"^(\d{1,3}|[1-9]\d{0,2}(\.\d{3})+)$").all():
        return False
    dotted, small = cells.str.contains(groups(".") + "$"), cells.str.contains(r"^\d{1,3}$")
    # With a decimal point, either every cell has three decimals, or the trailing zeros are cut from all.
    return bool((dotted | small).all() and small.any() and dotted.sum() >= 3)


def _decimal_mark(cells: pl.Series, name: str) -> str:
    # Cells that differ only in their digits give the same evidence, so one of each shape is enough.
    marked = cells.filter(cells.str.contains("[.,]"))
    shapes = marked.str.replace_all("[1-9]", "1").str.replace_all(r"\B0", "1")
    if mark := decimal_mark(marked.gather(shapes.arg_unique().head(_MOST_SHAPES)).to_list()):
        return mark
    if cells.str.contains(groups(",") + "$").any() or _looks_grouped(cells):
        example = cells.filter(cells.str.contains(r"\d[.,]\d{3}$"))[0]
        raise two_readings(example, name, "name the decimal mark: add --decimal point or --decimal comma")
    return "point"


def _with_lists_summed(cells: pl.Series) -> pl.Series:
    """nginx gives a time for each upstream that it tried: `0.100, 0.335`."""
    is_list = cells.str.contains(r"^(\d+\.\d+|-)((, | : )(\d+\.\d+|-))+$").fill_null(False)
    if not is_list.any():
        return cells
    times = cells.filter(is_list).str.extract_all(r"\d+\.\d+").cast(pl.List(pl.Float64))
    return cells.clone().scatter(is_list.arg_true(), times.list.sum().round(9).cast(pl.String))


def to_numbers(column: pl.Series, decimal: str | None) -> pl.Series:
    """Whole numbers stay Int64 where all are, since an epoch in nanoseconds does not fit in a float."""
    if column.dtype.is_temporal() and column.dtype != pl.Duration:
        raise InputError(f"'{column.name}' holds dates or times of day, not numbers")
    if isinstance(column.dtype, pl.Duration):
        return column.dt.total_nanoseconds() / 1e9
    if column.dtype.is_integer():
        return column.cast(pl.Int64, strict=False)
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return _finite(column.cast(pl.Float64))
    cells = column.cast(pl.String)
    if decimal != "comma":
        numbers = _cast(cells)
        is_all_read = (
            numbers.null_count() == cells.null_count()
            or cells.filter(numbers.is_null()).is_in(["-", ""]).all()
        )
        if is_all_read and (decimal or numbers.dtype.is_integer() or not _looks_grouped(cells)):
            return numbers
    cells = _with_lists_summed(
        cells.str.normalize("NFKC").str.strip_chars().str.replace("−", "-", literal=True)
    )
    cells = _without(cells, " ", r"^[+-]?\d{1,3}( \d{3})+([.,]\d+)?$")
    cells = _without(cells, "['’]", r"^[+-]?\d{1,3}(['’]\d{3})+([.,]\d+)?$")
    if (decimal or _decimal_mark(cells, column.name)) == "point":
        return _cast(_without(cells, ",", groups(",") + r"(\.\d+)?$"))
    cells = _without(cells, r"\.", groups(".") + r"(,\d+)?$")
    return _cast(cells.str.replace(",", ".", literal=True))


def _without(cells: pl.Series, mark: str, shape: str) -> pl.Series:
    """Removes the `mark` from the cells that match the pattern `shape`."""
    return cells.str.replace_all(mark, "").zip_with(cells.str.contains(shape).fill_null(False), cells)


def _cast(cells: pl.Series) -> pl.Series:
    head = cells.head(_SAMPLE)
    if head.cast(pl.Int64, strict=False).null_count() == head.cast(pl.Float64, strict=False).null_count():
        whole = cells.cast(pl.Int64, strict=False)
        if cells.filter(whole.is_null()).cast(pl.Float64, strict=False).is_null().all():
            return whole
    in_parallel = cells.to_frame().lazy().select(pl.first().cast(pl.Float64, strict=False))
    return _finite(in_parallel.collect(engine="streaming").to_series())


def _finite(numbers: pl.Series) -> pl.Series:
    if (numbers.abs() <= LARGEST).all():
        return numbers
    return numbers.set((numbers.abs() > LARGEST).fill_null(False), None)  # to Polars, NaN is larger still


def names_units(column: pl.Series) -> bool:
    """Whether the cells are times such as `125ms` or `0:00:01.5`, not plain numbers."""
    if column.dtype != pl.String:
        return isinstance(column.dtype, pl.Duration)
    cells = column.head(_SAMPLE).filter(column.head(_SAMPLE).str.strip_chars() != "")
    return mostly_match(cells, r"^\s*([\d.,]+([eE][+-]?\d+)?(\s*[^\W\d_eE]|:\d\d)|PT?\d)")


def to_amounts(column: pl.Series, decimal: str | None) -> pl.Series:
    """Seconds where the cells name their units, and otherwise plain numbers."""
    return to_seconds(column) if names_units(column) else to_numbers(column, decimal)


def to_seconds(column: pl.Series, bare_clock: str = "mm:ss") -> pl.Series:
    """A column for which `names_units` holds. `bare_clock` is how `3:25` is read if its name does not say."""
    if column.dtype != pl.String:
        return to_numbers(column, None)
    parts = column.str.extract_groups(r"^(\d+(?:\.\d+)?) ?(ns|us|µs|ms|s)$").struct.unnest()
    per_second = {unit: round(1 / SECONDS[unit.replace("µ", "u")]) for unit in ("ns", "us", "µs", "ms", "s")}
    simple = parts["1"].cast(pl.Float64) / parts["2"].replace_strict(
        per_second, default=None, return_dtype=pl.Int64
    )
    spellings = column.filter(simple.is_null()).drop_nulls().unique()
    if len(spellings) > _MOST_SPELT_TIMES:
        raise InputError(
            f"'{column.name}' has more than the limit of {_MOST_SPELT_TIMES:,} distinct cells with units",
            "write plain numbers in one unit",
        )
    seconds = {}
    for spelling in spellings:
        with suppress(InputError):
            seconds[spelling] = parse_time(with_clock(with_clock(spelling, column.name), bare_clock))
    others = column.replace_strict(seconds, default=None, return_dtype=pl.Float64) if seconds else simple
    return _finite(simple.zip_with(simple.is_not_null(), others).alias(column.name))
