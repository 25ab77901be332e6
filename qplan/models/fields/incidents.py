"""The fields of an incident: changes that hold for a while."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import Fault, FieldPath, InputError, quote
from qplan.core.fields.quantities import parse_number
from qplan.core.fields.spec import Context, ListOf, Reader, Shape, fold
from qplan.core.fields.types import Quantity, Text, Time, TimeOrZero, read_each
from qplan.models.fields.conditions import OPERATIONS, Changes

_CAN_CHANGE = ("rate", "scale", "speed", "servers", "tokens", "replicas")
CAN_CHANGE_HINT = "an incident can change the rate or scale of arrivals, speed, servers, tokens and replicas"


class _IncidentSpec(Changes):
    at: TimeOrZero = Field(description="When it starts.")
    lasting: Time = Field(description="How long it lasts.")
    name: Text | None = Field(None, description="For the reader.")

    @classmethod
    def part(cls, key: str) -> tuple[list[Shape], str, Any]:
        try:
            return super().part("lasting" if fold(key) == "for" else key)
        except InputError as error:
            raise InputError.of(map(_as_written, error.faults)) from None


class Number(NamedTuple):
    """A numeric setting as it is planned."""

    path: FieldPath
    quantity: Quantity
    value: float  # NaN for a schedule


@dataclass(frozen=True)
class Change:
    start: float
    end: float
    setting: Number
    operation: str
    amount: float
    place: FieldPath  # in the list of incidents

    def applied(self, values: Floats, times: Floats) -> Floats:
        """The setting's `values` at these `times`, with this change made wherever it is in force."""
        changed = {
            "set": np.full(len(values), self.amount),
            "multiply": values * self.amount,
            "add": values + self.amount,
        }[self.operation]
        if self.setting.quantity.whole:
            changed = np.floor(np.maximum(changed, 0) * (1 + 1e-9))  # 2/3 of 54 may be a hair less than 36
        is_in_force = (times > self.start) & (times < self.end)
        if (changed[is_in_force] < (1e-30 if self.setting.path[-1] == "speed" else 0)).any():
            raise InputError(
                "this takes the setting out of its range", "for an outage, set the servers to 0", self.place
            )
        return np.where(is_in_force, changed, values)

    def applied_to_count(self, count: int) -> int:
        """While it is in force."""
        return int(self.applied(np.array([float(count)]), np.array([(self.start + self.end) / 2]))[0])


def _changes_of(data: Any, context: Context) -> list[Change]:
    """The changes of one incident. Its key `for` is read as `lasting`, because Python reserves `for`."""
    if isinstance(data, Mapping):
        data = {"lasting" if fold(key) == "for" else key: value for key, value in data.items()}
    try:
        spec = _IncidentSpec.read(data, context)
    except InputError as error:
        raise InputError.of(map(_as_written, error.faults)) from None
    changes = []
    for operation in OPERATIONS:
        for path, amount in (getattr(spec, operation) or {}).items():
            try:
                setting, number = _read_change(path, operation, amount, context)
            except InputError as error:
                raise InputError(error.faults[0].message, error.faults[0].hint, (operation, path)) from None
            changes.append(
                Change(spec.at, spec.at + spec.lasting, setting, operation, number, (operation, path))
            )
    return changes


def _as_written(fault: Fault) -> Fault:
    path = tuple("for" if step == "lasting" else step for step in fault.path)
    return replace(fault, path=path, hint=fault.hint.replace("lasting", "for"))


def _read_change(path: str, operation: str, amount: object, context: Context) -> tuple[Number, float]:
    assert context.setting
    if fold(path.rpartition(".")[2]) not in _CAN_CHANGE:
        raise InputError(f"an incident cannot change {quote(path)}", CAN_CHANGE_HINT)
    setting: Number = context.setting(path)
    if math.isinf(setting.value):
        raise InputError(f"{quote(path)} is unlimited", "give it a number, for the incident to change")
    number = (
        parse_number(amount) if operation == "multiply" else setting.quantity.parse(amount, context.time_unit)
    )
    if number < 0 and operation != "add":
        raise InputError(f"must be at least 0, but is {quote(amount)}")
    return setting, number


def _read_incidents(data: object, context: Context) -> list[Change]:
    incidents = read_each(data, lambda each: _changes_of(each, context))
    return [
        replace(change, place=("incidents", position, *change.place))
        for position, changes in enumerate(incidents)
        for change in changes
    ]


def _schema() -> dict[str, Any]:
    item = _IncidentSpec.whole_schema()
    item["properties"] = {
        "for" if name == "lasting" else name: own for name, own in item["properties"].items()
    }
    return {"title": "list", "type": "array", "items": item | {"required": ["at", "for"]}, "minItems": 1}


Incidents = Annotated[list[Change], Reader(_read_incidents, _schema, lambda: [ListOf(_IncidentSpec)])]
