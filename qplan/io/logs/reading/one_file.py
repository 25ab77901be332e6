"""One file's rows as requests, in the order of the file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError
from qplan.core.fields.display import counted
from qplan.io.logs.clock import LogClock
from qplan.io.logs.log import SERVED, LogReading, RequestLog
from qplan.io.logs.options import LogOptions, Need, sampled_share
from qplan.io.logs.reading.arrivals import LONGEST, arrivals, check_order, is_a_duration
from qplan.io.logs.reading.choices import Choices, choose
from qplan.io.logs.reading.clients import hash_clients
from qplan.io.logs.reading.formats.delimited import Delimited
from qplan.io.logs.reading.formats.raw import FIRST_CELL, OTHER_EVENT, SPILL, RawLog
from qplan.io.logs.reading.formulas import Formula
from qplan.io.logs.reading.hours import clock_columns
from qplan.io.logs.reading.meanings import MEANINGS, Meanings, meaning_columns
from qplan.io.logs.reading.other_lines import drop_other_events
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.series import refuse_a_series
from qplan.io.logs.reading.service import evaluate, read_service
from qplan.io.logs.reading.times import read_times
from qplan.io.logs.reading.users import USERS, read_users, user_columns
from qplan.io.logs.ties import tick_of
from qplan.io.tables.layout import COMMENT, TOTAL


@dataclass(frozen=True)
class FileRequests:
    """A request for every row of a file, and what else is known of the rows."""

    log: RequestLog
    rows: Rows  # which of them are truly requests
    operations: Array  # the same number for requests of one operation
    failures: dict[str, Integers]  # the rows that were not served, by the cause in words
    reads_clock: bool  # whether `--where` chose by the hour or the weekday
    rest: RawLog | None = None  # the file's lines in a second format, which are still to be read


class FileReader:
    """Chooses the columns when it is made, and reads them in `part`."""

    def __init__(self, raw: RawLog, options: LogOptions, reading: LogReading, need: Need) -> None:
        options = {**options, "decimal": options.get("decimal") or raw.source.decimal}
        self._raw, self._options, self._reading = raw, options, reading
        self._sampled = sampled_share(options)
        self._chosen = choose(raw, options, reading, need)

    def part(self) -> FileRequests:
        raw, chosen, options, reading = self._raw, self._chosen, self._options, self._reading
        cells = raw.fetch(chosen.columns, derived=meaning_columns(raw) | user_columns(raw))
        _check_line_count(raw, len(cells), reading)
        stamps, clock = read_times(cells, chosen.time, options, reading)
        rows = Rows(~is_no_data(cells, stamps), raw.first_line, reading)
        reading.rows, reading.tick = int(rows.kept.sum()), tick_of(stamps)
        reading.users = read_users(raw, cells, stamps, clock.origin)
        reading.is_load_test = bool(raw.known and raw.known.is_load_test)
        reading.is_of_a_server = _is_of_a_server(raw, chosen, options)
        refuse_a_series(raw, [*chosen.time.names, *chosen.service_columns], stamps, reading)
        meanings = Meanings(raw, cells, rows, reading)
        rest = self._drop_what_is_no_request(cells, meanings, rows)

        service, responses = self._durations(cells)
        stays = service if responses is None else responses
        times = arrivals(stamps, stays, rows.kept, reading, keep_ties=options.get("ties") == "keep")
        if chosen.where:
            self._apply(chosen.where, cells, rows, times, clock)
        # From here on, rows that `--where` left out cause no warning.
        meanings.drop_what_is_no_work()
        hint = "name the right column with --time; a time needs a time of day, as in 2024-01-31 08:00:05"
        used = [cells[name] for name in chosen.time.names]
        rows.drop_damaged(~(np.abs(stamps) < LONGEST), "no readable time", hint, used)
        outcomes, failures = meanings.failures()
        service, responses = self._valid_durations(service, responses, outcomes, cells, rows)
        weights = meanings.weights(self._sampled)
        clients = self._clients(cells, rows, is_a_sample=weights is not None)
        del cells

        if not raw.is_traces:  # spans are exported in batches, in no order
            check_order(stamps, responses, rows, reading)
        meanings.warn_of_several_services()
        if service is not None:
            meanings.warn_of_a_threshold(service)
        indices = np.arange(len(times), dtype=np.int32)
        log = RequestLog(times, service, responses, clients, indices, clock, reading, outcomes, weights)
        reads_clock = bool(chosen.where and chosen.where.reads_clock)
        return FileRequests(log, rows, meanings.operations, failures, reads_clock, rest)

    def _drop_what_is_no_request(self, cells: pl.DataFrame, meanings: Meanings, rows: Rows) -> RawLog | None:
        """Returns the lines that are requests in a second format."""
        is_bare = np.zeros(len(cells), dtype=bool)
        if keys := self._chosen.request_keys:
            has_no_key = cells.select(pl.all_horizontal(pl.col(keys).is_null())).to_series().to_numpy()
            is_bare = has_no_key & ~meanings.is_matched
        rest = drop_other_events(self._raw, cells[OTHER_EVENT].to_numpy(), is_bare, rows)
        meanings.drop_what_is_no_request()
        rows.drop_spilled(cells[SPILL].to_numpy())
        return rest

    def _clients(self, cells: pl.DataFrame, rows: Rows, is_a_sample: bool) -> Array | None:
        """A sample holds no whole sessions."""
        if is_a_sample and self._chosen.session:
            if self._options.get("session"):
                raise InputError("a sample does not hold whole sessions", "leave --session out")
            self._reading.forget_sessions()
        elif self._chosen.session:
            return hash_clients(cells[self._chosen.session], rows.kept, self._reading)
        return None

    def _durations(self, cells: pl.DataFrame) -> tuple[Floats | None, Floats | None]:
        """The service time and the response time of each row. They are one array if the log has one time."""
        chosen, options = self._chosen, self._options
        service = read_service(cells, chosen.service, options) if chosen.service else None
        if chosen.response is chosen.service:
            return service, service
        return service, read_service(cells, chosen.response, options) if chosen.response else None

    def _valid_durations(
        self,
        service: Floats | None,
        responses: Floats | None,
        outcomes: Array | None,
        cells: pl.DataFrame,
        rows: Rows,
    ) -> tuple[Floats | None, Floats | None]:
        """Drops the rows whose service time is damaged. A request that failed need not have one."""
        if (chosen := self._chosen.service) is None or service is None:
            return None, None
        has_one_time = responses is service
        if outcomes is not None:
            service = np.where((outcomes == SERVED) | is_a_duration(service), service, 0.0)
        hint = "check --service, or leave such rows out with --where"
        used = [cells[name] for name in chosen.between or chosen.formula.numbers]
        rows.drop_damaged(~(np.abs(service) < LONGEST), "no readable service time", hint, used)
        rows.drop_damaged(service < 0, "a negative service time", hint, used)
        if has_one_time or responses is None:
            return service, service if has_one_time else None
        responses = np.where(is_a_duration(responses), responses, service)
        return service, service if np.array_equal(responses, service, equal_nan=True) else responses

    def _apply(self, where: Formula, cells: pl.DataFrame, rows: Rows, times: Floats, clock: LogClock) -> None:
        if "weekday" in where.reads_clock and not self._reading.names_year:
            raise InputError("--where: weekday() needs dates with a year", "use --from and --to")
        of_clock = clock_columns(times, clock) if where.reads_clock else {}
        is_wanted = evaluate(where, cells, self._options.get("decimal"), **of_clock)
        rows.drop((~is_wanted).fill_null(False).to_numpy(), "left out by --where")
        compared = [cells[name] for name in where.numbers if name != self._chosen.session]
        is_undecided = is_wanted.is_null().to_numpy() & ~(np.isnan(times) & bool(where.reads_clock))
        rows.drop_damaged(is_undecided, "no number for --where", "quote text: a == 'b'", compared)


def _is_of_a_server(raw: RawLog, chosen: Choices, options: LogOptions) -> bool:
    """Whether the service times are what a program measured, and not what the user states."""
    is_a_program = bool(raw.known and raw.known.name)
    if chosen.service is None or options.get("service") is None:
        return chosen.service is not None and (is_a_program or raw.written_as("status") is not None)
    formula = chosen.service.formula
    return is_a_program and (
        chosen.service is chosen.response or bool(formula.columns and not formula.rescales)
    )


def _check_line_count(raw: RawLog, rows: int, reading: LogReading) -> None:
    swallowed = raw.source.lines - (raw.first_line - 1) - rows
    if isinstance(raw, Delimited) and swallowed > 0:
        reading.warn(
            "quoted-lines",
            f"quoted cells run on over {counted(swallowed, 'further line')} of the file;"
            " if none should, look for a stray quote",
        )


def is_no_data(cells: pl.DataFrame, times: Floats) -> Array:
    """Blank lines, comments, and a closing row of totals."""
    no_data: Array = np.isnan(times)
    first = pl.col(FIRST_CELL).fill_null("")
    blank = pl.all_horizontal(
        pl.exclude(SPILL, OTHER_EVENT, USERS, *MEANINGS).cast(pl.String).str.strip_chars().fill_null("") == ""
    )
    timeless = cells[np.flatnonzero(no_data)]
    no_data[no_data.copy()] = timeless.select(blank | first.str.contains(COMMENT)).to_series().to_numpy()
    last = len(cells) - 1 - int(np.argmin(no_data[::-1]))
    no_data[last] |= cells[last].select(first.str.contains(TOTAL)).item()
    return no_data
