"""Where a scenario came from, so that a fault can be shown in place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qplan.core.errors import Fault, FieldPath, dotted, quote
from qplan.core.fields.spec import fold
from qplan.io.yaml_reader import Document
from qplan.scenario.paths import covers, value_at


@dataclass(frozen=True)
class Origin:
    document: Document
    file: str = ""
    text: str = ""
    number: int = 0  # its place, from 1, in a file of several
    overridden: tuple[FieldPath, ...] = ()

    @property
    def folder(self) -> Path:
        return Path(self.file).parent

    def locate(self, fault: Fault, data: Any) -> Fault:
        """With its file and line, or with the override in `data` that caused it."""
        if fault.file:
            return fault
        if not fault.path and not fault.line:
            return replace(fault, file=self.file)
        is_new = tuple(map(fold, fault.path)) not in self.document.lines
        for path in self.overridden:
            if covers(path, fault.path) or (is_new and covers(fault.path, path)):
                value = quote(value_at(data, path)).strip("'")
                return replace(fault, file=f"{self.file} with {dotted(path)}={value}".strip())
        return self.in_file(fault)

    def in_file(self, fault: Fault) -> Fault:
        line, path = fault.line or self.document.line_of(fault.path), fault.path
        while path and isinstance(path[-1], int):
            path = path[:-1]  # the line shows which item it is, and messages count rows from 1
        source = "".join(self.text.split("\n", line)[line - 1 : line]) if line else ""
        return replace(fault, path=path, file=self.file, line=line, source=source)
