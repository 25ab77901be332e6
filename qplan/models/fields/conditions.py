"""The fields of a condition: another state of the world in which a plan must hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from qplan.core.errors import InputError, quote
from qplan.core.fields.spec import Context, Reader, Spec, TableOf
from qplan.core.fields.types import Text

OPERATIONS = ("set", "multiply", "add")


def _read_changes(value: object, _context: Context) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(
            f"expected settings with their values, but found {quote(value)}", "write {arrivals.scale: 1.3}"
        )
    return {str(path): each for path, each in value.items()}


ByPath = Annotated[
    dict[str, Any],
    Reader(_read_changes, lambda: {"title": "path: value", "type": "object"}, lambda: [TableOf()]),
]
# Targets name metrics, so the scenario reads them once the model is known.
TargetsField = Annotated[
    Any,
    Reader(lambda value, _: value, lambda: {"title": "list of targets", "type": ["array", "string", "null"]}),
]


class Changes(Spec):
    set: ByPath | None = Field(None, description="New values, by dotted path.")
    multiply: ByPath | None = Field(None, description="Factors, by dotted path. A count is rounded down.")
    add: ByPath | None = Field(None, description="Amounts to add, by dotted path.")

    def check(self, context: Context) -> None:
        if not (self.set or self.multiply or self.add):
            raise InputError("nothing is changed", "add `set`, `multiply` or `add`")


class Condition(Changes):
    name: Text = Field(description="What the answer calls it.")
    targets: TargetsField = Field(None, description="In place of the scenario's own.")
