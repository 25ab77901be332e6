"""A scenario's fields as YAML, with comments."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from qplan.io.yaml_reader import NULLS

_WIDTH = 100


class _Dumper(yaml.SafeDumper):
    """qplan reads every value as text, so none needs quotes to keep its type."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and value not in NULLS:
            return self.DEFAULT_SCALAR_TAG
        return super().resolve(kind, value, implicit)


def commented(
    fields: Mapping[str, Any], notes: Mapping[str, Iterable[str]], heading: Iterable[str] = ()
) -> str:
    """`notes` stand above the field of their name."""
    lines = comments(heading)
    for key, value in fields.items():
        # The innermost lists and mappings are written inline, and the others as blocks.
        flow_style = None if isinstance(value, dict | list) else False
        text = yaml.dump(
            {key: _as_text(value)},
            Dumper=_Dumper,
            default_flow_style=flow_style,
            sort_keys=False,
            allow_unicode=True,
            width=_WIDTH,
        )
        lines += [*comments(notes.get(key, ())), text.rstrip()]
    return "\n".join(lines) + "\n"


def inline(value: Any) -> str:
    """On one line, however long."""
    text = yaml.dump(
        [_as_text(value)],
        Dumper=_Dumper,
        default_flow_style=True,
        sort_keys=False,
        allow_unicode=True,
        width=math.inf,
    )
    return text.strip()[1:-1]


def comments(notes: Iterable[str], width: int = _WIDTH) -> list[str]:
    return [
        line
        for note in notes
        for line in textwrap.wrap(note, width, initial_indent="# ", subsequent_indent="# ")
    ]


def _as_text(value: Any) -> Any:
    """`0.0` becomes `0`, which keeps matrices narrow."""
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _as_text(value.tolist())
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
        return str(int(value))
    return None if value is None else str(value)


def moved(value: Any, old: Path, new: Path, key: str = "") -> Any:
    """Fields that were in the `old` folder, with each relative path as it reads from the `new` one."""
    if isinstance(value, Mapping):
        return {name: moved(item, old, new, str(name).lower()) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [moved(item, old, new, key) for item in value]
    if (
        key.rpartition(".")[2] in ("path", "manifest", "traces")
        and value is not None
        and not os.path.isabs(str(value))
    ):
        return os.path.relpath(old.resolve() / str(value), new.resolve())
    return value
