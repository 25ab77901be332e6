"""Traces as OpenTelemetry, Jaeger and Zipkin write them in JSON, as one table of spans."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from qplan.core.errors import InputError, LimitError
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.programs.traces import SPANS
from qplan.io.logs.reading.unpacking import PlainFile

MAX_TRACE_BYTES = 1_000_000_000

_OTLP_KINDS = {1: "internal", 2: "server", 3: "client", 4: "producer", 5: "consumer"}
# For each column, the attributes that may hold it
_ATTRIBUTES = {
    "status": ("http.response.status_code", "http.status_code"),
    "grpc_status": ("rpc.grpc.status_code",),
    "trace_state": ("w3c.tracestate",),
    "sampler_type": ("sampler.type",),
    "sampler_param": ("sampler.param",),
    "sample_rate": ("SampleRate", "sampleRate"),
}


class _Span(NamedTuple):
    start: int | None  # in microseconds, as is the duration
    duration: float | None
    name: object
    service_name: object
    kind: object
    trace_id: object
    span_id: object
    parent_id: object
    attributes: Mapping[str, Any]

    def row(self) -> tuple[Any, ...]:
        found = (
            next((self.attributes[key] for key in keys if key in self.attributes), None)
            for keys in _ATTRIBUTES.values()
        )
        texts = (None if cell is None else str(cell) for cell in (*self[2:-1], *found))
        return self.start, self.duration, *texts


_SCHEMA = {
    "start": pl.Int64,
    "duration": pl.Float64,
    **dict.fromkeys([*_Span._fields[2:-1], *_ATTRIBUTES], pl.String),
}


def holds_spans(start: str) -> bool:
    """Whether a file that starts with this text has traces in JSON."""
    is_zipkin = all(f'"{key}"' in start for key in ("traceId", "id")) and re.search(
        r'"(localEndpoint|parentId|binaryAnnotations)"|"kind"\s*:\s*"[A-Z]{6,8}"', start
    )
    is_jaeger = '"spanID"' in start and re.search(r'"spans"\s*:\s*\[', start)
    is_otlp = re.search(r'"(resourceSpans|scopeSpans|instrumentationLibrarySpans)"', start)
    return bool(re.match(r'[\s\[]*\{\s*"', start) and (is_otlp or is_jaeger or is_zipkin))


class Spans(RawLog):
    name = "traces"
    known = SPANS

    def __init__(self, source: PlainFile) -> None:
        super().__init__(source)
        self._frames = [_read(source.path)]

    @property
    def written(self) -> list[str]:
        return list(_SCHEMA)

    def add(self, other: Spans) -> None:
        """A trace may be spread over several files, and only all of them show how it was sampled."""
        self._frames += other._frames

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        return pl.concat(self._frames).lazy()


def _read(path: Path) -> pl.DataFrame:
    if path.stat().st_size > MAX_TRACE_BYTES:
        raise LimitError(
            f"the traces are larger than the limit of {MAX_TRACE_BYTES / 1e9:g} GB", "export fewer"
        )
    hint = "save the JSON of OTLP, Jaeger or Zipkin as it is"
    try:
        rows = [span.row() for document in _documents(path) for span in _spans_in(document)]
        return pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    except json.JSONDecodeError as error:
        message = f"the JSON is damaged or cut short, at line {error.lineno} and column {error.colno}"
        raise InputError(message, hint) from None
    except KeyError as error:
        raise InputError(f"cannot be read as traces: {error} is missing", hint) from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, pl.exceptions.PolarsError):
        raise InputError("cannot be read as traces: a value is not of the usual type", hint) from None


def _documents(path: Path) -> Iterator[Any]:
    text = path.read_text("utf-8", "replace")
    decoder, position, content = json.JSONDecoder(), 0, re.compile(r"\S")
    while found := content.search(text, position):
        document, position = decoder.raw_decode(text, found.start())
        yield document


def _spans_in(value: Any) -> Iterator[_Span]:
    """Each program wraps its traces in lists and objects, in several ways."""
    if isinstance(value, list):
        for each in value:
            yield from _spans_in(each)
    elif resources := value.get("resourceSpans") or value.get("batches"):
        yield from _of_otlp(resources)
    elif "spans" in value:
        yield from _of_jaeger(value)
    elif "traceId" in value:
        yield _of_zipkin(value)
    else:
        yield from _spans_in(value.get("data") or value.get("result") or value.get("trace") or [])


def _otlp_attributes(owner: Any) -> dict[str, Any]:
    """Each value is wrapped in an object that names its type."""
    listed = owner.get("attributes") or ()
    return {each["key"]: next(iter(each.get("value", {}).values()), None) for each in listed}


def _in_hex(trace_id: object) -> object:
    """Protobuf's own JSON has ids in base 64, where OTLP asks for hexadecimal."""
    is_base_64 = isinstance(trace_id, str) and len(trace_id) == 24 and trace_id.endswith("==")
    return base64.b64decode(str(trace_id)).hex() if is_base_64 else trace_id


def _of_otlp(resources: Any) -> Iterator[_Span]:
    for resource in resources:
        service = _otlp_attributes(resource.get("resource", {})).get("service.name")
        for scope in resource.get("scopeSpans") or resource.get("instrumentationLibrarySpans") or ():
            for span in scope.get("spans", ()):
                start, end = int(span["startTimeUnixNano"]), int(span["endTimeUnixNano"])
                yield _Span(
                    start // 1000,
                    (end - start) / 1000,
                    span.get("name"),
                    service,
                    _OTLP_KINDS.get(span.get("kind"), span.get("kind")),
                    _in_hex(span.get("traceId")),
                    span.get("spanId"),
                    span.get("parentSpanId"),
                    {**_otlp_attributes(span), "w3c.tracestate": span.get("traceState")},
                )


def _of_jaeger(trace: Any) -> Iterator[_Span]:
    for span in trace["spans"]:
        process = span.get("process") or trace.get("processes", {}).get(span.get("processID"), {})
        tags = {tag["key"]: tag.get("value") for tag in span.get("tags") or ()}
        parents = [reference.get("spanID", "unknown") for reference in span.get("references") or ()]
        yield _Span(
            int(span["startTime"]),
            float(span["duration"]),
            span.get("operationName"),
            process.get("serviceName"),
            tags.get("span.kind"),
            span.get("traceID"),
            span.get("spanID"),
            parents[0] if parents else span.get("parentSpanID"),
            tags,
        )


def _of_zipkin(span: Any) -> _Span:
    """A span that is not finished has no time or duration."""
    span = span if "localEndpoint" in span else {**span, **_from_zipkin_1(span)}
    return _Span(
        int(span["timestamp"]) if span.get("timestamp") else None,
        float(span["duration"]) if "duration" in span else None,
        span.get("name"),
        (span.get("localEndpoint") or {}).get("serviceName"),
        span.get("kind"),
        span["traceId"],
        span.get("id"),
        span.get("parentId"),
        span.get("tags") or {},
    )


def _from_zipkin_1(span: Any) -> dict[str, Any]:
    """Its first format marks when the server received and sent, and when the client sent."""
    marks = {each.get("value"): each for each in span.get("annotations") or ()}
    fields: dict[str, Any] = {}
    if tags := span.get("binaryAnnotations"):
        fields["tags"] = {each["key"]: each.get("value") for each in tags}
    if first := marks.get("sr") or marks.get("cs"):
        fields |= {"kind": "server" if "sr" in marks else "client", "localEndpoint": first.get("endpoint")}
    if "sr" in marks and "ss" in marks:
        received, sent = marks["sr"]["timestamp"], marks["ss"]["timestamp"]
        fields |= {"timestamp": received, "duration": sent - received}
    return fields
