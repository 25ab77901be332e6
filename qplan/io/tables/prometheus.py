"""The JSON with which Prometheus answers a query."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qplan.core.errors import InputError, shorten
from qplan.core.result import Notice
from qplan.io.files import read_text
from qplan.io.tables.table import MAX_TABLE_BYTES
from qplan.io.tables.workbook import is_workbook, split_sheet

_LONGEST_REMARK = 300
_LAST_TIME = 1e10  # Unix seconds


@dataclass(frozen=True)
class TimeSeries:
    labels: dict[str, str]
    values: dict[float, str]  # by Unix time

    @property
    def metric(self) -> str:
        """Empty after any function or sum, since those drop the name."""
        return self.labels.get("__name__", "")

    @property
    def name(self) -> str:
        return " ".join(self.labels.values()).strip() or "value"


@dataclass(frozen=True)
class QueryAnswer:
    file: str
    series: list[TimeSeries]
    is_range: bool  # as opposed to an instant query
    notices: list[Notice]


def text_of(path: Path) -> str:
    """The file's text, to tell what it holds. A workbook has none."""
    if is_workbook(Path(split_sheet(str(path))[0])):
        return ""
    return read_text(path, MAX_TABLE_BYTES, "keep only what is needed of it")


def is_answer(text: str) -> bool:
    """`promtool query -o json` prints the bare list of series."""
    return text.lstrip("[ \t\n").startswith("{")


def read_answer(text: str, file: str) -> QueryAnswer:
    try:
        answer = json.loads(text)
        envelope = {"result": answer} if isinstance(answer, list) else answer
        failure = envelope["error"] if envelope.get("status") == "error" else None
        results = [] if failure else envelope.get("data", envelope)["result"]
        series = list(map(_series, results))
        notices = _remarks(envelope, Path(file).name)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        hint = "save what /api/v1/query_range or /api/v1/query returns"
        raise InputError(f"{file} is not Prometheus' answer to a query", hint) from None
    if failure:
        message = f"{file} holds Prometheus' error: {shorten(str(failure), _LONGEST_REMARK)}"
        raise InputError(message, "mend the query, and save its answer again")
    if any("histogram" in each or "histograms" in each for each in results):
        hint = "query histogram_count(rate(...)) for a rate, or histogram_quantile(...) for `percentiles`"
        raise InputError(f"{file} holds a native histogram, which qplan does not read", hint)
    if not series or not all(each.values for each in series):
        raise InputError(f"{file} has no values", "check the query, and its range of time")
    return QueryAnswer(file, series, any("values" in each for each in results), notices)


def _series(result: dict[str, Any]) -> TimeSeries:
    points = [result["value"]] if "value" in result else result.get("values", [])
    values = {float(time): str(value) for time, value in points}
    if not all(0 <= time < _LAST_TIME for time in values):
        raise ValueError("this is no Unix time")
    return TimeSeries({key: str(value) for key, value in result.get("metric", {}).items()}, values)


def _remarks(envelope: dict[str, Any], file: str) -> list[Notice]:
    """A query that succeeds may still have lost part of its data, and says so only here."""
    leads = {"warnings": "warned, so the data may be incomplete", "infos": "remarked"}
    return [
        Notice("prometheus", f"{file}: Prometheus {lead}: {shorten(str(remark), _LONGEST_REMARK)}")
        for key, lead in leads.items()
        for remark in _listed(envelope.get(key) or [])
    ]


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
