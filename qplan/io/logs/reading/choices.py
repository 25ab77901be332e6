"""Which columns of a file give the time, the durations and the client, from the options or by a guess."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qplan.core.errors import InputError, blaming
from qplan.io.logs.log import LogReading
from qplan.io.logs.options import LogOptions, Need, word
from qplan.io.logs.reading.clients import choose_session
from qplan.io.logs.reading.columns import usual_columns
from qplan.io.logs.reading.formats.delimited import Delimited
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formats.unknown import NoRowsError, unknown_lines
from qplan.io.logs.reading.formulas import Formula, parse_condition
from qplan.io.logs.reading.series import refuse_a_series
from qplan.io.logs.reading.service import ServiceFormula, choose_response, choose_service
from qplan.io.logs.reading.times import TimeColumns, choose_time, read_times
from qplan.io.tables.names import matching_columns


@dataclass(frozen=True)
class Choices:
    time: TimeColumns
    service: ServiceFormula | None
    response: ServiceFormula | None  # the very object `service`, if the log has only one duration
    session: str | None
    where: Formula | None
    # Where each row names its own fields: a row with none of these is no request
    request_keys: list[str]

    @property
    def service_columns(self) -> list[str]:
        return self.service.columns if self.service else []

    @property
    def columns(self) -> list[str]:
        formulas = (self.service, self.response, self.where)
        names = [*self.time.all, *(name for formula in formulas if formula for name in formula.columns)]
        return list(dict.fromkeys([*names, *self.request_keys, *filter(None, [self.session])]))


def choose(raw: RawLog, options: LogOptions, reading: LogReading, need: Need) -> Choices:
    if raw.sample.is_empty():
        raise NoRowsError("the log has a header but no rows")
    if isinstance(raw, Delimited) and raw.is_free_text:
        time, service = _in_free_text(raw, options, reading, need)
    else:
        time, service = _time_and_service(raw, options, reading, need)
    response = choose_response(raw, options, service)
    named = options.get("session")
    session = choose_session(raw, named, reading) if named or not raw.is_traces else None
    with blaming("--where"):
        text = options.get("where")
        where = None if text is None else parse_condition(text, raw.columns)
    reading.stamp = word(options.get("stamp"), "--stamp", "start", "end") or _known_stamp(raw, time, reading)
    keys = service.columns if service and raw.has_keys else []
    # A row with a status is a request, so one with no duration is damaged.
    if keys and response and (status := raw.written_as("status")):
        keys = list(dict.fromkeys([*keys, status]))
    return Choices(time, service, response, session, where, keys)


def _time_and_service(
    raw: RawLog, options: LogOptions, reading: LogReading, need: Need
) -> tuple[TimeColumns, ServiceFormula | None]:
    time = choose_time(raw, options, reading)
    try:
        return time, choose_service(raw, options, time.names, reading, need)
    except InputError:
        # A series has no service times either. If the file is a series, that is the more useful error.
        stamps, _ = read_times(raw.sample, time, options, reading)
        refuse_a_series(raw, time.names, stamps, reading)
        raise


def _in_free_text(
    raw: RawLog, options: LogOptions, reading: LogReading, need: Need
) -> tuple[TimeColumns, ServiceFormula | None]:
    """If such a file cannot be read as a table, the error blames its format, and not an option."""
    with suppress(InputError):
        time, service = _time_and_service(raw, options, reading, need)
        stamps, _ = read_times(raw.sample, time, options, LogReading())
        if np.isfinite(stamps).mean() > 0.5:
            return time, service
    raise unknown_lines()


def _known_stamp(raw: RawLog, time: TimeColumns, reading: LogReading) -> str | None:
    by_name = next((end for end in ("start", "end") if usual_columns(end, time.names)), None)
    known = raw.known
    applies = known and (known.time is None or matching_columns(known.time, time.names))
    if (stamp := by_name or (known.stamp if known and applies else None)) == "end":
        reading.guessed.append("the times mark the ends of the requests")
    return stamp or ("start" if time.gaps else None)
