"""The refusal of a file whose format qplan does not know, with the ways to read it all the same."""

from __future__ import annotations

from collections.abc import Sequence

from qplan.core.errors import InputError

_NOT_KNOWN = "the format is not one that qplan knows"
_AS_A_TABLE = "save the requests as CSV, with the columns time and duration_ms"


class NoRequestsError(InputError):
    """Nothing in the file was recognised as a request."""


class NoRowsError(NoRequestsError):
    """The file has a header, and nothing below it."""


def unknown_lines() -> InputError:
    return NoRequestsError(
        _NOT_KNOWN,
        "describe a line with --log-format, as in '$time $level $path took $duration_ms ms $rest', or give"
        f" the server's own format string; or {_AS_A_TABLE}",
    )


def unknown_json() -> InputError:
    return NoRequestsError(
        f"{_NOT_KNOWN}: it is neither traces nor one JSON object a line",
        "write each request as one object, as jq -c '.requests[]' does",
    )


def unknown_markup() -> InputError:
    return NoRequestsError(f"{_NOT_KNOWN}: of XML and HTML, it reads only JMeter's results", _AS_A_TABLE)


def unknown_table(layout: str, columns: Sequence[str], example: str = "") -> InputError:
    return NoRequestsError(
        f"{_NOT_KNOWN}: as {layout}, no column holds a time that it can read" + (example and f" ({example})"),
        "a log has a row for each request, with a time such as 2024-01-31 08:00:05; if this has one, name it"
        f" with --time; the columns are {', '.join(columns[:20])}",
    )
