"""Dotted paths into a scenario, and `PATH=VALUE` overrides."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qplan.core.errors import FieldPath, InputError, dotted, quote, suggest
from qplan.core.fields.spec import fold
from qplan.io.yaml_reader import MAX_DEPTH, NULLS, read_documents


def split_assignment(text: str, example: str = "tokens=5") -> tuple[str, str]:
    path, equals, value = text.partition("=")
    if not (equals and path.strip() and value.strip()):
        raise InputError(f"{quote(text)} is not of the form PATH=VALUE", f"write it like {example}")
    return path.strip(), value.strip()


def parse_override(text: str) -> tuple[str, Any]:
    """The value is text, unless it is a YAML list or mapping, or null."""
    path, value = split_assignment(text)
    if value in NULLS:
        return path, None
    if value[0] not in "[{'\"":
        return path, value
    try:
        documents = read_documents(value)
    except InputError as error:
        raise InputError(f"{quote(text)}: {error.faults[0].message}", error.faults[0].hint) from None
    if documents[0].faults:
        raise InputError(f"{quote(text)}: {documents[0].faults[0].message}", documents[0].faults[0].hint)
    return path, documents[0].data


def resolve(data: Any, path: str) -> FieldPath:
    """The keys and positions that a dotted path means. Its last keys need not exist yet."""
    steps = [step.strip() for step in path.replace("[", ".").replace("]", "").split(".")]
    if not all(steps) or len(steps) > MAX_DEPTH:
        raise InputError(f"{quote(path)} is not a path to a setting", "write it like arrivals.rate")
    resolved: list[str | int] = []
    while steps:
        if isinstance(data, list):
            position = _position(data, steps.pop(0), dotted(tuple(resolved)))
            resolved.append(position)
            data = data[position]
            continue
        if data is not None and not isinstance(data, dict):
            raise InputError(f"{quote(path)}: `{dotted(tuple(resolved))}` is one value, and has no parts")
        keys = {fold(key): key for key in data or {}}
        # A key may hold a dot itself, as `p99.9` does.
        taken = 2 if len(steps) > 1 and fold(".".join(steps[:2])) in keys else 1
        step, steps = ".".join(steps[:taken]), steps[taken:]
        resolved.append(keys.get(fold(step), step))
        data = (data or {}).get(resolved[-1])
    return tuple(resolved)


def _position(items: list[Any], step: str, parent: str) -> int:
    names = [name_of(item) for item in items]
    if fold(step) in map(fold, filter(None, names)):
        return [name and fold(name) for name in names].index(fold(step))
    if step.isascii() and step.isdigit() and len(step) < 10 and int(step) < len(items):
        return int(step)
    choices = [name or str(position) for position, name in enumerate(names)]
    raise InputError(f"`{parent}` has no item {quote(step)}", suggest(step, choices))


def name_of(item: Any) -> str | None:
    if not isinstance(item, dict):
        return None
    return next((str(value) for key, value in item.items() if fold(key) == "name"), None)


def value_at(data: Any, path: FieldPath) -> Any:
    """What the scenario holds there, or None."""
    for step in path:
        data = data[int(step)] if isinstance(data, list) else (data or {}).get(step)
    return data


def with_value(data: Any, path: FieldPath, value: Any) -> Any:
    """A copy with one value changed. Only the containers on the path are copied."""
    if not path:
        return value
    copy = data.copy() if data is not None else {}
    copy[path[0]] = with_value(value_at(data, path[:1]), path[1:], value)
    return copy


def without(data: Any, path: FieldPath) -> Any:
    """A copy that lacks one field or item."""
    parent = value_at(data, path[:-1])
    if parent is None or (isinstance(parent, dict) and path[-1] not in parent):
        return data
    smaller = parent.copy()
    del smaller[path[-1]]
    return with_value(data, path[:-1], smaller)


def leaves(data: Any, path: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    """Every setting with its value. A list of plain values or of rows is one setting."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from leaves(value, (*path, key))
    elif isinstance(data, list) and any(isinstance(item, dict) for item in data):
        for position, item in enumerate(data):
            yield from leaves(item, (*path, position))
    else:
        yield path, data


def covers(outer: FieldPath, inner: FieldPath) -> bool:
    return list(map(fold, outer)) == list(map(fold, inner[: len(outer)]))
