"""Web servers and application servers. The common and combined formats are read by `AccessLog`."""

from __future__ import annotations

import polars as pl

from qplan.io.logs.reading.programs.format import Format, gave_up, matches, other_events, status_is, timed_out
from qplan.io.logs.reading.programs.http import AGENTS, COMMON, nginx_unit

_LIST = r"[^\s,]+(?:(?:, | : )[^\s,]+)*"  # nginx gives one value for each upstream that it tried
_INGRESS = (
    rf"{COMMON}{AGENTS} (?P<request_length>\d+) (?P<request_time>[\d.]+) \[(?P<upstream>[^\]]*)\]"
    rf"(?: \[[^\]]*\])? (?P<upstream_addr>{_LIST}) {_LIST} (?P<upstream_response_time>{_LIST})"
)
_LTSV_ALIASES = {"remote_addr": "session", "host": "session"}


def _uwsgi(unit: str, word: str) -> Format:
    """A request whose worker was killed for taking too long has only its `HARAKIRI` line."""
    line = (
        r"(?:^|\[pid: (?P<pid>\d+)\|app: -?\d+\|req: -?\d+/\d+\] (?P<client>\S*) \(.*?\) \{.*?\} \[)"
        r"(?P<time>\w{3} \w{3} +\d+ [\d:]+ \d{4})(?:\]| - (?P<killed>HARAKIRI) \[core \d+\] \S* -)"
        r" (?P<method>\S+) (?P<path>\S*) (?:since \d+|=> generated (?P<bytes>\d+) bytes in (?P<duration>\d+)"
        rf" {word}.*?\(\S* (?P<status>\d+)\))"
    )
    rules = (timed_out(pl.col("killed").is_not_null()),)
    return Format("uwsgi", "a uWSGI log", "start", "time", "duration", unit, line=line, rules=rules)


def _caddy_unit(durations: pl.Series) -> str | None:
    """Caddy's `duration_format` gives seconds with decimals, or whole milliseconds or nanoseconds."""
    numbers = durations.cast(pl.Float64, strict=False).drop_nulls()
    if numbers.is_empty():
        return "s"
    median = numbers.quantile(0.5) or 0.0
    if (numbers != numbers.round()).any():
        return "s" if median < 10 else None
    if median < 5_000:
        return "ms"
    return "ns" if median > 20_000 else None


def _caddy(time: str, *has: str) -> Format:
    return Format(
        "caddy", "a Caddy log", "end", time, "duration", _caddy_unit,
        has=(time, "duration", "request.method", *has),
        # Behind a trusted proxy, `remote_ip` is that proxy.
        aliases={"request.client_ip": "session", "request.remote_ip": "session"},
        rules=(
            # Its log of errors, and that of its reverse proxy, repeat requests with their durations.
            other_events(matches("logger", r"^http\.(log\.error|handlers)")),
            gave_up(status_is(0)),
        ),
    )  # fmt: skip


FORMATS = (
    Format("ingress-nginx", "an ingress-nginx log", "end", "time", "request_time", "s", line=_INGRESS),
    _uwsgi("ms", "msecs"),
    _uwsgi("us", "micros"),
    _caddy("ts", "logger"),
    _caddy("collected_at", "request.proto"),
    Format(
        "iis", "an IIS log", "end", None, "`time-taken`", "ms",
        has=("time-taken",), mentions="#Software: Microsoft",
    ),
    Format("iis", "an IIS log", "end", None, "`time-taken`", "ms", has=("sc-win32-status", "time-taken")),
    *(
        Format("nginx", "an nginx log", "end", None, "request_time", nginx_unit, has=("request_time", key))
        for key in ("msec", "time_iso8601", "time_local", "remote_addr", "upstream_response_time")
    ),
    # Of the two servers that write LTSV, nginx gives three decimals, and Apache microseconds.
    Format(
        "ltsv", "nginx's LTSV", "end", None, "reqtime", "s",
        has=("reqtime",), mentions=r"\breqtime:\d+\.\d{3}\b", aliases=_LTSV_ALIASES,
    ),
    Format(
        "ltsv", "Apache's LTSV", "start", None, "reqtime_microsec", "us",
        has=("reqtime_microsec",), aliases=_LTSV_ALIASES,
    ),
)  # fmt: skip
