"""JSON Lines, JSON arrays and Parquet. A key inside an object is named with dots: `http.status`."""

from __future__ import annotations

import json
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import polars as pl

from qplan.core.errors import InputError
from qplan.io.logs.reading.formats.lines import Lines
from qplan.io.logs.reading.formats.raw import FIRST_CELL, OTHER_EVENT, RawLog, literal, unreadable
from qplan.io.logs.reading.formats.unknown import unknown_json
from qplan.io.logs.reading.unpacking import check_rows

_MAX_KEY_DEPTH = 4

Keys = tuple[str, ...]


class JsonLines(Lines):
    name = "JSON Lines"
    has_keys = True

    @cached_property
    def _paths(self) -> dict[str, Keys]:
        paths = {}
        for line in self.head:
            with suppress(ValueError, RecursionError):  # such a line has no time, and is counted for that
                paths.update({".".join(path): path for path in _leaves(json.loads(line.rstrip(", ")), ())})
        if not paths:
            raise unknown_json()
        return paths

    @property
    def own_columns(self) -> list[str]:
        return list(self._paths)

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        # Polars' JSON reader is far quicker, but skips blank lines unseen, which would spoil line numbers.
        if self.prefixes or re.search(r"\n\s*\n", self.source.head):
            return self._scan_leniently(columns)
        paths = [self._paths[name] for name in columns or self.own_columns[:1] if name in self._paths]
        unglobbed = re.sub(r"[*?\[]", r"[\g<0>]", str(self.source.path))
        return pl.scan_ndjson(unglobbed, schema=_schema(paths)).select(map(_at, paths))

    def _scan_leniently(self, columns: list[str]) -> pl.LazyFrame:
        # Python writes NaN, which is not JSON, and people leave a comma after the last item.
        line = pl.col(FIRST_CELL).str.replace_all(r'(":\s*)(NaN|-?Infinity)', "${1}null")
        line = line.str.replace(r",?\s*\}\s*,?$", "}")
        cells = (
            line.str.json_path_match(
                "$" + "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in path)
            ).alias(name)
            for name, path in self._paths.items()
            if name in columns
        )
        is_text = ~pl.col(FIRST_CELL).str.starts_with("{")
        return self.lines().with_columns(*cells, is_text.fill_null(False).alias(OTHER_EVENT))


def _leaves(value: Any, path: Keys) -> Iterator[Keys]:
    if isinstance(value, dict) and len(path) < _MAX_KEY_DEPTH:
        for key, inner in value.items():
            if key.isprintable() and key == literal(key):
                yield from _leaves(inner, (*path, key))
    elif path and not isinstance(value, dict | list):
        yield path


def _schema(paths: Sequence[Keys]) -> dict[str, Any]:
    inner = {first: [path[1:] for path in paths if path[0] == first and path[1:]] for first, *_ in paths}
    return {first: pl.Struct(_schema(rest)) if rest else pl.String for first, rest in inner.items()}


def _at(path: Keys) -> pl.Expr:
    cell = pl.col(path[0])
    for key in path[1:]:
        cell = cell.struct.field(key)
    return cell.alias(".".join(path))


def _flat(fields: dict[str, Any], above: Keys = ()) -> Iterator[Keys]:
    for name, kind in fields.items():
        if name != literal(name):
            continue
        if isinstance(kind, pl.Struct) and len(above) < _MAX_KEY_DEPTH:
            yield from _flat(dict(kind.to_schema()), (*above, name))
        elif not kind.is_nested() and kind != pl.Binary:
            yield (*above, name)


class _Typed(RawLog):
    """A file whose columns have types of their own."""

    @abstractmethod
    def _open(self) -> pl.LazyFrame: ...

    @cached_property
    def _frame(self) -> pl.LazyFrame:
        try:
            frame = self._open()
            paths = {".".join(path): path for path in _flat(dict(frame.collect_schema()))}
            return frame.select(map(_at, paths.values()))
        except (pl.exceptions.PolarsError, RuntimeError) as error:
            raise unreadable(self.name, error) from None

    @property
    def written(self) -> list[str]:
        return self._frame.collect_schema().names()

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        return self._frame


class JsonArray(_Typed):
    name = "JSON"
    has_keys = True

    def _open(self) -> pl.LazyFrame:
        try:
            return pl.read_json(self.source.path, infer_schema_length=None).lazy()
        except (pl.exceptions.PolarsError, RuntimeError) as error:
            position = re.search(r"at character \d+", str(error))
            message = (
                f"the JSON is damaged or cut short, {position[0]}"
                if position
                else "the objects differ too much"
            )
            raise InputError(message, "save one list of like objects, or one object a line") from None


class Parquet(_Typed):
    name = "Parquet"

    def _open(self) -> pl.LazyFrame:
        frame = pl.scan_parquet(self.source.path, glob=False)
        check_rows(frame.select(pl.len()).collect().item())
        return frame
