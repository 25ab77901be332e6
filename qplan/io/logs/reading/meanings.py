"""What each row means, by the rules of its program: a request that was served, one that failed, or none."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.fields.display import show
from qplan.core.result import Unit
from qplan.io.logs.log import REFUSED, SERVED, TIMED_OUT, LogReading
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.programs.format import STATUS, RowKind, Rule
from qplan.io.logs.reading.programs.http import RULES_OF_EVERY_FORMAT
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.shares import weights_of

MEANINGS = ("\0rule", "\0status", "\0operation", "\0share", "\0service")  # the columns that it adds
_RULE, _STATUS, _OPERATION, _SHARE, _SERVICE = MEANINGS
_OUTCOMES = {RowKind.REFUSED: REFUSED, RowKind.TIMED_OUT: TIMED_OUT}
_VARYING = r"\?.*|(?-u:\b)[0-9a-f-]*[0-9][0-9a-f-]*(?-u:\b)"  # a query string, a number or an id
_QUICK = 0.001  # seconds; a database that logs every query has some that take less


def rules_of(raw: RawLog) -> list[Rule]:
    return [*(raw.known.rules if raw.known else ()), *RULES_OF_EVERY_FORMAT]


def meaning_columns(raw: RawLog) -> dict[str, pl.Expr]:
    """What `Meanings` needs. It is worked out as the file is read, so that the texts are never all held."""
    tests = (pl.when(rule.test).then(pl.lit(index, pl.Int8)) for index, rule in enumerate(rules_of(raw)))
    operation = pl.col("operation").str.replace_all(_VARYING, "").hash() ^ pl.col("method").hash(1)
    columns = {
        _RULE: pl.coalesce(*tests, pl.lit(-1, pl.Int8)),
        _STATUS: STATUS,
        _OPERATION: operation.cast(pl.UInt32, wrap_numerical=True),
    }
    if raw.is_traces:
        columns[_SERVICE] = pl.col("service_name")
    if raw.known and raw.known.sampled is not None:
        columns[_SHARE] = raw.known.sampled
    return columns


class Meanings:
    def __init__(self, raw: RawLog, cells: pl.DataFrame, rows: Rows, reading: LogReading) -> None:
        self._raw, self._rows, self._reading = raw, rows, reading
        self._cells = cells.select(name for name in MEANINGS if name in cells.columns)
        self._rule_of_row: Array = cells[_RULE].to_numpy()
        rules, used = rules_of(raw), cells[_RULE].unique().sort()
        self._rules = {index: rules[index] for index in used if index >= 0}

    def _rows_with(self, *kinds: RowKind) -> list[tuple[Rule, Array]]:
        chosen = {index: rule for index, rule in self._rules.items() if rule.kind in kinds}
        return [(rule, (self._rule_of_row == index) & self._rows.kept) for index, rule in chosen.items()]

    @property
    def is_matched(self) -> Array:
        """The rows that some rule matches."""
        return np.asarray(self._rule_of_row >= 0)

    @property
    def operations(self) -> Array:
        """A number for each row, which is the same for requests of one operation."""
        return self._cells[_OPERATION].to_numpy()

    def drop_what_is_no_request(self) -> None:
        for rule, rows in self._rows_with(RowKind.NO_REQUEST):
            self._rows.drop(rows, rule.what)

    def drop_what_is_no_work(self) -> None:
        for rule, rows in self._rows_with(RowKind.NO_WORK, RowKind.DOUBTFUL):
            count, advice = np.count_nonzero(rows), rule.advice and f"; {rule.advice}"
            if count and rule.kind is RowKind.NO_WORK:
                self._rows.drop(rows, rule.what)
                self._reading.warn("no-work", f"left out {rule.what} ({count:,} of the rows){advice}")
            elif count:
                message = f"{rule.what} ({count:,} of the rows) are taken as requests like the others{advice}"
                self._reading.warn("doubtful-rows", message)

    def failures(self) -> tuple[Array | None, dict[str, Integers]]:
        """The outcome of each row, or None if none failed; and the failed rows by their cause."""
        outcomes, causes = np.full(len(self._rule_of_row), SERVED, dtype=np.int8), dict[str, Integers]()
        for rule, is_failed in self._rows_with(*_OUTCOMES):
            rows = np.flatnonzero(is_failed)
            outcomes[rows] = _OUTCOMES[rule.kind]
            statuses = self._cells[_STATUS].gather(rows).fill_null(0).to_numpy()
            for status in np.unique(statuses):
                cause = f"{rule.what} with the status {status}" if status >= 400 else rule.what
                causes[cause] = np.append(causes.get(cause, rows[:0]), rows[statuses == status])
        return outcomes if causes else None, causes

    def weights(self, given: float | None) -> Floats | None:
        """How many requests each row stands for, if the log is a sample. `given` is `--sampled`."""
        kept = self._rows.kept
        marks = self._cells[_SHARE].filter(kept) if _SHARE in self._cells.columns else None
        if marks is None and given is None and not self._raw.written_as("sample_rate"):
            return None
        weights = np.ones(len(kept))
        weights[kept] = weights_of(marks, given, self._reading)
        return None if (weights == 1).all() else weights

    def warn_of_several_services(self) -> None:
        if self._raw.is_traces:
            names = self._cells[_SERVICE].filter(self._rows.kept).drop_nulls().unique().sort()
            if len(names) > 1:
                column = str(self._raw.written_as("service_name"))
                column = column if column.isidentifier() else f"`{column}`"
                self._reading.warn(
                    "several-services",
                    f"the spans are from {len(names)} services, which are taken as one;"
                    f" choose one with --where \"{column} == '{names[0]}'\", or `fit` them as a network",
                )

    def warn_of_a_threshold(self, durations: Floats) -> None:
        if not (setting := self._raw.known and self._raw.known.threshold):
            return
        durations = durations[self._rows.kept & (durations > 0)]
        if len(durations) and durations.min() >= _QUICK:
            quickest = show(float(durations.min()), Unit.TIME, digits=3)
            self._reading.warn(
                "slow-only",
                f"no query took less than {quickest}; unless {setting} was 0, the log lacks the quick ones,"
                " and its rate and load are too low",
            )
