"""The table of a scenario's settings. It comes from the declared fields, so a faulty scenario has one too."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from qplan.core.errors import FieldPath, InputError, dotted, quote
from qplan.core.fields.spec import Choice, Context, ListOf, Shape, Spec, TableOf, fold
from qplan.core.fields.types import Quantity
from qplan.models.base import Model
from qplan.models.fields.incidents import Number
from qplan.scenario.paths import leaves, resolve, value_at


class Setting(NamedTuple):
    place: FieldPath
    quantity: Quantity | None  # its unit and bounds; None if it is no single number
    label: str
    written: Any  # None if it was left out
    default: Any

    @property
    def is_schedule(self) -> bool:
        return isinstance(self.written, list | tuple | dict) and bool(self.quantity and self.quantity.whole)


class Settings:
    """By dotted path, whether the scenario gives a setting or not. A row is made when first used."""

    def __init__(self, model: type[Model], data: dict[str, Any], time_unit: str) -> None:
        self.model, self.data, self._time_unit = model, data, time_unit
        self._rows: dict[str, Setting] = {}

    def __getitem__(self, path: str) -> Setting:
        """Raises InputError if the model has no such field."""
        if path not in self._rows:
            self._rows[path] = self._row(path)
        return self._rows[path]

    def place(self, path: str) -> FieldPath:
        """One spelling of a path: with positions for names, and with its keys folded."""
        return tuple(step if isinstance(step, int) else fold(step) for step in resolve(self.data, path))

    def quantity(self, path: str) -> Quantity:
        if (quantity := self[path].quantity) is None:
            raise InputError(
                f"{quote(path)} is not a numeric setting", "name one number, such as service.mean"
            )
        return quantity

    def number(self, path: str) -> float:
        """A numeric setting, or else its default. One that is unlimited is infinite."""
        quantity, written, default = self.quantity(path), self[path].written, self[path].default
        if written is None and default is None and not quantity.unlimited:
            raise InputError(f"the scenario does not give {quote(path)}", "give it a value first")
        number = default if written is None else quantity.read(written, Context(self._time_unit))
        return math.inf if number is None else float(number)

    def planned(self, path: str) -> Number:
        """For an incident to change."""
        value = math.nan if self[path].is_schedule else self.number(path)
        return Number(self[path].place, self.quantity(path), value)

    def paths(self) -> list[str]:
        """The settings that the scenario gives, and the model's other fields."""
        return list(
            dict.fromkeys([*(dotted(path) for path, _ in leaves(self.data)), *self.model.model_fields])
        )

    def _row(self, path: str) -> Setting:
        steps, shapes, label, default = resolve(self.data, path), list[Shape]([self.model]), "", None
        for depth, step in enumerate(steps):
            try:
                shapes, label, default = _part(shapes, value_at(self.data, steps[:depth]), step)
            except InputError as error:
                fault = error.faults[0].under(*steps[:depth])
                raise InputError(f"{quote(path)} is not a setting: {fault.headline}", fault.hint) from None
        quantity = next((shape for shape in shapes if isinstance(shape, Quantity)), None)
        return Setting(self.place(path), quantity, label, value_at(self.data, steps), default)


def _part(shapes: list[Shape], data: Any, step: str | int) -> tuple[list[Shape], str, Any]:
    """The shapes, the label and the default of one part of a field that has these shapes and holds `data`."""
    is_list, refusals = isinstance(data, list), []
    for shape in shapes:
        if type(shape) is (ListOf if is_list else TableOf):
            return shape.items, "", None
        try:
            if isinstance(shape, Choice) and not is_list:
                return (
                    ([], "", None) if fold(step) == "type" else shape.alternative(data or {}).part(str(step))
                )
            if isinstance(shape, type) and issubclass(shape, Spec) and not is_list:
                return shape.part(str(step))
        except InputError as error:
            refusals.append(error)
    if refusals:
        raise refusals[0]
    if data is None:
        raise InputError("this is one value, and has no parts")
    return [], "", None
