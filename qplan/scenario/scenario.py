"""A scenario: what the user wrote, where it came from, and the model and targets that it means."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qplan.core.errors import Fault, FieldPath, InputError, QplanError, dotted, quote
from qplan.core.fields.quantities import is_plain, parse_number, parse_time_unit
from qplan.core.fields.spec import UNKNOWN_FIELD, Context, Probe, fold
from qplan.core.fields.types import ProbeHit, Quantity, Setting
from qplan.core.fields.units import override_notices, unit_notices
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Notice, Unit
from qplan.io.files import STANDARD_INPUT, read_text
from qplan.models import PURPOSES, model_named
from qplan.models.base import Model
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.models.over_time import TimedModel
from qplan.scenario.cost import COST, Cost
from qplan.scenario.doubts import with_safe_limit
from qplan.scenario.implied import collapse_metric, with_implied
from qplan.scenario.settings import leaves, resolve, value_at, with_value, without
from qplan.scenario.targets import Target, parse_target
from qplan.scenario.yaml_reader import Document, read_documents

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog
    from qplan.io.logs.source import LogSource

MAX_SCENARIO_BYTES = 10_000_000


class Checked(NamedTuple):
    """A scenario that has no faults."""

    model: Model
    targets: list[Target]  # the user's own, and then those that they imply
    notices: list[Notice]
    catalog: Catalog  # the model's, with `time_to_collapse`, and `cost` if there is one
    cost: Cost | None
    logs: list[LogSource]  # that its arrivals come from


@dataclass(frozen=True)
class Origin:
    """Where a scenario was read from, so that a fault can be shown in place."""

    document: Document
    file: str = ""
    text: str = ""
    number: int = 0  # its place, from 1, in a file of several

    @property
    def folder(self) -> Path:
        return Path(self.file).parent

    def place(self, fault: Fault) -> Fault:
        line = fault.line or self.document.line_of(fault.path)
        path = fault.path
        while path and isinstance(path[-1], int):
            path = path[:-1]  # the line shows which item it is, and messages count rows from 1
        source = "".join(self.text.split("\n", line)[line - 1 : line]) if line else ""
        return replace(fault, path=path, file=self.file, line=line, source=source)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One system with its targets. It never changes: `with_settings` and `with_targets` give copies."""

    _data: dict[str, Any]
    _origin: Origin
    _overridden: tuple[FieldPath, ...] = ()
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
        return value_at(self._data, self.path_to(path))

    def with_settings(self, settings: Mapping[str, Any]) -> Scenario:
        """A copy with these values by dotted path, such as `{"tokens": 6, "service.mean": "90ms"}`.

        None removes the field.
        """
        data, overridden = self._data, self._overridden
        for name, value in settings.items():
            path = resolve(data, name)
            if value is None and value_at(data, path) is None:
                self.check_path(name)
            data = without(data, path) if value is None else with_value(data, path, value)
            overridden = overridden if value is None else (*overridden, path)
        return replace(self, _data=data, _overridden=overridden)

    def with_targets(self, targets: Iterable[str]) -> Scenario:
        """A copy with these targets after its own."""
        more = (targets,) if isinstance(targets, str) else tuple(targets)
        return replace(self, _more_targets=(*self._more_targets, *more))

    def to_dict(self) -> dict[str, Any]:
        """The fields as they were written, with any overrides."""
        return dict(self._data)

    # What follows is internal.

    def seeing_logs_as(self, view: Callable[[RequestLog], RequestLog]) -> Scenario:
        """A copy in which something else takes the place of each log, such as one of its days."""
        return replace(self, _log_view=view)

    def for_schedule(self, wanted: bool = True) -> Scenario:
        """A copy whose targets hold for every interval, and that must not leave work for afterwards."""
        return replace(self, _for_schedule=wanted)

    def unit_doubts(self, path: str, plain: Sequence[float]) -> list[Notice]:
        """About plain numbers that are to take the place of what the file gives with a unit."""
        with suppress(InputError):
            unit = self.quantity_at(path).unit
            return override_notices(path, self.setting(path), plain, unit, self.context().time_unit)
        return []

    def overridden_by_user(self, path: str, value: Any) -> Scenario:
        doubts = self.unit_doubts(path, [parse_number(value)]) if is_plain(value) else []
        return replace(self.with_settings({path: value}), _doubts=(*self._doubts, *doubts))

    def path_to(self, path: str) -> FieldPath:
        return resolve(self._data, path)

    @property
    def model_class(self) -> type[Model]:
        try:
            if self.setting("model") is None:
                raise InputError("this field is required", f"add `model:` with one of {', '.join(PURPOSES)}")
            return model_named(self.setting("model"))
        except InputError as error:
            faults = [*self._origin.document.faults, error.faults[0].under("model")]
            raise self.locate(InputError.of(faults)) from None

    def context(self) -> Context:
        context = Context(folder=self._origin.folder, log_view=self._log_view, setting=self._numeric_setting)
        with suppress(InputError):  # the field itself reports it
            context.time_unit = parse_time_unit(self.setting("time_unit") or "s")
        return context

    def check(self) -> None:
        """Raises InputError with every fault at once."""
        _ = self.checked

    @cached_property
    def checked(self) -> Checked:
        """The model and its targets, if the scenario has no faults."""
        model_class, context = self.model_class, self.context()
        faults = list(self._origin.document.faults)
        model = None
        try:
            model = model_class.read(self._data, context)
        except InputError as error:
            faults += [fault for fault in error.faults if not _follows_from(fault, faults)]
        except QplanError as error:
            raise self.locate(error) from None
        targets, cost = [], None
        catalog = model.catalog() if model else model_class.metrics
        if model and model.cost:
            try:
                cost = Cost.read(
                    model.cost, partial(self._priced, model), self.paths(), catalog, model.result_time_unit
                )
            except InputError as error:
                faults.append(error.faults[0].under(COST))
        if self.setting(COST) is not None:
            catalog = catalog.adding(cost.metric if cost else Metric(COST, Unit.NUMBER, "", ""))
        catalog = catalog.extended([TIME_TO_COLLAPSE])
        # Without a valid model, targets can still be checked if its metrics do not depend on its fields.
        if model or not model_class.metric_names_vary:
            for path, text in self._target_texts():
                try:
                    targets.append(parse_target(text, catalog, model.result_time_unit if model else "s"))
                    if targets[-1].metric.unit is Unit.TIME and targets[-1].metric != TIME_TO_COLLAPSE:
                        context.note_time(re.split("[<>=≤≥]", str(text))[-1], targets[-1].limit)
                except InputError as error:
                    fault = error.faults[0]
                    faults.append(
                        fault.under(*path) if path else replace(fault, file=f"--target {quote(text)}")
                    )
        if faults or model is None:
            raise self.locate(InputError.of(faults))
        targets = [with_safe_limit(target, model, context) for target in targets]
        catalog = catalog.extended([collapse_metric(model, targets)])
        return Checked(
            model,
            with_implied(targets, model, catalog, self._for_schedule),
            [*context.notices, *unit_notices(context), *self._doubts],
            catalog,
            cost,
            context.logs,
        )

    def without_targets(self) -> Scenario:
        return replace(self.with_settings({"targets": None}), _more_targets=())

    def _target_texts(self) -> list[tuple[FieldPath, object]]:
        own = self.setting("targets") or []
        listed = enumerate(own if isinstance(own, list | tuple) else [own])
        return [*((("targets", i), text) for i, text in listed), *(((), text) for text in self._more_targets)]

    @property
    def has_targets(self) -> bool:
        return bool(self._target_texts())

    def paths(self) -> list[str]:
        """The settings that it gives, and the model's other fields."""
        return list(
            dict.fromkeys([*(dotted(path) for path, _ in leaves(self._data)), *self.model_class.model_fields])
        )

    def _probe(self, path: str, probe: Probe | None = None) -> Quantity | None:
        """The kind of number that the field takes. Raises InputError if there is no such field."""
        where = self.path_to(path)
        try:
            self.model_class.read(with_value(self._data, where, probe or Probe()), self.context())
        except ProbeHit as hit:
            return hit.quantity
        except InputError as error:
            for fault in error.faults:
                is_above = (
                    len(fault.path) < len(where) and fault.path and self.setting(dotted(fault.path)) is None
                )
                if _covers(fault.path, where) and (fault.message == UNKNOWN_FIELD or is_above):
                    raise InputError(
                        f"{quote(path)} is not a setting: {fault.headline}", fault.hint
                    ) from None
        return None

    def check_path(self, path: str) -> None:
        self._probe(path)

    def quantity_at(self, path: str) -> Quantity:
        """What kind of number a setting is, whether the file gives it or not."""
        if (quantity := self._probe(path)) is None:
            raise InputError(
                f"{quote(path)} is not a numeric setting", "name one number, such as service.mean"
            )
        return quantity

    def number_at(self, path: str) -> float:
        """A numeric setting, or else its default. One that is unlimited is infinite."""
        quantity, given, probe = self.quantity_at(path), self.setting(path), Probe()
        if given is None:
            self._probe(path, probe)
            if probe.default is None and not quantity.unlimited:
                raise InputError(f"the scenario does not give {quote(path)}", "give it a value first")
        number = probe.default if given is None else quantity.read(given, self.context())
        return math.inf if number is None else float(number)

    def place_of(self, path: str) -> FieldPath:
        """With positions for names, and with its keys folded."""
        return tuple(step if isinstance(step, int) else fold(step) for step in self.path_to(path))

    def has_schedule_at(self, path: str) -> bool:
        return isinstance(self.setting(path), list | tuple | dict) and self.quantity_at(path).whole

    def _numeric_setting(self, path: str) -> Setting:
        """For an incident, which is read as a part of this very scenario."""
        bare = replace(self, _data=without(self._data, self.path_to("incidents")))
        value = math.nan if bare.has_schedule_at(path) else bare.number_at(path)
        return Setting(self.place_of(path), bare.quantity_at(path), value)

    def _priced(self, model: Model, path: str) -> float:
        """In a cost, a schedule stands for its mean over time."""
        if isinstance(model, TimedModel) and self.has_schedule_at(path):
            return model.mean_setting(self.place_of(path))
        return self.number_at(path)

    def locate(self, error: QplanError) -> QplanError:
        """Give each of the error's faults its file and line, or the override that caused it."""
        error.faults = tuple(sorted(map(self._locate, error.faults), key=lambda fault: fault.line or 0))
        return error

    def _locate(self, fault: Fault) -> Fault:
        if fault.file:
            return fault
        if not fault.path and not fault.line:
            return replace(fault, file=self.file)
        for path in self._overridden:
            is_new = tuple(map(fold, fault.path)) not in self._origin.document.lines
            if _covers(path, fault.path) or (is_new and _covers(fault.path, path)):
                value = quote(value_at(self._data, path)).strip("'")
                return replace(fault, file=f"{self.file} with {dotted(path)}={value}".strip())
        return self._origin.place(fault)


def _covers(outer: FieldPath, inner: FieldPath) -> bool:
    return list(map(fold, outer)) == list(map(fold, inner[: len(outer)]))


def _follows_from(fault: Fault, earlier: list[Fault]) -> bool:
    return any(other.line and other.path and _covers(other.path, fault.path) for other in earlier)


def _fields_of(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key != "$schema"}  # that one is for editors


def scenario_of(data: Mapping[str, Any]) -> Scenario:
    return Scenario(_fields_of(data), Origin(Document()))


def parse_scenarios(text: str, file: str = "") -> list[Scenario]:
    """Every document of a YAML text, not yet checked."""
    try:
        documents = read_documents(text)
    except QplanError as error:
        error.faults = tuple(Origin(Document(), file, text).place(fault) for fault in error.faults)
        raise
    if not documents:
        raise InputError.of([Fault("the file is empty", "start from `qplan init tokens`", file=file)])
    scenarios = []
    for number, document in enumerate(documents, 1):
        origin = Origin(document, file, text, number if len(documents) > 1 else 0)
        if not isinstance(document.data, dict):
            message = f"a scenario is a mapping of fields, but this is {quote(document.data)}"
            raise InputError.of([origin.place(Fault(message, "start from `qplan init tokens`"))])
        scenarios.append(Scenario(_fields_of(document.data), origin))
    return scenarios


def read_scenarios(path: str | Path) -> list[Scenario]:
    text = read_text(path, MAX_SCENARIO_BYTES, "move long lists of samples to a CSV file, and use `path`")
    return parse_scenarios(text, "<stdin>" if str(path) == STANDARD_INPUT else str(path))
