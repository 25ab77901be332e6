"""Dates with times of day, in any usual spelling, as microseconds since 1970."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from qplan.core.errors import InputError, quote
from qplan.io.logs.log import LogReading
from qplan.io.logs.reading.dates import (
    ORDERS,
    UNNAMED_YEAR,
    fixed_zone,
    in_successive_years,
    is_date,
    order_of,
    parse_date,
    parse_offset,
)

MICROS_IN_A_SECOND = 1_000_000
_MICROS_IN_AN_HOUR = 3600 * MICROS_IN_A_SECOND
_MICROS_IN_A_DAY = 24 * _MICROS_IN_AN_HOUR

_STAMP = (
    r"(?i)^\s*(?:(?P<date>.*?)(?:,? at |[ T:_,@]+))??(?P<hour>[01]?[0-9]|2[0-3]):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?P<zone>[^\s0-9.:].*?)??(?:\s+(?P<year>[0-9]{4}))?\s*$"
)
_COMPACT = r"^\s*([0-9]{8}|[0-9]{6} )[T ]?([0-9]{2})([0-9]{2})([0-9]{2})"
_ISO = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}([ T])[0-9:]{8}(?:\.[0-9]+)?(Z| UTC|[+-][0-9]{2}:?[0-9]{2})?$"
_MOST_DATES = 100_000
_MANY = 10_000  # rows


@dataclass(frozen=True)
class Stamps:
    """`micros` is null where a cell is no time. It counts in UTC, or on the wall clock if `zone` is None."""

    micros: pl.Series
    zone: tzinfo | None = None
    dated: bool = True


def looks_like_stamps(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype in (pl.Datetime, pl.Time)
    cells = cells.filter(cells.str.strip_chars() != "")
    compact = cells.str.contains(
        r"^\s*(19|20)[0-9]{2}[01][0-9][0-3][0-9]T?[0-2][0-9]([0-5][0-9]){2}([.Z+-]|$)"
    )
    compact |= cells.str.contains(r"^\s*([0-9]{2})?[0-9]{6} [0-2][0-9]([0-5][0-9]){2}\s*$")
    return 2 * (cells.str.contains(_STAMP) | compact).sum() > len(cells)


def lacks_dates(cells: pl.Series) -> bool:
    dates = cells.cast(pl.String).str.extract_groups(_STAMP).struct.field("date")
    return (
        looks_like_stamps(cells)
        and not cells.cast(pl.String).str.contains(_COMPACT).any()
        and not dates.str.contains(r"\d").any()
    )


def read_stamps(cells: pl.Series, date_order: str | None, zone: tzinfo | None, reading: LogReading) -> Stamps:
    if isinstance(cells.dtype, pl.Datetime):
        own = cells.drop_nulls()[0].tzinfo if cells.dtype.time_zone and cells.count() else None
        stamps = Stamps(cells.dt.epoch("us"), own)
    else:
        cells = cells.cast(pl.String)
        stamps = _read_iso(cells) or _read_each_once(cells, date_order, zone, reading)
    if stamps.zone or not stamps.dated:
        return Stamps(stamps.micros, zone or stamps.zone, stamps.dated)
    if zone:
        return Stamps(to_utc(stamps.micros, zone), zone)
    _warn_of_clock_change(stamps.micros, reading)
    return stamps


def _read_iso(cells: pl.Series) -> Stamps | None:
    """The quick way, for a column that is all in one ISO 8601 spelling."""
    first = cells.head(100).drop_nulls().head(1)
    joint, zone = (first.str.extract(_ISO, group).first() for group in (1, 2))
    if joint is None:
        return None
    ending = (zone or "") if zone in (None, "Z", " UTC") else "%#z"
    layout = f"%Y-%m-%d{joint!s}%H:%M:%S%.f{ending!s}"
    parse = pl.first().str.to_datetime(layout, time_unit="us", strict=False, cache=False).dt.epoch("us")
    micros = cells.to_frame().lazy().select(parse).collect().to_series()
    if cells.filter(micros.is_null()).str.contains("[0-9]:[0-9]").any() or (micros < -1e16).any():
        return None
    return Stamps(micros, None if zone is None else fixed_zone(parse_offset(str(zone)) or 0))


def _read_each_once(
    cells: pl.Series, date_order: str | None, zone: tzinfo | None, reading: LogReading
) -> Stamps:
    """Parses each run of equal cells once, since a busy log in whole seconds repeats each time."""
    if len(cells) < _MANY or 2 * cells.head(_MANY).n_unique() > _MANY:
        return _read_any(cells, date_order, zone, reading)
    runs = cells.rle().struct.unnest()
    stamps = _read_any(runs["value"], date_order, zone, reading)
    return replace(
        stamps, micros=stamps.micros.gather(np.repeat(np.arange(len(runs)), runs["len"].to_numpy()))
    )


def _read_any(cells: pl.Series, date_order: str | None, zone: tzinfo | None, reading: LogReading) -> Stamps:
    parts = cells.str.replace(_COMPACT, "$1 $2:$3:$4").str.extract_groups(_STAMP).struct.unnest()
    hour, half = pl.col("hour").cast(pl.Int64), pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    second = pl.col("second").fill_null("0").str.replace(",", ".").cast(pl.Float64)
    minutes = 60 * hour + pl.col("minute").cast(pl.Int64)
    parts = parts.select(
        clock=minutes * (60 * MICROS_IN_A_SECOND) + (second * MICROS_IN_A_SECOND).round().cast(pl.Int64),
        date=pl.concat_str("date", "year", separator=" ", ignore_nulls=True),
        zone="zone",
    )
    if not parts["date"].str.contains("[0-9]").any():
        return Stamps(_past_midnight(parts["clock"], reading), dated=False)
    wall = parts["clock"] + _MICROS_IN_A_DAY * _days(parts["date"], date_order, reading)
    names = parts["zone"].filter(wall.is_not_null())
    offsets = {
        name: parse_offset(name) for name in names.drop_nulls().unique(maintain_order=True)[:_MOST_DATES]
    }
    known = [offset for offset in offsets.values() if offset is not None]
    if not known and len(offsets) == 1 and not names.null_count() and next(iter(offsets)).isalpha():
        return Stamps(wall)  # an unknown zone, but the same throughout, so the gaps are right
    if not known:
        return Stamps(wall.set(parts["zone"].is_not_null(), None))
    micros = wall - MICROS_IN_A_SECOND * parts["zone"].replace_strict(
        offsets, default=None, return_dtype=pl.Int64
    )
    if names.null_count():
        if zone is None:
            raise InputError("some times name a zone and some do not", "give the others' with --zone")
        micros = micros.zip_with(parts["zone"].is_not_null(), to_utc(wall, zone))
    return Stamps(micros, fixed_zone(known[0]))


def _days(dates: pl.Series, date_order: str | None, reading: LogReading) -> pl.Series:
    texts = dates.unique(maintain_order=True)[:_MOST_DATES].to_list()
    if (order := date_order or order_of(texts)) is None:
        doubtful = [text for text in texts if is_date(text)]
        example = doubtful[0] if doubtful else texts[0]
        has_year = not example.strip().isdigit()
        message = f"{quote(example)} may have the day or the month first{'' if has_year else ', or the year'}"
        hint = f"add --date-order {'dmy or --date-order mdy' if has_year else 'ymd, dmy or mdy'}"
        if len(doubtful) > 1:
            raise InputError(message, hint)
        reading.warn("date-order", f"{message}; on a single day, only labels depend on it ({hint})")
        likeliest_first = ORDERS if has_year else ORDERS[::-1]
        order = next((each for each in likeliest_first if parse_date(example, each)), "dmy")
    days = {text: day for text in texts if (day := parse_date(text, order))}
    if days and all(day.year == UNNAMED_YEAR and str(UNNAMED_YEAR) not in text for text, day in days.items()):
        days = dict(zip(days, in_successive_years(list(days.values())), strict=True))
        reading.names_year = False
    numbers = {text: (day - date(1970, 1, 1)).days for text, day in days.items()}
    return dates.replace_strict(numbers, default=None, return_dtype=pl.Int64)


def _past_midnight(clock: pl.Series, reading: LogReading) -> pl.Series:
    steps = clock.forward_fill().diff().fill_null(0)
    jump = 0.75 * _MICROS_IN_A_DAY
    days = ((steps < -jump).cast(pl.Int64) - (steps > jump).cast(pl.Int64)).cum_sum()
    if (days != 0).any():
        reading.warn(
            "midnight", "the times have no dates; a jump of over 18 hours was taken to cross midnight"
        )
    return clock + _MICROS_IN_A_DAY * days


def to_utc(wall: pl.Series, zone: tzinfo) -> pl.Series:
    """Wall-clock times as UTC. A time that the clock skipped becomes null.

    Where the clock showed a time twice, the order of the rows tells which is meant.
    """
    if not isinstance(zone, ZoneInfo):
        offset = zone.utcoffset(None)
        return wall - MICROS_IN_A_SECOND * round(offset.total_seconds() if offset else 0)
    local = wall.cast(pl.Datetime("us"))
    first = local.dt.replace_time_zone(zone.key, ambiguous="earliest", non_existent="null").dt.epoch("us")
    second = local.dt.replace_time_zone(zone.key, ambiguous="latest", non_existent="null").dt.epoch("us")
    twice = (first != second).arg_true().to_numpy()
    shown, shift = wall.gather(twice).to_numpy(), (second - first).gather(twice).to_numpy()
    in_second_pass = np.zeros(len(wall), dtype=bool)
    nights = (shown + _MICROS_IN_A_DAY // 2) // _MICROS_IN_A_DAY
    for night in np.unique(nights):
        rows = np.flatnonzero(nights == night)
        newest_first = bool(wall.drop_nulls()[0] > wall.drop_nulls()[-1])
        rows = rows[::-1] if newest_first else rows
        jumps = np.flatnonzero(np.diff(shown[rows]) < -shift[rows[0]] / 4)
        if len(jumps) > 1:
            raise InputError(
                f"the clocks of {zone.key} went back during the log, and the rows are not in order",
                "log in UTC, or cut that night out",
            )
        if len(jumps):
            in_second_pass[twice[rows[jumps[0] + 1 :]]] = True
    return second.zip_with(pl.Series(in_second_pass), first)


def _warn_of_clock_change(wall: pl.Series, reading: LogReading) -> None:
    """Clocks change by an hour, in the small hours of a Sunday in spring or autumn."""
    is_a_jump = (wall.diff().abs() - _MICROS_IN_AN_HOUR).abs() < _MICROS_IN_AN_HOUR / 4
    jumps = wall.filter(is_a_jump).cast(pl.Datetime("us"))
    jumps = jumps.filter(
        (jumps.dt.weekday() == 7) & (jumps.dt.hour() <= 4) & jumps.dt.month().is_in([3, 4, 9, 10, 11])
    )
    if len(jumps):
        reading.warn(
            "clock-change",
            f"the time jumps by about an hour at {jumps[0]:%Y-%m-%d %H:%M}, as when clocks change;"
            " name the log's zone, as in --zone Europe/Berlin",
        )
