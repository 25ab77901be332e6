"""The options that say how to read a log, and what to send it through."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from qplan.io.logs.options import BY_SERVICE, names_services

Log = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...",
        help="A server's log, traces or a table. Several, or a folder, are one log; - is standard input.",
    ),
]

_COLUMNS, _PART, _SPELLING, _SYSTEM = "Columns", "Which requests", "Where the log is unclear", "The system"
_LOGGED = "The system that wrote the log"
_EACH = "For traces, NAME=VALUE for each service."


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Servers = Annotated[str | None, _option(_SYSTEM, "N", "Servers; by default those that the log shows.")]
Tokens = Annotated[str | None, _option(_SYSTEM, "K", "Sessions let in at once; by default all.")]
ServerRange = Annotated[
    str | None, _option(_SYSTEM, "N|LO..HI", "Servers, or a range to choose the fewest from.")
]
TokenRange = Annotated[
    str | None, _option(_SYSTEM, "K|LO..HI", "Sessions let in at once, or a range to choose the most from.")
]


@dataclass(frozen=True)
class LoadOptions:
    """How the log's requests load the system."""

    linger: Annotated[str, _option(_SYSTEM, "TIME", "A token is held this long after the last request.")] = (
        "0"
    )
    scale: Annotated[str, _option(_SYSTEM, "FACTOR", "This many times the load, by compressing time.")] = "1"
    keep_gaps: Annotated[
        bool,
        typer.Option(
            "--keep-gaps", help="--scale leaves each session its own pace.", rich_help_panel=_SYSTEM
        ),
    ] = False

    def arguments(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class ReadingOptions:
    """The same fields as `LogOptions`."""

    log_format: Annotated[
        str | None, _option(_COLUMNS, "TEXT", "A format's name, or an nginx or Apache format string.")
    ] = None
    time: Annotated[str | None, _option(_COLUMNS, "COLUMN", "When each request came; or DATE,TIME.")] = None
    service: Annotated[
        str | None, _option(_COLUMNS, "FORMULA", "A column, or arithmetic in seconds: '0.5 + bytes/5e4'.")
    ] = None
    session: Annotated[str | None, _option(_COLUMNS, "COLUMN", "Who sent it; or none.")] = None
    session_timeout: Annotated[
        str | None, _option(_COLUMNS, "TIME", "The silence that ends a session; by default 30min.")
    ] = None
    stamp: Annotated[str | None, _option(_LOGGED, "start|end", "Which end of a request the time marks.")] = (
        None
    )
    logged_servers: Annotated[
        list[str] | None,
        _option(_LOGGED, "N|auto|none", f"The durations include waiting for N servers; take it out. {_EACH}"),
    ] = None
    logged_discipline: Annotated[
        str | None, _option(_LOGGED, "fcfs|sharing", "How those servers worked.")
    ] = None
    logged_cores: Annotated[
        list[str] | None, _option(_LOGGED, "N", f"The cores that those servers shared. {_EACH}")
    ] = None
    logged_cpu: Annotated[
        list[str] | None, _option(_LOGGED, "SHARE", f"How busy those cores were: 62%. {_EACH}")
    ] = None
    cores: Annotated[
        list[str] | None,
        _option(
            _SYSTEM, "N|own", f"The cores to plan for; by default those logged. own: none are shared. {_EACH}"
        ),
    ] = None
    pacing: Annotated[
        str | None,
        _option(_LOGGED, "open|closed|auto", "closed: a client waits for each reply, then thinks."),
    ] = None
    failed: Annotated[
        str | None,
        _option(
            _PART,
            "draw|omit|keep",
            "Failed requests: draw their work from served ones, omit them, or keep their time.",
        ),
    ] = None
    sampled: Annotated[
        str | None,
        _option(_PART, "SHARE", "The log holds only this share of the traffic, chosen at random: 1%."),
    ] = None
    where: Annotated[
        str | None, _option(_PART, "TEST", "Only these rows: 'status < 400 and hour() >= 9'.")
    ] = None
    start: Annotated[str | None, _option(_PART, "WHEN", "A time in the log, or 10min into it.", "--from")] = (
        None
    )
    end: Annotated[str | None, _option(_PART, "WHEN", "Up to, and without, this time.", "--to")] = None
    busiest: Annotated[str | None, _option(_PART, "TIME", "Only the busiest stretch this long: 1h.")] = None
    ties: Annotated[
        str | None,
        _option(_SPELLING, "keep|spread", "Equal times arrive together, or over the clock's step."),
    ] = None
    gaps: Annotated[
        bool, typer.Option("--gaps", help="The times are gaps between requests.", rich_help_panel=_SPELLING)
    ] = False
    time_unit: Annotated[
        str | None, _option(_SPELLING, "UNIT", "The unit of plain numbers in the time column.")
    ] = None
    service_unit: Annotated[
        str | None, _option(_SPELLING, "UNIT", "The unit of plain numbers in --service.")
    ] = None
    date_order: Annotated[
        str | None, _option(_SPELLING, "dmy|mdy|ymd", "How to read dates such as 01/02/2024 or 241112.")
    ] = None
    zone: Annotated[
        str | None, _option(_SPELLING, "NAME", "The zone of times that name none: Europe/Berlin.")
    ] = None
    decimal: Annotated[str | None, _option(_SPELLING, "point|comma", "The decimal mark.")] = None

    def arguments(self) -> dict[str, Any]:
        """Of several values with no name, the last one counts, as for any option."""
        arguments = asdict(self)
        for keyword in BY_SERVICE:
            values = arguments[keyword] or [None]
            arguments[keyword] = values if any(map(names_services, values)) else values[-1]
        return arguments
