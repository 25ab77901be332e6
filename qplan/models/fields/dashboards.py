"""`histogram` and `percentiles`: durations as a dashboard shows them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.errors import InputError
from qplan.core.fields.spec import Context, Reader, Shape, TableOf, TypedSpec, in_field
from qplan.core.fields.types import NON_NEGATIVE, TIME, Flag, Text, Time
from qplan.core.result import Notice
from qplan.io.histograms import Counts, read_bound, read_buckets
from qplan.models.fields.mappings import read_mapping
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Lognormal
from qplan.processes.measured_durations import Buckets, Percentiles

MAX_BUCKETS, MAX_PERCENTILES = 500, 20

_PERCENTILE = re.compile(r"p(\d{1,2}(?:\.\d+)?)", re.IGNORECASE)
_MAX_SIGMA = 5.0  # of a lognormal law through two percentiles; a larger one suggests a wrong unit
_INCLUDES_WAITING = Notice(
    "includes-waiting",
    "a dashboard's latency includes waiting, so as a service time it makes delays come out too high;"
    " measure it at low load, and then say so with `low_load: true`",
)

LowLoad = Annotated[Flag, Field(description="It was measured at low load, so it holds no waiting.")]


def _read_inline(data: object, context: Context) -> Counts:
    expected, example = "counts by upper bound", "{50ms: 5, 100ms: 10}"
    return read_mapping(data, read_bound, NON_NEGATIVE.read, context, expected, example)


class HistogramSpec(TypedSpec):
    buckets: (
        Annotated[
            Counts,
            Reader(
                _read_inline,
                lambda: {"title": "bound: count", "type": "object"},
                lambda: [TableOf(NON_NEGATIVE)],
            ),
        ]
        | None
    ) = None
    path: Text | None = None
    metric: Text | None = Field(None, description="Which histogram, in a file of several.")
    unit: Text | None = Field(None, description="Of a file's plain bounds, if no name gives it.")
    max: Time | None = Field(None, description="The longest value, for counts past the last bound.")
    low_load: LowLoad = False

    def build(self, context: Context) -> Duration:
        field = self.one_of("buckets", "path")
        with in_field(field, unless_placed=True):
            path = context.folder / str(self.path)
            law = self._law(self.buckets or read_buckets(path, self.metric, self.unit, context))
        _note_waiting(self.low_load, context)
        return law

    def _law(self, counts: Counts) -> Buckets:
        bounds, below = np.array(sorted(counts.items())).T
        weights = np.diff(below, prepend=0.0)
        if len(bounds) > MAX_BUCKETS:
            raise InputError(f"there are more buckets than the limit of {MAX_BUCKETS}", "merge some")
        if (weights < -1e-9 * below.max()).any():
            raise InputError(
                "a count is smaller than the one before",
                "give cumulative counts: all values up to each bound",
            )
        if not weights[bounds > 0].sum() > 0:
            raise InputError("the buckets need counts above a bound of zero")
        if math.isinf(bounds[-1]) and weights[-1] > 1e-12 * below[-1]:
            if not self.max or self.max <= bounds[:-1].max(initial=0.0):
                share = f"{weights[-1] / below[-1]:.2%} of the values lie past the last bound"
                raise InputError(share, "add `max:`, with the longest time that there can be", ("max",))
            bounds[-1] = self.max
        kept = np.isfinite(bounds) & ((bounds > 0) | (weights > 0))
        weights = np.maximum(weights[kept], 0.0)
        return Buckets(np.append(0.0, bounds[kept]), weights / weights.sum())


class WithPercentiles(TypedSpec):
    """Its schema allows any percentile, such as `p99.9`."""

    @classmethod
    def part(cls, key: str) -> tuple[list[Shape], str, Any]:
        return ([TIME], "", None) if percentile_keys({key: None}) else super().part(key)

    @classmethod
    def model_json_schema(cls, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {**super().model_json_schema(), "patternProperties": {r"^p\d+(\.\d+)?$": TIME.schema()}}


class PercentilesSpec(WithPercentiles):
    """Any percentiles may be given; those named here are for editors."""

    p50: Time | None = None
    p90: Time | None = None
    p95: Time | None = None
    p99: Time | None = None
    low_load: LowLoad = False

    @classmethod
    def make(cls, data: Mapping[Any, Any], context: Context) -> Any:
        keys = percentile_keys(data)
        spec = cls.read({key: value for key, value in data.items() if key not in keys}, context)
        if not 2 <= len(keys) <= MAX_PERCENTILES:
            raise InputError(
                f"give 2 to {MAX_PERCENTILES} percentiles", "write p50: 30ms, p90: 60ms, p99: 400ms"
            )
        law = through_percentiles({key: data[key] for key in keys}, context)
        _note_waiting(spec.low_load, context)
        return law


def percentile_keys(data: Mapping[Any, Any]) -> list[str]:
    return [key for key in data if _PERCENTILE.fullmatch(str(key)) and float(key[1:]) > 0]


def through_percentiles(data: Mapping[str, Any], context: Context) -> Duration:
    keys, logs = sorted(data, key=lambda key: float(key[1:])), []
    for key in keys:
        with in_field(key):
            logs.append(math.log(TIME.read(data[key], context)))
    scores = [NormalDist().inv_cdf(float(key[1:]) / 100) for key in keys]
    for key, apart, rise in zip(keys[1:], np.diff(scores).tolist(), np.diff(logs).tolist(), strict=True):
        sigma = rise / apart if apart else 0.0
        if sigma < 1e-3:
            raise InputError("the higher percentile must be the longer time", path=(key,))
        if sigma > _MAX_SIGMA:
            raise InputError("these percentiles are too far apart", "check their units", (key,))
    if len(keys) > 2:
        return Percentiles(np.array(scores), np.array(logs))
    return Lognormal(math.exp(logs[0] - sigma * scores[0]), sigma)


def _note_waiting(low_load: bool, context: Context) -> None:
    if not low_load and _INCLUDES_WAITING not in context.notices:
        context.notices.append(_INCLUDES_WAITING)
