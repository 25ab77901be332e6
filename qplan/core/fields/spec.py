"""The base of every mapping in a scenario, and the choice among mappings by their `type`."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import core_schema

from qplan.core.errors import Fault, InputError, dotted, quote, shorten, suggest
from qplan.core.fields.quantities import is_plain
from qplan.core.result import Notice

_SYNONYMS = {
    "patience": "timeout time_out deadline max_wait acquire_timeout connection_timeout queue_timeout",
    "servers": "workers agents cores cpus threads instances replicas concurrency",
    "tokens": "pool pool_size connections max_connections limit sessions_limit",
    "waiting_room": "queue queue_size queue_length max_queue backlog buffer capacity",
    "service": "latency duration service_time handle_time aht",
    "arrivals": "traffic load rate arrival_rate rps qps",
    "targets": "slo slos sla goals objectives",
    "gap": "think think_time",
    "mean": "avg average",
    "p50": "median",
}
_PLAIN_WORDS = {"list_type": "a list", "dict_type": "a mapping", "string_type": "text"}


@dataclass
class Context:
    """What reading a field needs to know about its file, and the warnings that reading gives."""

    time_unit: str = "s"
    folder: Path = Path()
    notices: list[Notice] = field(default_factory=list)
    plain_times: set[float] = field(default_factory=set)  # the times without a unit that were read so far
    written_times: dict[str, float] = field(default_factory=dict)  # the times with a unit, by their text
    logs: list[Any] = field(default_factory=list)  # the logs read as arrivals so far; None for a faulty one
    log_view: Callable[[Any], Any] | None = None  # what takes the place of each log, such as one of its days
    setting: Callable[[str], Any] | None = None  # the `Number` at a dotted path of the same scenario

    def note_time(self, written: object, time: float) -> None:
        if is_plain(written):
            self.plain_times.add(time)
        else:
            self.written_times[str(written).strip()] = time


def context_of(info: ValidationInfo) -> Context:
    return info.context if isinstance(info.context, Context) else Context()


def fold(name: object) -> str:
    """A key or keyword without the differences that carry no meaning."""
    return _folded(str(name))


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower().replace("-", "_").replace(" ", "_")


def faults_of(error: ValidationError | InputError) -> list[Fault]:
    """Pydantic's findings in qplan's words."""
    if isinstance(error, InputError):
        return list(error.faults)
    faults = []
    for finding in error.errors():
        cause, path = finding.get("ctx", {}).get("error"), finding["loc"]
        if isinstance(cause, InputError):
            faults += [fault.under(*path) for fault in cause.faults]
        elif isinstance(cause, Exception):
            raise cause  # a bug, which must not pass for bad input
        elif finding["type"] == "missing":
            faults.append(Fault("this field is required", f"add `{path[-1]}: ...`", path, missing=True))
        elif expected := _PLAIN_WORDS.get(finding["type"]):
            faults.append(Fault(f"expected {expected}, but found {quote(finding['input'])}", path=path))
        else:
            faults.append(Fault(finding["msg"].replace(" after validation", "").lower(), path=path))
    return faults


def _hint_for(key: object, names: dict[str, str]) -> str:
    """A hint for an unknown key.

    A key in `_SYNONYMS` is another tool's word for one of our fields, so it is never treated as a
    misspelling.
    """
    meant = [ours for ours, theirs in _SYNONYMS.items() if fold(key) in theirs.split()]
    if known := next((names[ours] for ours in meant if ours in names), None):
        return f"did you mean '{known}'?"
    return shorten(f"choose from {', '.join(names.values())}", 400) if meant else suggest(key, names.values())


class Spec(BaseModel):
    """A mapping with known keys. It reports all of its faults at once, as an InputError would."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        protected_namespaces=(),
    )

    @classmethod
    def read(cls, data: object, context: Context | None = None) -> Self:
        try:
            return cls.model_validate(data, context=context or Context())
        except ValidationError as error:
            raise InputError.of(faults_of(error)) from None

    @classmethod
    def whole_schema(cls) -> dict[str, Any]:
        """Its JSON Schema, with no references."""
        schema: dict[str, Any] = _inlined(cls.model_json_schema())
        return schema

    @model_validator(mode="wrap")
    @classmethod
    def _read_keys(cls, data: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if not isinstance(data, Mapping):
            keys = ", ".join(cls.model_fields)
            raise InputError(f"expected a mapping, but found {quote(data)}", f"its keys are {keys}")
        known, faults = cls._sort_keys(data)
        try:
            spec = handler(known)
            if not faults:
                spec.check(context_of(info))
                return spec
        except (ValidationError, InputError) as error:
            # A misspelt key is one fault, not also a missing one.
            hints = " ".join(fault.hint for fault in faults if fault.hint.startswith("did you"))
            faults += [
                fault
                for fault in faults_of(error)
                if not (fault.missing and f"'{dotted(fault.path)}'" in hints)
            ]
        raise InputError.of(faults)

    @classmethod
    def _sort_keys(cls, data: Mapping[Any, Any]) -> tuple[dict[str, Any], list[Fault]]:
        names = {fold(name): name for name in cls.model_fields}
        known: dict[str, Any] = {}
        faults = []
        for key, value in data.items():
            name = names.get(fold(key))
            if name is None:
                faults.append(Fault("unknown field", _hint_for(key, names), (str(key),)))
            elif name in known:
                faults.append(Fault("this field is given twice", "keep one of them", (str(key),)))
            else:
                known[name] = value
        return known, faults

    @classmethod
    def part(cls, key: str) -> tuple[list[Shape], str, Any]:
        """The shapes, the description and the default of the field with this key."""
        names = {fold(name): name for name in cls.model_fields}
        if fold(key) not in names:
            raise InputError("unknown field", _hint_for(key, names), (key,))
        info = cls.model_fields[names[fold(key)]]
        default = None if info.is_required() else info.default
        return _shapes_of(info.rebuild_annotation()), info.description or "", default

    def check(self, context: Context) -> None:
        """Raise InputError if fields that are each valid do not fit together."""

    def one_of(self, *names: str) -> str:
        """Which of these alternative fields was given."""
        given = [name for name in names if getattr(self, name) is not None]
        choices = " or ".join(f"`{name}`" for name in names)
        if not given:
            raise InputError.of([Fault(f"{choices} is required", "add one of them", missing=True)])
        if len(given) > 1:
            raise InputError(f"give {choices}, not several", "remove one of them", (given[1],))
        return given[0]


class TypedSpec(Spec):
    """One alternative of a `Choice`. It describes an object, which `build` makes."""

    def build(self, context: Context) -> Any:
        raise NotImplementedError

    @classmethod
    def make(cls, data: Mapping[Any, Any], context: Context) -> Any:
        return cls.read(data, context).build(context)


@dataclass(frozen=True, eq=False)
class Reader:
    """Annotates a field with the function that reads it and the JSON Schema of what it accepts.

    `shapes` are the forms in which it takes numbers, for the table of settings.
    """

    read: Callable[[Any, Context], Any]
    schema: Callable[[], dict[str, Any]]
    shapes: Callable[[], list[Shape]] = list

    def __get_pydantic_core_schema__(self, _source: Any, _handler: Any) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.read(value, context_of(info))
        )

    def __get_pydantic_json_schema__(self, _schema: Any, _handler: Any) -> dict[str, Any]:
        return self.schema()


@dataclass(frozen=True, eq=False)
class Choice:
    """A family of mappings told apart by `type`, such as the duration laws."""

    noun: str
    alternatives: Mapping[str, type[TypedSpec]]
    example: str

    def read(self, data: Any, context: Context) -> Any:
        if not isinstance(data, Mapping):
            raise InputError(f"expected {self.noun}, but found {quote(data)}", f"write {self.example}")
        fields = {name: value for name, value in data.items() if name != _type_key(data)}
        return self.alternative(data).make(fields, context)

    def alternative(self, data: Mapping[Any, Any]) -> type[TypedSpec]:
        key = _type_key(data)
        if key is None:
            raise InputError("`type` is required", f"add one of: {', '.join(self.alternatives)}")
        spec = next((spec for name, spec in self.alternatives.items() if fold(name) == fold(data[key])), None)
        if spec is None:
            hint = suggest(data[key], self.alternatives)
            raise InputError(
                f"{quote(data[key])} is not a type of {self.noun.split(' ', 1)[1]}", hint, (key,)
            )
        return spec

    def schema(self) -> dict[str, Any]:
        options = []
        for name, spec in self.alternatives.items():
            option = spec.model_json_schema()
            option["properties"] = {"type": {"const": name}, **option["properties"]}
            option["required"] = ["type", *option.get("required", [])]
            options.append({**option, "title": name})
        return {"title": self.noun, "anyOf": options}

    def reader(self) -> Reader:
        return Reader(self.read, self.schema, lambda: [self])


def _type_key(data: Mapping[Any, Any]) -> Any:
    return next((key for key in data if fold(key) == "type"), None)


class ListOf:
    def __init__(self, *items: Shape) -> None:
        self.items = list(items)


class TableOf(ListOf):
    """A mapping whose keys are the user's own."""


Shape = Any  # a Quantity, a subclass of Spec, a Choice, a ListOf or a TableOf


def _shapes_of(annotation: Any) -> list[Shape]:
    arguments = get_args(annotation)
    if reader := next((each for each in arguments if isinstance(each, Reader)), None):
        return reader.shapes()
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        return [annotation]
    inner = [shape for each in arguments for shape in _shapes_of(each)]
    return [ListOf(*inner)] if get_origin(annotation) is list else inner


@contextmanager
def in_field(name: str | int, *, unless_placed: bool = False) -> Iterator[None]:
    """Blame any fault on the field `name`. With `unless_placed`, one that names its own field keeps that."""
    try:
        yield
    except InputError as error:
        if unless_placed and error.faults[0].path:
            raise
        raise InputError.of(fault.under(name) for fault in error.faults) from None


def _inlined(node: Any, definitions: dict[str, Any] | None = None) -> Any:
    """The schema with each `$ref` replaced by its definition.

    Each part of a schema has its own `$defs`, and references to them would not resolve once the parts are
    nested.
    """
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    definitions = (definitions or {}) | node.get("$defs", {})
    own = {key: _inlined(value, definitions) for key, value in node.items() if key not in ("$defs", "$ref")}
    return (
        _inlined(definitions[node["$ref"].rsplit("/", 1)[-1]], definitions) | own if "$ref" in node else own
    )
