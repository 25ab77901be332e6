"""One file's rows as requests, in the order of the file."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from qplan.arrays import Array, Floats, Integers
from qplan.errors import InputError, blaming
from qplan.fields.display import counted
from qplan.logs.clock import Clock
from qplan.logs.log import SERVED, TIES_WORTH_A_WORD, Reading, RequestLog
from qplan.logs.options import LogOptions, Need, sampled_share, word
from qplan.logs.reading.clients import choose_session, hash_clients
from qplan.logs.reading.columns import usual_columns
from qplan.logs.reading.formats.delimited import Delimited
from qplan.logs.reading.formats.raw import FIRST_CELL, OTHER_EVENT, SPILL, RawLog
from qplan.logs.reading.formats.unknown import NoRowsError, unknown_lines
from qplan.logs.reading.formulas import Formula, parse_condition
from qplan.logs.reading.hours import clock_columns
from qplan.logs.reading.meanings import MEANINGS, Meanings, meaning_columns
from qplan.logs.reading.rows import Rows
from qplan.logs.reading.series import refuse_a_series
from qplan.logs.reading.service import choose_response, choose_service, evaluate, read_service
from qplan.logs.reading.strays import LIKE_A_REQUEST, second_format, timed_lines
from qplan.logs.reading.times import choose_time, read_times
from qplan.logs.ties import spread, tick_of
from qplan.tables.layout import COMMENT, TOTAL
from qplan.tables.names import matching_columns

LONGEST = 1e12  # seconds; no real time or duration is near it, and sums of such stay finite
_ENOUGH_TO_TELL = 5  # steps back in time, from which the order of the rows can show what the times mark


@dataclass(frozen=True)
class Part:
    """A request for every row of a file, and what else is known of the rows."""

    log: RequestLog
    rows: Rows  # which of them are truly requests
    operations: Array  # the same number for like requests
    failures: dict[str, Integers]  # the rows that were not served, by the cause in words
    reads_clock: bool  # whether `--where` chose by the hour or the weekday
    rest: RawLog | None = None  # the file's lines in a second format, which are still to be read


class FileReader:
    """Chooses the columns when it is made, and reads them in `part`."""

    def __init__(self, raw: RawLog, options: LogOptions, reading: Reading, need: Need) -> None:
        if raw.sample.is_empty():
            raise NoRowsError("the log has a header but no rows")
        options = {**options, "decimal": options.get("decimal") or raw.source.decimal}
        self._raw, self._options, self._reading = raw, options, reading
        if isinstance(raw, Delimited) and raw.is_free_text:
            self._choose_in_free_text(need)
        else:
            self._choose_times(need)
        self._response = choose_response(raw, options, self._service)
        self._sampled, session = sampled_share(options), options.get("session")
        self._session = choose_session(raw, session, reading) if session or not raw.is_traces else None
        with blaming("--where"):
            text = options.get("where")
            self._where = None if text is None else parse_condition(text, raw.columns)
        reading.stamp = word(options.get("stamp"), "--stamp", "start", "end") or self._known_stamp()

    def _choose_times(self, need: Need) -> None:
        raw, options, reading = self._raw, self._options, self._reading
        self._time = choose_time(raw, options, reading)
        try:
            self._service = choose_service(raw, options, self._time.names, reading, need)
        except InputError:
            # A series has no service times either. If the file is a series, that is the more useful error.
            stamps, _ = read_times(raw.sample, self._time, options, reading)
            refuse_a_series(raw, self._time.names, stamps, reading)
            raise

    def _choose_in_free_text(self, need: Need) -> None:
        """If such a file cannot be read as a table, its format is to blame, and no option."""
        with suppress(InputError):
            self._choose_times(need)
            stamps, _ = read_times(self._raw.sample, self._time, self._options, Reading("", ""))
            if np.isfinite(stamps).mean() > 0.5:
                return
        raise unknown_lines()

    def _known_stamp(self) -> str | None:
        by_name = next((end for end in ("start", "end") if usual_columns(end, self._time.names)), None)
        known = self._raw.known
        applies = known and (known.time is None or matching_columns(known.time, self._time.names))
        if (stamp := by_name or (known.stamp if known and applies else None)) == "end":
            self._reading.guessed.append("the times mark the ends of the requests")
        return stamp or ("start" if self._time.gaps else None)

    def _fetch(self) -> pl.DataFrame:
        formulas = (self._service, self._response, self._where)
        wanted = [*self._time.all, *(name for formula in formulas if formula for name in formula.columns)]
        wanted += filter(None, [self._session, self._status])
        cells = self._raw.fetch(list(dict.fromkeys(wanted)), derived=meaning_columns(self._raw))
        _check_line_count(self._raw, len(cells), self._reading)
        return cells

    def part(self) -> Part:
        cells, options, reading = self._fetch(), self._options, self._reading
        stamps, clock = read_times(cells, self._time, options, reading)
        rows = Rows(~_is_no_data(cells, stamps), self._raw.first_line, reading)
        reading.rows, reading.tick = int(rows.kept.sum()), tick_of(stamps)
        refuse_a_series(self._raw, [*self._time.names, *self._service_columns], stamps, reading)
        meanings = Meanings(self._raw, cells, rows, reading)
        rest = self._drop_other_events(cells, meanings, rows)
        hint = "quote any cell that holds the separator"
        rows.drop_damaged(cells[SPILL].to_numpy(), "more cells than the header has", hint, [])
        service, responses = self._durations(cells)
        times = self._arrivals(stamps, responses if responses is not None else service, rows.kept)
        if self._where:
            self._apply(self._where, cells, rows, times, clock)
        meanings.drop_what_is_no_work()
        hint = "name the right column with --time; a time needs a time of day, as in 2024-01-31 08:00:05"
        used = [cells[name] for name in self._time.names]
        rows.drop_damaged(~(np.abs(stamps) < LONGEST), "no readable time", hint, used)
        outcomes, failures = meanings.failures()
        service, responses = self._sound(service, responses, outcomes, cells, rows)
        weights = meanings.weights(self._sampled)
        if weights is not None and options.get("session") is None:  # a sample holds no whole sessions
            self._session = None
            reading.forget_sessions()
        clients = hash_clients(cells[self._session], rows.kept, reading) if self._session else None
        del cells
        if not self._raw.is_traces:  # spans are exported in batches, in no order
            self._check_order(stamps, responses, rows)
        meanings.warn_of_several_services()
        if service is not None:
            meanings.warn_of_a_threshold(service)
        places = np.arange(len(times), dtype=np.int32)
        log = RequestLog(times, service, responses, clients, places, clock, reading, outcomes, weights)
        reads_clock = bool(self._where and self._where.reads_clock)
        return Part(log, rows, meanings.operations, failures, reads_clock, rest)

    @property
    def _service_columns(self) -> list[str]:
        return self._service.columns if self._service else []

    @property
    def _status(self) -> str | None:
        """In a log whose rows name their own fields, the field that marks a row as a request."""
        return self._raw.written_as("status") if self._raw.has_keys and self._response else None

    def _drop_other_events(self, cells: pl.DataFrame, meanings: Meanings, rows: Rows) -> RawLog | None:
        """Returns those of them that are requests after all, in a second format."""
        others = is_foreign = cells[OTHER_EVENT].to_numpy()
        if self._raw.has_keys and self._service_columns:
            # A row with a status is a request, so one with no duration is damaged.
            keys = dict.fromkeys([*self._service_columns, *filter(None, [self._status])])
            is_bare = cells.select(pl.all_horizontal(pl.col(key).is_null() for key in keys)).to_series()
            others = others | (is_bare.to_numpy() & ~meanings.is_judged)
        strays = timed_lines(self._raw, others)
        foreign = strays.filter(is_foreign[strays["row"].to_numpy()])
        if rest := second_format(self._raw, foreign["text"]):
            rows.hand_over(rows.among(foreign["row"]))
        damaged = rows.among(foreign.filter(pl.col("text").str.contains(LIKE_A_REQUEST))["row"])
        rows.drop_damaged(
            damaged, "another format than the rest", "cut the file where its format changes", []
        )
        rows.drop_unread(rows.among(strays["row"]))
        rows.drop(others, "other events")
        meanings.drop_what_is_no_request()
        return rest

    def _durations(self, cells: pl.DataFrame) -> tuple[Floats | None, Floats | None]:
        """The service time and the response time of each row. They are one array if the log has one time."""
        service = read_service(cells, self._service, self._options) if self._service else None
        if self._response is self._service:
            return service, service
        return service, read_service(cells, self._response, self._options) if self._response else None

    def _sound(
        self,
        service: Floats | None,
        responses: Floats | None,
        outcomes: Array | None,
        cells: pl.DataFrame,
        rows: Rows,
    ) -> tuple[Floats | None, Floats | None]:
        """Drops the rows whose service time is damaged. A request that failed need not have one."""
        if self._service is None or service is None:
            return None, None
        has_one_time = responses is service
        if outcomes is not None:
            service = np.where((outcomes == SERVED) | _is_a_duration(service), service, 0.0)
        hint = "check --service, or leave such rows out with --where"
        used = [cells[name] for name in self._service.between or self._service.formula.numbers]
        rows.drop_damaged(~(np.abs(service) < LONGEST), "no readable service time", hint, used)
        rows.drop_damaged(service < 0, "a negative service time", hint, used)
        if has_one_time or responses is None:
            return service, service if has_one_time else None
        responses = np.where(_is_a_duration(responses), responses, service)
        return service, service if np.array_equal(responses, service, equal_nan=True) else responses

    def _arrivals(self, stamps: Floats, responses: Floats | None, kept: Array) -> Floats:
        """The arrival times: the stamps, less the responses if the stamps mark ends.

        Lines with the same coarse stamp are in the order of their ends, so tied ends are spread out first.
        """
        if self._reading.stamp != "end" or responses is None:
            return stamps
        ends, sample = stamps, stamps[:100_000][kept[:100_000]]
        has_ties = np.count_nonzero(sample[1:] == sample[:-1]) > TIES_WORTH_A_WORD * len(sample)
        if has_ties and self._options.get("ties") != "keep":
            readable = np.flatnonzero(kept & (np.abs(stamps) < LONGEST))
            in_order = readable[np.argsort(stamps[readable], kind="stable")]
            ends = stamps.copy()
            ends[in_order] = spread(stamps[in_order], centred=True)
        is_sound = _is_a_duration(responses)
        return np.asarray(ends - (responses if is_sound.all() else np.where(is_sound, responses, 0.0)))

    def _apply(self, where: Formula, cells: pl.DataFrame, rows: Rows, times: Floats, clock: Clock) -> None:
        if "weekday" in where.reads_clock and not self._reading.names_year:
            raise InputError("--where: weekday() needs dates with a year", "use --from and --to")
        of_clock = clock_columns(times, clock) if where.reads_clock else {}
        verdicts = evaluate(where, cells, self._options.get("decimal"), **of_clock)
        rows.drop((~verdicts).fill_null(False).to_numpy(), "left out by --where")
        judged = [cells[name] for name in where.numbers if name != self._session]
        is_unjudged = verdicts.is_null().to_numpy() & ~(np.isnan(times) & bool(where.reads_clock))
        rows.drop_damaged(is_unjudged, "no number for --where", "quote text: a == 'b'", judged)

    def _check_order(self, stamps: Floats, responses: Floats | None, rows: Rows) -> None:
        """Warns of rows that are out of order, unless they are in the order of their ends.

        That order shows that the stamps mark starts, and that each line was written when its request ended.
        """
        kept: Array | slice = slice(None) if rows.kept.all() else rows.kept
        times = stamps[kept]
        backwards, forwards = (
            np.count_nonzero(step(times[1:], times[:-1])) for step in (np.less, np.greater)
        )
        if not (backwards and forwards):
            return
        if responses is not None and self._reading.stamp != "end" and backwards >= _ENOUGH_TO_TELL:
            slack = 1.5 * (self._reading.tick + tick_of(responses))
            if np.count_nonzero(np.diff(times + responses[kept]) < -slack) < backwards / 10:
                self._reading.stamp = "start"
                return
        self._reading.warn(
            "disorder",
            f"{backwards:,} of {len(times) - 1:,} steps go back in time, so the rows were sorted; a log that"
            " is written as requests end does this a little, and a faulty clock a lot (for gaps, add --gaps)",
        )


def _is_a_duration(values: Floats) -> Array:
    return np.asarray((values >= 0) & (values < LONGEST))


def _check_line_count(raw: RawLog, rows: int, reading: Reading) -> None:
    swallowed = raw.source.lines - (raw.first_line - 1) - rows
    if isinstance(raw, Delimited) and swallowed > 0:
        reading.warn(
            "quoted-lines",
            f"quoted cells run on over {counted(swallowed, 'further line')} of the file;"
            " if none should, look for a stray quote",
        )


def _is_no_data(cells: pl.DataFrame, times: Floats) -> Array:
    """Blank lines, comments, and a closing row of totals."""
    no_data: Array = np.isnan(times)
    first = pl.col(FIRST_CELL).fill_null("")
    blank = pl.all_horizontal(
        pl.exclude(SPILL, OTHER_EVENT, *MEANINGS).cast(pl.String).str.strip_chars().fill_null("") == ""
    )
    timeless = cells[np.flatnonzero(no_data)]
    no_data[no_data.copy()] = timeless.select(blank | first.str.contains(COMMENT)).to_series().to_numpy()
    last = len(cells) - 1 - int(np.argmin(no_data[::-1]))
    no_data[last] |= cells[last].select(first.str.contains(TOTAL)).item()
    return no_data
