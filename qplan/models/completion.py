"""A scenario's fields, with what the files that it names add to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from qplan.core.errors import Fault, FieldPath
from qplan.core.fields.spec import fold
from qplan.core.result import Notice

if TYPE_CHECKING:
    from qplan.io.manifests.objects import Place


class Completion(NamedTuple):
    """Paths have positions for names, and folded keys."""

    data: dict[str, Any]
    notices: Sequence[Notice] = ()
    places: Mapping[FieldPath, Place] = {}  # where a file has a setting, even if the scenario overrules it
    added: Sequence[FieldPath] = ()  # the settings that it does not overrule

    def locate(self, fault: Fault) -> Fault:
        """A fault in what was added is one of the file that it came from."""
        path = tuple(step if isinstance(step, int) else fold(step) for step in fault.path)
        for depth in range(len(path), 0, -1):
            if path[:depth] in self.added and not fault.file:
                place = self.places[path[:depth]]
                return replace(fault, path=(place.field,), file=place.file, line=place.line)
        return fault
