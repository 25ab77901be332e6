"""A scenario: what the user wrote, where it came from, and the model and targets that it means."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qplan.core.errors import FieldPath, InputError, QplanError
from qplan.core.fields.quantities import is_plain, parse_number, parse_time_unit
from qplan.core.fields.spec import Context, fold
from qplan.core.fields.units import override_notices
from qplan.core.result import Notice
from qplan.models import PURPOSES, model_named
from qplan.models.base import Model
from qplan.models.completion import Completion
from qplan.scenario.checking import Checked, checked
from qplan.scenario.origin import Origin
from qplan.scenario.paths import resolve, value_at, with_value, without
from qplan.scenario.settings import Settings

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog


@dataclass(frozen=True, eq=False)
class Scenario:
    """One system with its targets. It never changes: `with_settings` and `with_targets` give copies."""

    _data: dict[str, Any]
    _origin: Origin
    _more_targets: tuple[str, ...] = ()
    _doubts: tuple[Notice, ...] = ()  # about overrides
    _log_view: Callable[[RequestLog], RequestLog] | None = None
    _for_schedule: bool = False

    @property
    def name(self) -> str:
        if name := self.setting("name"):
            return str(name)
        stem = Path(self._origin.file).stem or "scenario"
        return f"{stem} #{self._origin.number}" if self._origin.number else stem

    @property
    def model(self) -> str:
        return fold(self.setting("model")).replace("_", "-")

    @property
    def file(self) -> str:
        return self._origin.file

    def setting(self, path: str) -> Any:
        """The value at a dotted path, as it was written; None if it was left out."""
        return value_at(self._data, resolve(self._data, path))

    def with_settings(self, settings: Mapping[str, Any]) -> Scenario:
        """A copy with these values by dotted path, such as `{"tokens": 6, "service.mean": "90ms"}`.

        None removes the field.
        """
        data, overridden = self._data, self._origin.overridden
        for name, value in settings.items():
            path = resolve(data, name)
            if value is None and value_at(data, path) is None:
                _ = self.settings[name]  # which must exist
            data = without(data, path) if value is None else with_value(data, path, value)
            overridden = overridden if value is None else (*overridden, path)
        return replace(self, _data=data, _origin=replace(self._origin, overridden=overridden))

    def with_targets(self, targets: Iterable[str]) -> Scenario:
        """A copy with these targets after its own."""
        more = (targets,) if isinstance(targets, str) else tuple(targets)
        return replace(self, _more_targets=(*self._more_targets, *more))

    def to_dict(self) -> dict[str, Any]:
        """The fields as they were written, with any overrides."""
        return dict(self._data)

    # What follows is internal.

    @property
    def folder(self) -> Path:
        """From which its paths start."""
        return self._origin.folder

    def seeing_logs_as(self, view: Callable[[RequestLog], RequestLog]) -> Scenario:
        """A copy in which something else takes the place of each log, such as one of its days."""
        return replace(self, _log_view=view)

    def seeing_logs_as_in(self, other: Scenario) -> Scenario:
        return replace(self, _log_view=other._log_view)

    def for_schedule(self, wanted: bool = True) -> Scenario:
        """A copy whose targets hold for every interval, and that must not leave work for afterwards."""
        return replace(self, _for_schedule=wanted)

    def without_targets(self) -> Scenario:
        return replace(self.with_settings({"targets": None}), _more_targets=())

    def overridden_by_user(self, path: str, value: Any) -> Scenario:
        doubts = self.unit_doubts(path, [parse_number(value)]) if is_plain(value) else []
        return replace(self.with_settings({path: value}), _doubts=(*self._doubts, *doubts))

    def unit_doubts(self, path: str, plain: Sequence[float]) -> list[Notice]:
        """About plain numbers that are to take the place of what the file gives with a unit."""
        with suppress(InputError):
            unit = self.settings.quantity(path).unit
            return override_notices(path, self.setting(path), plain, unit, self.time_unit)
        return []

    @property
    def time_unit(self) -> str:
        with suppress(InputError):  # the field itself reports it
            return parse_time_unit(self.setting("time_unit") or "s")
        return "s"

    @property
    def target_texts(self) -> list[tuple[FieldPath, object]]:
        """Each with its place in the file, if it has one."""
        own = self.setting("targets") or []
        listed = enumerate(own if isinstance(own, list | tuple) else [own])
        return [*((("targets", i), text) for i, text in listed), *(((), text) for text in self._more_targets)]

    @cached_property
    def settings(self) -> Settings:
        """Raises InputError if the scenario names no model, or a manifest that cannot be read."""
        return Settings(self._model, self.completion.data, self.time_unit)

    @cached_property
    def completion(self) -> Completion:
        model = self._model
        try:
            return model.completed(self._data, self.folder)
        except QplanError as error:
            raise self.locate(error) from None

    @cached_property
    def _model(self) -> type[Model]:
        try:
            if self.setting("model") is None:
                raise InputError("this field is required", f"add `model:` with one of {', '.join(PURPOSES)}")
            return model_named(self.setting("model"))
        except InputError as error:
            faults = [*self._origin.document.faults, error.faults[0].under("model")]
            raise self.locate(InputError.of(faults)) from None

    @cached_property
    def checked(self) -> Checked:
        """The model and its targets. Raises InputError with every fault at once."""
        settings, origin = self.settings, self._origin
        context = Context(self.time_unit, origin.folder, log_view=self._log_view, setting=settings.planned)
        try:
            read = checked(settings, context, self.target_texts, origin.document.faults, self._for_schedule)
        except QplanError as error:
            error.faults = tuple(map(self.completion.locate, error.faults))
            raise self.locate(error) from None
        return read._replace(notices=[*self.completion.notices, *read.notices, *self._doubts])

    def locate(self, error: QplanError) -> QplanError:
        """Gives each of the error's faults its file and line, or the override that caused it."""
        faults = (self._origin.locate(fault, self._data) for fault in error.faults)
        error.faults = tuple(sorted(faults, key=lambda fault: fault.line or 0))
        return error
