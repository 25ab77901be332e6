"""Logs that are read line by line: by a pattern, as an access log, as logfmt or as LTSV."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import polars as pl

from qplan.io.logs.reading.columns import usual_columns
from qplan.io.logs.reading.formats.prefixes import BORROWED, Prefix
from qplan.io.logs.reading.formats.raw import FIRST_CELL, OTHER_EVENT, SAMPLE_ROWS, RawLog
from qplan.io.logs.reading.numbers import mostly_match
from qplan.io.logs.reading.programs.format import Format
from qplan.io.logs.reading.programs.http import AGENTS, COMMON, nginx_unit
from qplan.io.logs.reading.unpacking import PlainFile

ACCESS_LINE = rf"{COMMON}(?:{AGENTS})?(?P<rest>.*)$"

# The combined format exactly as servers write it. This pattern has no alternatives, so it matches far faster.
_PLAIN_LINE = (
    r"^(?P<client>[0-9A-Za-z.:-]+) - (?P<user>[!-~]+) \[(?P<time>[0-9][^\]]+)\]"
    r' "(?P<method>[A-Z]+) (?P<path>[^ "\\]*) HTTP/[0-9.]+" (?P<status>[0-9]{3}) (?P<bytes>[0-9]+|-)'
    r' "(?P<referer>[^"\\]*)" "(?P<agent>[^"\\]*)"(?P<rest>.*)$'
)
_FIELDS, _MATCHED = "\0fields", "__matched"
_LINE_START = 13  # characters kept of each line: enough to recognise `Grand totals:`
_GROUP = re.compile(r"\(\?P<(\w+)>")
_VALUE = r'"(?:[^"\\]|\\.)*"|[^\s",]*(?:(?:, | : )[\d.-]+\b|,[^\s,]+)*'
PAIR = rf"(?:^|\s)([A-Za-z_][\w.-]*)=(?:{_VALUE})"
LABELLED = r"^[\w.-]+:[^\t]*(?:\t[\w.-]+:[^\t]*)+$"  # a line of LTSV
# nginx gives a list, such as `0.100, 0.335`, where it tried several upstreams.
_NUMBER = r"(?:-(?:, | : ))*\d+(?:\.\d+)?(?:[mµu]?s)?(?:(?:, | : )(?:\d+\.\d+|-))*"
_UNNAMED_NUMBER = rf'(?:^|\s)"?({_NUMBER})"?(?=\s|$)'


def first_lines(source: PlainFile, prefixes: Sequence[Prefix] = ()) -> pl.Series:
    lines = pl.Series([line.strip() for line in source.head.split("\n") if line.strip()], dtype=pl.String)
    for prefix in prefixes:
        lines = lines.to_frame().select(prefix.removed(pl.first())).to_series()
    return lines


class Lines(RawLog):
    """FIRST_CELL is the whole line, without its prefixes."""

    def __init__(self, source: PlainFile, prefixes: Sequence[Prefix] = ()) -> None:
        super().__init__(source)
        self.prefixes, self.head = prefixes, first_lines(source, prefixes)

    @property
    @abstractmethod
    def own_columns(self) -> list[str]: ...

    @cached_property
    def _borrowed(self) -> list[str]:
        """The groups of the prefixes that become columns, where the lines have no time of their own."""
        if usual_columns("time", self.own_columns):
            return []
        return [group for group in BORROWED if any(prefix.has(group) for prefix in self.prefixes)]

    @property
    def written(self) -> list[str]:
        return [*self.own_columns, *(BORROWED[group] for group in self._borrowed)]

    @cached_property
    def sample(self) -> pl.DataFrame:
        """From all the first lines, since most of them may be other events."""
        return (
            self.fetch(self.columns, self.source.head.count("\n") + 1)
            .filter(~pl.col(OTHER_EVENT))
            .head(SAMPLE_ROWS)
        )

    def _slimmed(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """Only the start of each line is kept, in a string of its own, so that the rest is freed."""
        return frame.with_columns(pl.col(FIRST_CELL).str.head(_LINE_START) + "")

    def _collect(self, frame: pl.LazyFrame) -> pl.DataFrame:
        return frame.collect(engine="streaming")

    def lines(self) -> pl.LazyFrame:
        line = pl.col(FIRST_CELL)
        frame = pl.scan_csv(
            self.source.path,
            has_header=False,
            separator="\0",
            quote_char=None,
            schema={FIRST_CELL: pl.String},
            encoding="utf8-lossy",
            truncate_ragged_lines=True,
            glob=False,
        ).with_columns(line.str.strip_chars())
        for prefix in self.prefixes:
            values = {BORROWED[each]: prefix.value(each, line) for each in self._borrowed if prefix.has(each)}
            frame = frame.with_columns(prefix.removed(line).alias(FIRST_CELL), **values)
        return frame


class Patterned(Lines):
    def __init__(
        self, source: PlainFile, prefixes: Sequence[Prefix], pattern: str, known: Format | None
    ) -> None:
        super().__init__(source, prefixes)
        self._pattern, self.known = pattern, known
        self.name = known.title if known else "an access log"

    @property
    def own_columns(self) -> list[str]:
        return [name for name in _GROUP.findall(self._pattern) if name != "rest"]

    def _with_fields(self, lines: pl.LazyFrame, kept: set[str]) -> pl.LazyFrame:
        return lines.with_columns(_captured(pl.col(FIRST_CELL), f"(?:{self._pattern})(?P<{_MATCHED}>)", kept))

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        groups = _GROUP.findall(self._pattern)
        sure = "time" if "time" in groups else _MATCHED  # a group that every match has
        kept = {*columns, sure, "rest"}
        frame = self._with_fields(self.lines(), kept).unnest(_FIELDS)
        if "bytes" in kept and "bytes" in groups:
            frame = frame.with_columns(pl.col("bytes").replace("-", "0"))
        return frame.with_columns(pl.col(sure).is_null().alias(OTHER_EVENT))


class AccessLog(Patterned):
    """Apache's and nginx's common and combined formats, with whatever is appended to a line.

    A single unnamed number at the end is taken for the duration. If there are several, none is taken, since
    their order does not tell which it is.
    """

    def __init__(self, source: PlainFile, prefixes: Sequence[Prefix]) -> None:
        super().__init__(source, prefixes, ACCESS_LINE, None)
        rests = self.head.head(SAMPLE_ROWS).str.extract_groups(ACCESS_LINE).struct.field("rest").drop_nulls()
        fixed = super().own_columns
        self._keys = [key for key in keys_in(rests) if key not in fixed]
        unnamed = [re.findall(_UNNAMED_NUMBER, re.sub(PAIR, "", rest)) for rest in rests]
        count = sorted(map(len, unnamed))[len(unnamed) // 2] if unnamed else 0
        is_named = bool(usual_columns("service", self._keys))
        is_a_ratio = all(re.fullmatch(r"\d+\.\d\d", each) for numbers in unnamed for each in numbers)
        self._numbers = [f"number_{n + 1}" for n in range(count)]
        if count and not is_named:
            if count > 1:
                self.doubt = f"the lines end in {count} numbers that have no names"
            elif is_a_ratio and rests.str.contains(r'"\d+\.\d\d"').any():
                self.doubt = "the lines end in a number with two decimals, as nginx's $gzip_ratio has"
            else:
                self._numbers = ["duration"]
        # nginx writes seconds with three decimals, and stamps the end. Apache writes whole numbers.
        if mostly_match(rests, r"(?:^|[\s=\"])\d+\.\d{3}(?:$|[\s\",])"):
            self.known = Format("nginx", self.name, "end", unit=nginx_unit)
        elif count or is_named:
            self.known = Format("apache", self.name, "start")

    @property
    def own_columns(self) -> list[str]:
        return [*super().own_columns, *self._keys, *self._numbers]

    def _with_fields(self, lines: pl.LazyFrame, kept: set[str]) -> pl.LazyFrame:
        is_plain = pl.col(_FIELDS).struct.field("time").is_not_null()
        of_the_others = _captured(pl.when(~is_plain).then(FIRST_CELL), ACCESS_LINE, kept)
        return lines.with_columns(_captured(pl.col(FIRST_CELL), _PLAIN_LINE, kept)).with_columns(
            pl.when(is_plain).then(_FIELDS).otherwise(of_the_others)
        )

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        rest = pl.col("rest")
        more = [value_of(key, rest) for key in self._keys if key in columns]
        bare = (rest.str.replace_all(PAIR, "") if self._keys else rest) + " "
        skipped = r'(?:\s+(?:"[^"]*"|\S+))*?'
        for index, name in enumerate(self._numbers):
            if name in columns:
                before = rf'{skipped}\s+"?{_NUMBER}"?' * index
                more.append(bare.str.extract(rf'^{before}{skipped}\s+"?({_NUMBER})"?\s').alias(name))
        return super()._scan(columns).with_columns(more)


class Logfmt(Lines):
    name = "logfmt"
    has_keys = True

    @cached_property
    def own_columns(self) -> list[str]:
        return keys_in(self.head)

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        line = pl.col(FIRST_CELL)
        values = (value_of(key, line) for key in self.own_columns if key in columns)
        return self.lines().with_columns(
            *values, (~line.str.contains("=", literal=True)).fill_null(False).alias(OTHER_EVENT)
        )


class Ltsv(Lines):
    """Labelled tab-separated values: `label:value`, with a tab between each two."""

    name = "LTSV"
    has_keys = True

    @cached_property
    def own_columns(self) -> list[str]:
        lines = self.head.filter(self.head.str.contains(LABELLED)).head(10 * SAMPLE_ROWS)
        return list(dict.fromkeys(cell.partition(":")[0] for line in lines for cell in line.split("\t")))

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        line = pl.col(FIRST_CELL)
        values = (
            line.str.extract(rf"(?:^|\t){pl.escape_regex(label)}:([^\t]*)").alias(label)
            for label in self.own_columns
            if label in columns
        )
        is_other = ~line.str.contains(r"\t[\w.-]+:").fill_null(True)
        return self.lines().with_columns(*values, is_other.alias(OTHER_EVENT))


def _captured(line: pl.Expr, pattern: str, kept: set[str]) -> pl.Expr:
    """Each captured group costs time, so only the groups in `kept` are captured."""
    fewer = _GROUP.sub(lambda group: group[0] if group[1] in kept else "(?:", pattern)
    return line.str.extract_groups(fewer).alias(_FIELDS)


def keys_in(lines: pl.Series) -> list[str]:
    return list(dict.fromkeys(key for line in lines.head(10 * SAMPLE_ROWS) for key in re.findall(PAIR, line)))


def value_of(key: str, line: pl.Expr) -> pl.Expr:
    """Quoted text is passed over, so a message that mentions the key does not give its value."""
    escaped = key.replace(".", r"\.")
    pattern = rf'^(?:[^"]|"(?:[^"\\]|\\.)*")*?(?:^|\s){escaped}=({_VALUE})'
    return line.str.extract(pattern).str.strip_chars('"').alias(key)
