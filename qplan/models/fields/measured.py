"""`measured`: what the real system did, for `calibrate`. That reads the names, once the model is known."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from qplan.core.errors import InputError, quote
from qplan.core.fields.spec import Context, Reader, Spec
from qplan.core.fields.types import Share, Text
from qplan.models.fields.conditions import ByPath

_EXAMPLE = "metrics: {sojourn_p99: 210ms}"


def _read_metrics(value: object, _context: Context) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        found = "none" if value == {} else quote(value)
        raise InputError(f"expected metrics with their values, but found {found}", f"write `{_EXAMPLE}`")
    return {str(name): each for name, each in value.items()}


_Metrics = Annotated[
    dict[str, Any], Reader(_read_metrics, lambda: {"title": "metric: value", "type": "object"})
]


class MeasurementSpec(Spec):
    set: ByPath | None = Field(None, description="How the system differed from the scenario, by dotted path.")
    metrics: _Metrics | None = Field(None, description="What was measured: `52ms`, or `52ms ± 5%`.")
    path: Text | None = Field(None, description="Or a table, with a column for each setting and each metric.")
    traces: Text | None = Field(None, description="Or, for a network, a file or folder of its traces.")
    sampled: Share | None = Field(None, description="The share of the traffic that those hold.")

    def check(self, context: Context) -> None:
        if self.metrics is None and self.path is None and self.traces is None:
            raise InputError(
                "this measurement names no metric", f"add `{_EXAMPLE}`, or the `path` of a table"
            )
        self.one_of("metrics", "path", "traces")
        if self.sampled is not None and not self.traces:
            raise InputError("this is for `traces`", "remove it", ("sampled",))
