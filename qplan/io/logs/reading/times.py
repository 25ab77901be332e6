"""The time of each row: which columns hold it, and how their cells become seconds."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.quantities import SECONDS, parse_time_unit
from qplan.io.logs.clock import LogClock
from qplan.io.logs.log import LogReading
from qplan.io.logs.options import LogOptions, word
from qplan.io.logs.reading.columns import column_for, find_column, usual_columns
from qplan.io.logs.reading.dates import ORDERS, is_date, named_zone
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formats.unknown import unknown_table
from qplan.io.logs.reading.numbers import names_units, to_amounts, to_numbers, to_seconds
from qplan.io.logs.reading.stamps import MICROS_IN_A_SECOND, lacks_dates, looks_like_stamps, read_stamps
from qplan.io.tables.names import unit_in_name

_EPOCHS = (3e8, 4.2e9)  # 1979 to 2103, in seconds
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_SPREADSHEET_1970 = 25_569
_UNIT_HINT = "add --time-unit with one of s, ms, us, ns, min, h or d"


@dataclass(frozen=True)
class TimeColumns:
    names: list[str]  # one, or a date and a time of day
    gaps: bool
    fraction: tuple[str, str] | None = None  # a column with the part below a second, and its unit

    @property
    def all(self) -> list[str]:
        return [*self.names, self.fraction[0]] if self.fraction else self.names


def choose_time(raw: RawLog, options: LogOptions, reading: LogReading) -> TimeColumns:
    given = options.get("time")
    if given is None and raw.known and raw.known.time:
        reading.columns["time"] = column = column_for(raw.known.time, raw.columns)
        return TimeColumns([column], gaps=False, fraction=raw.known.fraction)
    if given is None:
        names = [_guess(raw, options)]
    else:
        with blaming("--time"):
            names = _named(given, raw.columns)
    if len(names) == 1 and lacks_dates(raw.sample[names[0]]):
        dates = usual_columns("date", raw.columns) or [
            name for name in raw.columns if _holds_dates(raw, name)
        ]
        names = [*(name for name in dates[:1] if name not in names), *names]
    gaps = bool(options.get("gaps") or usual_columns("gaps", names))
    if not gaps and given is None and not usual_columns("time", names):
        gaps = _rises_and_falls(raw.sample[names[0]], options.get("decimal"))
    reading.columns["time"] = ",".join(names)
    if given is None or gaps != bool(options.get("gaps")):
        reading.guessed.append(
            f"{'the gaps between requests' if gaps else 'time'} from {' and '.join(map(quote, names))}"
        )
    return TimeColumns(names, gaps)


def _named(given: str, columns: list[str]) -> list[str]:
    parts = given.replace("+", ",").split("," if "," in given or "+" in given else None)
    if len(parts) != 2 or find_column(given, columns):
        return [column_for(given, columns)]
    return list(dict.fromkeys(column_for(part, columns) for part in parts))


def _guess(raw: RawLog, options: LogOptions) -> str:
    stamped = [name for name in raw.columns if looks_like_stamps(raw.sample[name])]
    others = [name for name in raw.columns if name != options.get("service") and not _is_a_count(raw, name)]
    named = [name for name in usual_columns("time", others) if not _holds_dates(raw, name)]
    as_gaps = usual_columns("gaps", raw.columns)
    # A column of numbers called `time`, beside one of dates and times, is a duration.
    finer = [name for name in named if name == "msec"]  # nginx's, beside its time in whole seconds
    ranks = [
        as_gaps if options.get("gaps") else [],
        finer,
        usual_columns("time", stamped),
        stamped,
        named,
        as_gaps,
        [name for name in usual_columns("time", others) if _may_be_times(raw, name)],
        [name for name in raw.columns if raw.sample[name].count()],
    ]
    found = next(filter(None, ranks), [])
    is_by_name = found is not ranks[-1]
    if len(found) == 1 and _may_be_times(raw, found[0]):
        return found[0]
    candidates = [name for name in found if _may_be_times(raw, name)]
    if is_by_name and len(found) == 1:
        example = f"{quote(found[0])} is {quote(raw.sample[found[0]].drop_nulls().first())}"
        raise unknown_table(raw.name, raw.columns, example)
    if not candidates or (not is_by_name and raw.has_keys):
        raise unknown_table(raw.name, raw.columns)
    raise InputError(
        "it is not clear which column holds the time", f"name one with --time: {', '.join(candidates[:20])}"
    )


def _may_be_times(raw: RawLog, name: str) -> bool:
    cells = raw.sample[name].drop_nulls()
    if cells.dtype != pl.String or looks_like_stamps(cells) or names_units(cells) or _holds_dates(raw, name):
        return True
    return bool(cells.is_empty() or cells.str.contains(r"^\s*[+-]?[\d.,' ]+([eE][+-]?\d+)?\s*$").any())


def _is_a_count(raw: RawLog, name: str) -> bool:
    """A column such as `completed` may say when, or how many."""
    if name.lower() not in ("started", "completed", "finished", "ended", "created"):
        return False
    return bool(raw.sample[name].cast(pl.String).str.contains(r"^\d{1,8}$").all())


def _holds_dates(raw: RawLog, name: str) -> bool:
    cells = raw.sample[name].cast(pl.String).drop_nulls().head(3)
    return len(cells) > 0 and all(len(cell) >= 8 and is_date(cell) and not cell.isdigit() for cell in cells)


def _rises_and_falls(cells: pl.Series, decimal: str | None) -> bool:
    """Whether a bare list is of gaps: timestamps are epochs, or mostly run one way."""
    if looks_like_stamps(cells):
        return False
    numbers = to_amounts(cells, decimal).drop_nulls().to_numpy()
    if len(numbers) < 2 or np.median(numbers) > _EPOCHS[0]:
        return False
    up, down = (np.diff(numbers) > 0).sum(), (np.diff(numbers) < 0).sum()
    return bool(min(up, down) >= 0.2 * (up + down))


def read_times(
    rows: pl.DataFrame, columns: TimeColumns, options: LogOptions, reading: LogReading
) -> tuple[Floats, LogClock]:
    """Seconds from the clock's origin, in the order of the file; NaN where a cell is no time."""
    times, clock = _read_times(rows, columns, options, reading)
    if columns.fraction:
        name, unit = columns.fraction
        times = times + rows[name].cast(pl.Float64, strict=False).to_numpy() / round(1 / SECONDS[unit])
    return times, clock


def _read_times(
    rows: pl.DataFrame, columns: TimeColumns, options: LogOptions, reading: LogReading
) -> tuple[Floats, LogClock]:
    cells = rows[columns.names[-1]]
    if len(columns.names) == 2:
        # A spreadsheet may give the date a time of day of its own, which is midnight.
        dates = rows[columns.names[0]].cast(pl.String).str.replace(r"[ T]00:00(:00(\.0+)?)?\s*$", "")
        cells = dates + " " + cells.cast(pl.String).str.strip_chars()
    with blaming("--zone"):
        zone = named_zone(name) if (name := options.get("zone")) else None
    if not columns.gaps and looks_like_stamps(_without_comments(cells.drop_nulls().head(500))):
        order = word(options.get("date_order"), "--date-order", *ORDERS)
        stamps = read_stamps(cells, order, zone, reading)
        offsets, first = _from_first(stamps.micros)
        return offsets / MICROS_IN_A_SECOND, LogClock(first / MICROS_IN_A_SECOND, stamps.dated, stamps.zone)
    if spelt := names_units(cells):
        # Only a gap may be mm:ss. A stamp such as 17:03.9 has lost its hour in a spreadsheet.
        numbers = to_seconds(cells, "mm:ss" if columns.gaps else "")
    else:
        numbers = to_numbers(cells, options.get("decimal"))
    if not numbers.count():
        return np.full(len(cells), np.nan), LogClock()
    with blaming("--time-unit"):
        given = parse_time_unit(unit) if (unit := options.get("time_unit")) else None
    unit = "s" if spelt else given or unit_in_name(cells.name) or _guess_unit(numbers, columns.gaps, reading)
    if columns.gaps:
        gaps = numbers.cast(pl.Float64).to_numpy()
        valid = gaps >= 0
        return np.where(valid, np.cumsum(np.where(valid, gaps, 0.0)), np.nan) * SECONDS[unit], LogClock()
    offsets, first = _from_first(numbers)
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    offsets = offsets / round(1 / SECONDS[unit]) if SECONDS[unit] < 1 else offsets * SECONDS[unit]
    if unit == "d" and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        return offsets.round(3), LogClock(round((first - _SPREADSHEET_1970) * SECONDS["d"], 3), dated=True)
    dated = _EPOCHS[0] < first * SECONDS[unit] < _EPOCHS[1]
    return offsets, LogClock(first * SECONDS[unit], dated, (zone or UTC) if dated else None, SECONDS[unit])


def _without_comments(cells: pl.Series) -> pl.Series:
    return cells.filter(~cells.str.starts_with("#")) if cells.dtype == pl.String else cells


def _from_first(values: pl.Series) -> tuple[Floats, float]:
    """Whole numbers are subtracted before they become floats, which keeps every digit of a gap."""
    first = values[values.is_not_null().arg_max() or 0] or 0
    return (values - first).cast(pl.Float64).to_numpy(), first


def _guess_unit(numbers: pl.Series, gaps: bool, reading: LogReading) -> str:
    sample = numbers.drop_nulls().gather_every(1 + len(numbers) // 10_000).cast(pl.Float64).to_numpy()
    typical, name = float(np.median(sample)), quote(numbers.name)
    if not gaps:
        for unit in ("s", "ms", "us", "ns"):
            if _EPOCHS[0] < typical * SECONDS[unit] < _EPOCHS[1] and sample.min() > typical / 2:
                reading.guessed.append(f"{name} as {unit} since 1970")
                return unit
        if _SPREADSHEET_DAYS[0] < sample.min() and np.ptp(sample) < 400 and typical < _SPREADSHEET_DAYS[1]:
            raise InputError(f"{name} may hold a spreadsheet's days, or seconds", "add --time-unit d or s")
    whole = bool((sample == sample.round()).all())
    mean_gap = float(sample.mean() if gaps else np.ptp(sample) / len(numbers))
    if whole and (mean_gap >= 10 or (not gaps and np.ptp(sample) > SECONDS["d"])):
        raise InputError(f"{name} holds whole numbers whose unit is not clear", _UNIT_HINT)
    if whole:
        reading.warn("time-unit", f"{name} holds whole numbers, taken as seconds; if not, {_UNIT_HINT}")
    else:
        reading.guessed.append(f"{name} as seconds")
    return "s"
