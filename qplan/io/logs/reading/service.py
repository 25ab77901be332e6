"""The service time of each row: a column or a formula, and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.quantities import SECONDS, parse_time_unit
from qplan.io.logs.log import LogReading
from qplan.io.logs.options import LogOptions, Need
from qplan.io.logs.reading.columns import find_column, usual_columns
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formulas import Formula, parse_amount
from qplan.io.logs.reading.numbers import mostly_match, names_units, to_amounts, to_numbers
from qplan.io.logs.reading.stamps import looks_like_stamps
from qplan.io.logs.reading.times import TimeColumns, read_times
from qplan.io.tables.names import plain_name, unit_in_name

_TRAILING_UNIT = re.compile(r"(.*[^\s\d.*/+-])\s+(?:in\s+)?(ns|us|µs|ms|s|min|h)\s*")
_RESPONSE_TIME = re.compile("duration|latency|response|elapsed|taken|sojourn|req(uest)?time|^rt$")
_LEAST_IN_WHOLE_SECONDS = 5.0  # a mean duration, which rounding down makes at most a tenth too short
_UNIT_HINT = "add --service-unit with one of s, ms, us or ns"


@dataclass(frozen=True)
class ServiceFormula:
    formula: Formula
    unit: str
    between: tuple[str, str] | None = None  # columns of start and end times, in place of the formula

    @property
    def columns(self) -> list[str]:
        return list(self.between) if self.between else self.formula.columns


def choose_service(
    raw: RawLog, options: LogOptions, taken: list[str], reading: LogReading, need: Need
) -> ServiceFormula | None:
    given = options.get("service")
    try:
        text = _default(raw, taken) if given is None else str(given)
        chosen = _parse(text, raw, options, guessed=given is None)
        if given is None:
            chosen = _allowing_for_whole_seconds(chosen, raw, options, reading)
    except InputError as error:
        if need is Need.ALWAYS or given is not None or (raw.doubt and need is Need.IF_LOGGED):
            raise
        reading.warn("no-service", f"{error.faults[0].message}; {error.faults[0].hint}")
        return None
    reading.columns["service"] = "a formula" if chosen.formula.matches else text
    if given is None:
        reading.guessed.append(f"service from {quote(text.replace('`', ''))}, in {chosen.unit}")
    elif chosen.unit != "s" and not options.get("service_unit"):
        reading.guessed.append(f"service in {chosen.unit}")
    names = chosen.formula.columns
    if len(names) == 1 and not chosen.formula.rescales:
        _warn_of_doubtful_unit(raw.sample[names[0]], chosen, options, raw, reading)
    is_whole_time = chosen.between or (raw.known and text == raw.known.duration)
    if is_whole_time or (len(names) == 1 and _RESPONSE_TIME.search(plain_name(names[0]))):
        subject = quote(names[0]) if len(names) == 1 else "the logged time"
        reading.warn(
            "includes-waiting",
            f"{subject} is taken as pure service time, as the log shows no clear number of servers; if it"
            " includes waiting, delays come out too high, so give --logged-servers N, or none",
        )
    return chosen


def _allowing_for_whole_seconds(
    chosen: ServiceFormula, raw: RawLog, options: LogOptions, reading: LogReading
) -> ServiceFormula:
    """Apache's `%T` rounds a duration down. A start and an end in whole seconds round it up or down."""
    is_cut = bool(raw.known and raw.known.duration == "duration_s")
    if not (is_cut or chosen.between):
        return chosen
    durations = read_service(raw.sample, chosen, options)
    durations = durations[np.isfinite(durations)]
    if not len(durations) or (durations % 1).any():
        return chosen
    if durations.mean() < (_LEAST_IN_WHOLE_SECONDS if is_cut else 1):
        raise InputError(
            "the durations are in whole seconds, which is too coarse for these requests",
            "log them more finely, as Apache's %D does; or give a time or a formula with --service",
        )
    if not is_cut:
        return chosen
    reading.guessed.append("half a second more for each request, since %T rounds down")
    return replace(chosen, formula=parse_amount("duration_s + 0.5", raw.columns))


def _warn_of_doubtful_unit(
    cells: pl.Series, chosen: ServiceFormula, options: LogOptions, raw: RawLog, reading: LogReading
) -> None:
    """Warn of a column that was taken in one of several units that it could have."""
    if names_units(cells):
        is_unnamed = cells.dtype == pl.String and ":" not in cells.name
        if is_unnamed and cells.str.contains(r"^\s*\d+:\d\d\s*$").any():
            reading.warn(
                "service-unit", f"{quote(cells.name)} is read as mm:ss; for hours, put (hh:mm) in its name"
            )
        return
    has_unit = options.get("service_unit") or _unit_of(cells.name, raw) or chosen.unit != "s"
    if not has_unit and _could_be_any_unit(cells, options, large_too=False):
        reading.warn(
            "service-unit",
            f"{quote(cells.name)} holds whole numbers, taken as seconds; if not, {_UNIT_HINT}",
        )


def choose_response(
    raw: RawLog, options: LogOptions, service: ServiceFormula | None
) -> ServiceFormula | None:
    """The formula for a request's whole time in the logged system.

    It is the very object `service` if the log has no separate response time.
    """
    found = [raw.known.duration] if raw.known and raw.known.duration else _with_times(raw, "response", [])
    if service is not None:
        own = service.formula
        is_one_column = len(own.columns) == 1 and not own.rescales
        if service.between or (is_one_column and not found):
            return service
        if len(found) == 1 and own.columns == found:  # as `duration`, or `duration / 1000`
            return service
    if len(found) != 1:
        return None
    unit = None
    if service and found[0] in service.formula.columns and not service.formula.rescales:
        unit = service.unit  # `duration - queue_time` is in the unit of its parts
    try:
        return _parse(found[0], raw, {**options, "service_unit": unit}, guessed=True)
    except InputError:
        return None


def formula_over(raw: RawLog, text: str, options: LogOptions) -> ServiceFormula:
    """A formula besides the one of `--service`, so `--service-unit` does not apply to it."""
    return _parse(text, raw, {**options, "service_unit": None}, guessed=False)


def _with_times(raw: RawLog, role: str, taken: list[str]) -> list[str]:
    """The usual columns for this role, except those that hold words: `service` often holds a name."""

    def holds_words(cells: pl.Series) -> bool:
        return cells.dtype == pl.String and mostly_match(cells.drop_nulls(), r"^\s*([^\W\dP]|P[^\dT])")

    return usual_columns(
        role, [name for name in raw.columns if name not in taken and not holds_words(raw.sample[name])]
    )


def _default(raw: RawLog, taken: list[str]) -> str:
    """A request's whole time, less any wait that the log gives."""
    if raw.known and raw.known.duration:
        return raw.known.duration + (f" - {raw.known.wait}" if raw.known.wait else "")
    if len(found := _with_times(raw, "service", taken)) == 1:
        return found[0]
    starts, ends = (usual_columns(end, raw.columns) for end in ("start", "end"))
    if not found and len(starts) == len(ends) == 1:
        return f"`{ends[0]}` - `{starts[0]}`"
    if raw.doubt:
        raise InputError(
            f"it is not clear how long each request takes: {raw.doubt}",
            "give the server's own format string with --log-format; or name one, as in --service number_1",
        )
    columns = [name for name in raw.columns if name not in taken]
    raise InputError(
        "it is not clear how long each request takes",
        "add --service with a column, a time such as 50ms, or a formula such as '0.01 + bytes/1e6'"
        + (f"; the columns are {', '.join((found or columns)[:20])}" if columns else ""),
    )


def _unit_of(name: str, raw: RawLog) -> str | None:
    """A column's unit, from its name or from the format. Beside `wait_max`, `wait_min` is not in minutes."""
    if raw.known and raw.known.unit and not unit_in_name(name):
        unit = raw.known.unit
        return unit if isinstance(unit, str) else unit(raw.sample[name])
    if re.search("(?i)min$", name) and find_column(f"{name[:-3]}max", raw.columns):
        return None
    return unit_in_name(name)


def _between(text: str, raw: RawLog) -> tuple[str, str] | None:
    """For `end - start`, where those are times of day or epochs."""
    parts = re.fullmatch(r"\s*(?:`([^`]+)`|([\w.]+))\s*-\s*(?:`([^`]+)`|([\w.]+))\s*", text)
    if parts is None:
        return None
    end, start = (find_column(parts[n] or parts[n + 1], raw.columns) for n in (1, 3))
    if not (start and end):
        return None
    by_name = usual_columns("start", [start]) and usual_columns("end", [end])
    return (start, end) if by_name or looks_like_stamps(raw.sample[start].drop_nulls()) else None


def _parse(text: str, raw: RawLog, options: LogOptions, guessed: bool) -> ServiceFormula:
    with blaming("--service-unit"):
        unit = parse_time_unit(given) if (given := options.get("service_unit")) else None
    with blaming("--service"):
        if not unit and not find_column(text, raw.columns) and (between := _between(text, raw)):
            return ServiceFormula(Formula(), "s", between)
        if not find_column(text, raw.columns) and (trailing := _TRAILING_UNIT.fullmatch(text)):
            text, unit = trailing[1], unit or parse_time_unit(trailing[2])
        formula = parse_amount(text, raw.columns)
    spelt = [name for name in formula.numbers if names_units(raw.sample[name])]
    if unit not in (None, "s") and (formula.has_units or spelt):
        raise InputError("the service times already name their units", f"do not also give {unit}")
    named = {_unit_of(name, raw) for name in formula.numbers if name not in spelt}
    if unit or formula.rescales or not named:
        return ServiceFormula(formula, unit or "s")
    if len(named) > 1 or (formula.has_units and named - {None, "s"}):
        if named <= {None, "s"}:
            return ServiceFormula(formula, "s")
        raise InputError("--service adds times in different units", "multiply each by its unit: a_ms * 1ms")
    if (
        guessed
        and named == {None}
        and _could_be_any_unit(raw.sample[formula.columns[0]], options, large_too=True)
    ):
        more = ", or give the format string with --log-format" if raw.name == "an access log" else ""
        raise InputError(f"the unit of {quote(text)} is not clear", _UNIT_HINT + more)
    return ServiceFormula(formula, named.pop() or "s")


def _could_be_any_unit(cells: pl.Series, options: LogOptions, *, large_too: bool) -> bool:
    """Whole numbers are as often milliseconds or microseconds as seconds, and so are large ones."""
    numbers = to_numbers(cells, options.get("decimal")).drop_nulls().cast(pl.Float64).to_numpy()
    own_name = plain_name(cells.name) == "service"  # as `simulate --log` writes it
    return (
        len(numbers) > 0
        and not own_name
        and bool((numbers == numbers.round()).all() or (large_too and np.median(numbers) > 5))
    )


def evaluate(formula: Formula, rows: pl.DataFrame, decimal: str | None, **clock: pl.Series) -> pl.Series:
    inputs = {
        alias: rows[name].cast(pl.String).str.strip_chars().fill_null("")
        for name, alias in formula.texts.items()
    }
    for name, alias in formula.numbers.items():
        inputs[alias] = to_amounts(rows[name], decimal).cast(pl.Float64)
    values = pl.DataFrame(inputs | clock).select(formula.expression).to_series()
    return values if len(values) == len(rows) else values.new_from_index(0, len(rows))


def read_service(rows: pl.DataFrame, service: ServiceFormula, options: LogOptions) -> Floats:
    """Seconds; NaN where the formula has no value."""
    if service.between:
        (starts, first), (ends, last) = (
            read_times(rows, TimeColumns([name], gaps=False), options, LogReading())
            for name in service.between
        )
        return np.asarray((ends - starts + round(last.origin - first.origin, 6)).round(9))
    values = evaluate(service.formula, rows, options.get("decimal")).to_numpy()
    return values if service.unit == "s" else values * SECONDS[service.unit]
