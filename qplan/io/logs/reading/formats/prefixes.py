"""What collectors put around each line of a log."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)?"
_SYSLOG_TIME = rf"[A-Z][a-z]{{2}} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?|{_ISO}"

BORROWED = {"time": "collected_at", "pid": "collected_from"}  # group: column


@dataclass(frozen=True)
class Prefix:
    """The named groups of the `pattern` are columns for a log that lacks its own: see `BORROWED`."""

    name: str
    pattern: str
    is_json: bool = False  # the line is the value of `log` in an object

    def has(self, group: str) -> bool:
        return f"(?P<{group}>" in self.pattern

    def value(self, group: str, lines: pl.Expr) -> pl.Expr:
        return lines.str.extract(self.pattern, re.compile(self.pattern).groupindex[group])

    def removed(self, lines: pl.Expr) -> pl.Expr:
        inner = (
            lines.str.json_path_match("$.log").fill_null(lines)
            if self.is_json
            else lines.str.replace(self.pattern, "")
        )
        return inner.str.strip_chars()


# In the order in which they can stand around each other, the outermost first.
PREFIXES = (
    Prefix("grep", r"^(?:[\w./-]*(?:\.log|_log|\.txt|\.gz|/)[\w./-]*:(?:\d+:)?|\d+:)"),
    Prefix("Docker", r'^\{"log":".*"time":"(?P<time>[^"]+)"', is_json=True),
    Prefix("Compose", r"^(?:\x1b\[[\d;]*m)?[\w.-]+ +\|(?:\x1b\[0m)? (?:\x1b\[0m)?"),
    Prefix("kubectl", r"^\[pod/[^\]]+\] "),
    Prefix("CRI", rf"^(?P<time>{_ISO}) std(?:out|err) [FP] "),
    Prefix("syslog", rf"^<\d+>1 (?P<time>{_ISO}) \S+ \S+ (?P<pid>\S+) \S+ (?:-|(?:\[[^\]]*\])+) "),
    Prefix(
        "syslog",
        rf"^(?:<\d+>)?(?P<time>{_SYSLOG_TIME}) (?:[\w.-]+ )?[\w./-]+(?:\[(?P<pid>\d+)\])?: (?:\[\d+-\d+\] )?",
    ),
    Prefix("Caddy's console", r"^(?P<time>\d[^\t]+)\t\S+\thttp\.log\.access\S*\t[^\t]*\t"),
    Prefix("time", rf"^(?P<time>{_ISO}) "),
)
