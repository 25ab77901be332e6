"""A field that maps numbers to numbers, such as counts to their chances."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from qplan.core.errors import InputError, quote
from qplan.core.fields.spec import Context, in_field

Read = Callable[[object, Context], Any]


def read_mapping(
    data: object, read_key: Read, read_value: Read, context: Context, expected: str, example: str
) -> dict[Any, Any]:
    """Two spellings of one key, such as `1s` and `1000ms`, are refused."""
    if not isinstance(data, Mapping) or not data:
        raise InputError(f"expected {expected}, but found {quote(data)}", f"write {example}")
    table = {}
    for written, value in data.items():
        with in_field(str(written)):
            if (key := read_key(written, context)) in table:
                raise InputError(f"{quote(written)} is given twice", "keep one of them")
            table[key] = read_value(value, context)
    return table
