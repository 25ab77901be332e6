"""The objects in a manifest, and what is read from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from qplan.core.errors import Fault, FieldPath, InputError, QplanError, dotted, quote
from qplan.io.yaml_reader import Document, read_documents

Parsed = TypeVar("Parsed")

_MAX_DEPTH = 100  # the schemas of custom resources are deep


class Place(NamedTuple):
    """Where a manifest has a field, or would have it."""

    file: str
    line: int | None
    owner: str  # such as `HorizontalPodAutoscaler api`
    field: str
    # Of a CPU target
    share: float = 1.0  # of the pod's request, that it is a percentage of
    is_in_cores: bool = False


@dataclass(frozen=True, eq=False)
class Entry:
    """A value in a manifest, which may be absent. `entry["spec"]["replicas"]` goes further in."""

    value: Any
    path: FieldPath  # in its object
    file: str
    document: Document
    root: FieldPath = ()  # of that object, in the document
    owner: str = ""

    def __getitem__(self, key: str) -> Entry:
        if not isinstance(self.value, dict | None):
            raise self.error("expected a mapping")
        return replace(self, value=(self.value or {}).get(key), path=(*self.path, key))

    def __bool__(self) -> bool:
        return self.value is not None

    def each(self) -> list[Entry]:
        if not isinstance(self.value, list | None):
            raise self.error("expected a list")
        return [replace(self, value=item, path=(*self.path, at)) for at, item in enumerate(self.value or ())]

    @property
    def text(self) -> str:
        """Empty if it is absent."""
        if isinstance(self.value, dict | list):
            raise self.error("expected one value")
        if "{{" in (self.value or ""):
            raise _not_rendered(self.file, self.place.line)
        return str(self.value or "")

    def parsed(self, parse: Callable[[str], Parsed]) -> Parsed:
        text = self.text
        try:
            return parse(text)
        except InputError as error:
            raise self.error(error.faults[0].message, error.faults[0].hint) from None

    @property
    def place(self) -> Place:
        return Place(
            self.file, self.document.line_of((*self.root, *self.path)), self.owner, dotted(self.path)
        )

    def error(self, message: str, hint: str = "") -> InputError:
        return InputError.of([Fault(message, hint, self.path, self.file, self.place.line)])

    @property
    def kind(self) -> str:
        return self["kind"].text

    @property
    def name(self) -> str:
        return self["metadata"]["name"].text


@dataclass
class StationFields:
    """What a manifest gives for one station, as a scenario would spell it, and what it has besides."""

    values: dict[FieldPath, Any] = field(default_factory=dict)
    places: dict[FieldPath, Place] = field(default_factory=dict)
    cores_target: float | None = None  # a CPU target that is no share of the request
    left_out: list[str] = field(default_factory=list)  # what qplan cannot model, in words

    def give(self, path: FieldPath, source: Entry, value: Any, **of_place: Any) -> None:
        """With a value of None, it only notes where the field would go."""
        self.places[path] = source.place._replace(**of_place)
        if value is not None:
            self.values[path] = value

    def leave_out(self, source: Entry, what: str) -> None:
        self.left_out.append(f"{what} (line {source.place.line})")


def read_objects(text: str, file: str) -> list[Entry]:
    """Of all documents. A `List` stands for its items."""
    lines = text.split("\n")
    try:
        documents = read_documents(text, _MAX_DEPTH)
    except QplanError as error:
        templated = (
            at for at, line in enumerate(lines, 1) if "{{" in line and not line.lstrip().startswith("#")
        )
        if (
            isinstance(error, InputError)
            and (first := next(templated, None))
            and first <= (error.faults[0].line or 0)
        ):
            raise _not_rendered(file, first) from None
        error.faults = tuple(replace(fault, file=file) for fault in error.faults)
        raise
    objects = []
    for document in documents:
        for fault in document.faults:
            if fault.line and "{{" in lines[fault.line - 1]:
                raise _not_rendered(file, fault.line)
        whole = Entry(document.data, (), file, document)
        if isinstance(document.data, dict):
            objects += whole["items"].each() if whole.kind.endswith("List") else [whole]
    return [
        replace(each, path=(), root=each.path, owner=f"{each.kind} {quote(each.name)}") for each in objects
    ]


def _not_rendered(file: str, line: int | None) -> InputError:
    hint = "render it first, as in `helm template . > rendered.yaml`"
    return InputError.of(
        [Fault("this is a Helm template, which was not rendered", hint, file=file, line=line)]
    )
