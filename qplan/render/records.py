"""Results for programs: JSON, and CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TextIO

from qplan.core.result import Result, json_ready

Record = Mapping[str, Any]

_HARMLESS = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?%?", re.IGNORECASE)


def json_line(answer: object) -> str:
    return json.dumps(json_ready(answer), allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    value = json_ready(value)
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) and not _HARMLESS.fullmatch(value):
        return f"'{value}"
    return value


def write_row(cells: Iterable[Any], stream: TextIO) -> None:
    csv.writer(stream, lineterminator="\n").writerow(map(_cell, cells))


def write_csv(records: Sequence[Record], stream: TextIO) -> None:
    columns = list(dict.fromkeys(key for record in records for key in record))
    write_row(columns, stream)
    for record in records:
        write_row(map(record.get, columns), stream)


def metric_record(result: Result) -> dict[str, Any]:
    """The status and metrics of a result as one row."""
    record: dict[str, Any] = {"status": result.status, "time_unit": result.time_unit}
    for name, value in result.metrics.items():
        record[name] = value
        if result.intervals and name in result.intervals:
            record[f"{name}_low"], record[f"{name}_high"] = result.intervals[name]
    if result.conditions:
        record["conditions_not_met"] = "; ".join(each.name for each in result.conditions if each.exit_status)
    if result.method:
        record |= {"method": result.method.name, "relative_error": result.method.relative_error}
    return record


def result_record(result: Result) -> dict[str, Any]:
    return {"name": result.name, "model": result.model, **metric_record(result)}


def result_records(result: Result) -> Iterator[Record]:
    """One row; or, where laws were asked for, a row for each of their entries."""
    if result.joint:
        first, second = result.joint.axes
        for i, row in enumerate(result.joint.probabilities):
            yield from (
                {"name": result.name, first: i, second: j, "probability": p} for j, p in enumerate(row)
            )
    if result.states:
        for state, chance in zip(result.states.states, result.states.probabilities, strict=True):
            yield {
                "name": result.name,
                **dict(zip(result.states.axes, state, strict=True)),
                "probability": chance,
            }
    for law, table in (result.distributions or {}).items():
        yield from (
            {"name": result.name, "law": law, "value": n, "probability": p} for n, p in enumerate(table)
        )
    for law, tail in (result.tails or {}).items():
        for time, survival in zip(tail.times, tail.survival, strict=True):
            yield {"name": result.name, "law": law, "value": time, "survival": survival}
    if not (result.joint or result.states or result.distributions or result.tails):
        yield result_record(result)


def series_records(result: Result) -> Iterator[Record]:
    columns: dict[str, Sequence[Any]] = {"clock": result.clock_times} if result.clock_times else {}
    columns |= result.series or {}
    for values in zip(*columns.values(), strict=True):
        yield {"name": result.name, **dict(zip(columns, values, strict=True))}
