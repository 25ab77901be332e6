"""YAML into plain containers, with a line number for every field.

Every scalar stays text, for its field to read. That is what keeps `010`, `1:30` and `NO` as they were typed.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import yaml

from qplan.core.errors import Fault, FieldPath, InputError, LimitError, quote
from qplan.core.fields.spec import fold

MAX_DEPTH = 64
MAX_VALUES = 1_000_000  # in one file, with every alias expanded
MAX_DOCUMENTS = 1000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "map", "seq"))}
_SURROGATE_PAIR = re.compile(
    r"(?<!\\)((?:\\\\)*)(\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2})"
)
NULLS = {"", "~", "null", "Null", "NULL"}


@dataclass
class Document:
    data: Any = None
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    def line_of(self, path: FieldPath) -> int | None:
        """The line of a field, or else of the nearest thing that holds it."""
        key = tuple(map(fold, path))
        return next((self.lines[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.lines), None)


class _Builder:
    def __init__(self, events: Iterator[Any], max_depth: int) -> None:
        self._events, self._max_depth = events, max_depth
        self._values = 0
        self._scalar: Any = None  # the last that was a value
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._document = Document()

    def documents(self) -> Iterator[Document]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._document = Document()
                self._document.data = self._node(next(self._events), ())
                if self._document.data is not None:
                    yield self._document

    def _fault(self, event: Any, path: FieldPath, message: str, hint: str) -> None:
        self._document.faults.append(Fault(message, hint, path, line=event.start_mark.line + 1))

    def _note_line(self, event: Any, path: FieldPath) -> None:
        self._document.lines.setdefault(tuple(map(fold, path)), event.start_mark.line + 1)

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            message = f"the file holds more than the limit of {MAX_VALUES:,} values, with aliases expanded"
            raise LimitError(message, "move long lists of samples to a CSV file, and use `path`")

    def _node(self, event: Any, path: FieldPath) -> Any:
        if len(path) > self._max_depth:
            raise _too_deep(self._max_depth)
        self._note_line(event, path)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fault(
                    event, path, f"*{event.anchor} refers to nothing above it", "define the anchor first"
                )
            value, size = self._anchors.get(str(event.anchor), (None, 1))
            self._count(size)
            if len(path) + _depth(value) > self._max_depth:
                raise _too_deep(self._max_depth)
            return value
        if event.tag not in _HARMLESS_TAGS:
            tag = event.tag.replace("tag:yaml.org,2002:", "!!")
            self._fault(event, path, f"the tag {quote(tag)} is not supported", "write a plain value")
        before = self._values
        self._count(1)
        if isinstance(event, yaml.ScalarEvent):
            self._scalar = event
            value = None if not event.style and event.value in NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(path)
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _sequence(self, path: FieldPath) -> list[Any]:
        items: list[Any] = []
        events = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            events.append(event)
            items.append(self._node(event, (*path, len(items))))
        if split := _split_number(events):
            hint = "write a decimal point and no thousands separator, or put a space after every comma"
            self._fault(events[0], path, f"{quote(split)} could be one number or two", hint)
        return items

    def _mapping(self, path: FieldPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._fault(event, path, "a key must be a plain word", "look for a stray { or [")
                self._node(event, (*path, "?"))
                self._node(next(self._events), (*path, "?"))
                continue
            key, before = event.value, self._scalar
            if key in own:
                first = self._document.line_of((*path, key))
                self._fault(event, (*path, key), f"given twice, first on line {first}", "keep one of them")
            self._note_line(event, (*path, key))
            value = self._node(next(self._events), (*path, key))
            if value is None and own and _is_one_number(before, event):
                own[next(reversed(own))] = f"{before.value},{key}"  # YAML cut {mean: 0,5} at its comma
                continue
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in reversed(parents):
                    merged |= parent
            else:
                own[key] = value
        return merged | own


def _too_deep(limit: int) -> LimitError:
    return LimitError(f"the file is nested deeper than the limit of {limit}", "flatten it")


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    children = value.values() if isinstance(value, dict) else value
    return 1 + max(map(_depth, children), default=-1)


def _is_one_number(left: Any, right: Any) -> bool:
    """Whether only a comma stands between digits that end one scalar and digits that start the next."""
    touching = left is not None and right.start_mark.index == left.end_mark.index + 1
    return touching and bool(re.fullmatch(r"-?\d+,\d.*", f"{left.value},{right.value}"))


def _split_number(events: list[Any]) -> str | None:
    """In `[0,5, 1,5]` or `[1,000]`, the text that YAML cut in two at what may be a comma inside a number."""
    if not all(isinstance(event, yaml.ScalarEvent) and not event.style for event in events):
        return None
    tight = [(a.value, b.value) for a, b in pairwise(events) if b.start_mark.index == a.end_mark.index + 1]
    spaced = len(tight) < len(events) - 1
    for left, right in tight:
        if re.fullmatch(r"-?\d+", left) and re.fullmatch(r"\d+[^.]*" if spaced else r"0\d\d[^.]*", right):
            return f"{left},{right}"
    return None


def read_documents(text: str, max_depth: int = MAX_DEPTH) -> list[Document]:
    """The documents that are not empty. Faults of syntax raise; others are kept with their document."""
    # Text copied from a web page is often indented with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,-])\xa0", lambda spaces: " " * len(spaces[0]), text)
    if text.lstrip().startswith("{"):  # JSON writes a rare character as two escapes, and YAML as one
        text = _SURROGATE_PAIR.sub(lambda pair: pair[1] + json.loads(f'"{pair[2]}"'), text)
    documents = []
    try:
        for document in _Builder(iter(yaml.parse(text, Loader=_LOADER)), max_depth).documents():
            documents.append(document)
            if len(documents) > MAX_DOCUMENTS:
                message = f"the file holds more than the limit of {MAX_DOCUMENTS} documents"
                raise LimitError(message, "split it, or use one scenario with --rows")
    except (yaml.YAMLError, UnicodeError) as error:
        if "nesting depth" in str(getattr(error, "problem", "")):  # the scanner may see it first
            raise _too_deep(max_depth) from None
        raise InputError.of([_syntax_fault(error, text)]) from None
    return documents


def _syntax_fault(error: Exception, text: str) -> Fault:
    lines = text.split("\n")
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        control = next(
            (n for n, line in enumerate(lines, 1) if not line.replace("\t", "").isprintable()), None
        )
        return Fault("this is not valid YAML: it holds a control character", "remove it", line=control)
    line = min(mark.line, len(lines) - 1)
    opened = getattr(error, "context_mark", None)
    hint = "check the indentation, and put quotes round text that holds ': ' or starts with a symbol"
    if "\t" in lines[line][: mark.column + 1]:
        hint = "YAML does not allow tabs here; use spaces"
    elif lines[line].startswith("```"):
        hint = "remove the ``` lines, which belong to Markdown"
    elif opened and "flow" in str(getattr(error, "context", "")):
        line, hint = opened.line, "close every { and [ that this line opens"
    return Fault(f"this is not valid YAML: {getattr(error, 'problem', '')}", hint, line=line + 1)
