"""The spans in the JSON of OpenTelemetry, Jaeger and Zipkin.

Lists are walked as raw text, and only one span or trace is decoded at a time. So a large export, which is
often one line, never becomes Python's objects all at once.
"""

from __future__ import annotations

import base64
from collections.abc import Iterator
from typing import Any, NamedTuple

from msgspec import Raw, Struct, field
from msgspec.json import Decoder

_OTLP_KINDS = {1: "internal", 2: "server", 3: "client", 4: "producer", 5: "consumer"}

Attributes = dict[str, Any]


class Span(NamedTuple):
    start: int | None  # in microseconds, as is the duration
    duration: float | None
    name: str | None
    service_name: str | None
    kind: str | None
    trace_id: str | None
    span_id: str | None
    parent_id: str | None
    attributes: Attributes
    of_process: Attributes  # the same object for all spans of a process, as far as the format shows


class _Pair(Struct, gc=False):
    key: str
    value: Any = None


class _OtlpValue(Struct, rename="camel", gc=False):
    """Lists and flags are passed over."""

    string_value: Any = None
    int_value: Any = None
    double_value: Any = None


class _OtlpPair(Struct, gc=False):
    key: str
    value: _OtlpValue | None = None


class _OtlpSpan(Struct, rename="camel", gc=False):
    start_time_unix_nano: int
    end_time_unix_nano: int
    name: str | None = None
    kind: int | str | None = None
    trace_id: str | None = None
    span_id: str | None = None
    parent_span_id: str | None = None
    trace_state: str | None = None
    attributes: list[_OtlpPair] | None = None


class _OtlpPart(Struct):
    """A resource, or a scope."""

    attributes: list[_OtlpPair] | None = None
    spans: list[Raw] | None = None


class _OtlpBatch(Struct, rename="camel"):
    resource: _OtlpPart | None = None
    scope_spans: list[_OtlpPart] | None = None
    instrumentation_library_spans: list[_OtlpPart] | None = None


class _Process(Struct, rename="camel"):
    service_name: str | None = None
    tags: list[_Pair] | None = None


class _Reference(Struct, gc=False):
    span_id: str = field(name="spanID", default="unknown")
    kind: str | None = field(name="refType", default=None)


def _in_jaeger(name: str) -> str:
    """`parent_span_id` is `parentSpanID` there."""
    first, *others = name.split("_")
    return first + "".join("ID" if word == "id" else word.title() for word in others)


class _JaegerSpan(Struct, rename=_in_jaeger, gc=False):
    start_time: int | float
    duration: float
    operation_name: str | None = None
    trace_id: str | None = None
    span_id: str | None = None
    parent_span_id: str | None = None
    process_id: str | None = None
    process: _Process | None = None
    references: list[_Reference] | None = None
    tags: list[_Pair] | None = None


class _Endpoint(Struct, rename="camel", gc=False):
    service_name: str | None = None
    ipv4: str | None = None


class _Annotation(Struct, gc=False):
    key: str = ""
    value: Any = None
    timestamp: int | float = 0
    endpoint: _Endpoint | None = None


class _ZipkinSpan(Struct, rename="camel", gc=False):
    trace_id: str
    id: str | None = None
    parent_id: str | None = None
    name: str | None = None
    kind: str | None = None
    timestamp: int | float | None = None
    duration: float | None = None
    local_endpoint: _Endpoint | None = None
    remote_endpoint: _Endpoint | None = None
    tags: Attributes | None = None
    annotations: list[_Annotation] | None = None
    binary_annotations: list[_Annotation] | None = None


class _Wrapper(Struct, rename="camel", gc=False):
    """Any object that may hold spans, or be one of Zipkin's."""

    resource_spans: list[Raw] | None = None
    batches: list[Raw] | None = None
    spans: list[Raw] | None = None
    processes: dict[str, _Process] | None = None
    trace_id: str | None = None
    data: Raw = Raw()
    result: Raw = Raw()
    trace: Raw = Raw()


_Side = tuple[str | None, _Endpoint | None, float | None, float | None]  # kind, endpoint, start, duration

_OUTER: Decoder[list[Raw] | _Wrapper | None] = Decoder(list[Raw] | _Wrapper | None)
# Protobuf's JSON has long numbers as text, which `strict` would refuse.
_BATCH, _OTLP = Decoder(_OtlpBatch), Decoder(_OtlpSpan, strict=False)
_JAEGER, _ZIPKIN = Decoder(_JaegerSpan, strict=False), Decoder(_ZipkinSpan, strict=False)


def spans_in(text: bytes) -> Iterator[Span]:
    """Of one or more JSON documents."""
    for document in Decoder(Raw).decode_lines(text):
        yield from _unwrapped(document)


def _unwrapped(value: Raw) -> Iterator[Span]:
    """Each program wraps its traces in lists and objects, in several ways."""
    outer = _OUTER.decode(value) if value else None
    if not isinstance(outer, _Wrapper):
        for each in outer or ():
            yield from _unwrapped(each)
    elif batches := outer.resource_spans or outer.batches:
        for batch in batches:
            yield from _of_otlp(_BATCH.decode(batch))
    elif outer.spans is not None:
        yield from _of_jaeger(outer.spans, outer.processes or {})
    elif outer.trace_id is not None:
        yield from _of_zipkin(_ZIPKIN.decode(value))
    else:
        yield from _unwrapped(outer.data or outer.result or outer.trace)


def _otlp_attributes(pairs: list[_OtlpPair] | None) -> Attributes:
    return {
        each.key: value.string_value or value.int_value or value.double_value
        for each in pairs or ()
        if (value := each.value) is not None
    }


def _in_hex(trace_id: str | None) -> str | None:
    """Protobuf's own JSON has ids in base 64, where OTLP asks for hexadecimal."""
    if trace_id and len(trace_id) == 24 and trace_id.endswith("=="):
        return base64.b64decode(trace_id).hex()
    return trace_id


def _of_otlp(batch: _OtlpBatch) -> Iterator[Span]:
    process = _otlp_attributes(batch.resource.attributes if batch.resource else None)
    service = None if (name := process.get("service.name")) is None else str(name)
    for scope in batch.scope_spans or batch.instrumentation_library_spans or ():
        for span in map(_OTLP.decode, scope.spans or ()):
            attributes = _otlp_attributes(span.attributes)
            if span.trace_state:
                attributes["w3c.tracestate"] = span.trace_state
            yield Span(
                span.start_time_unix_nano // 1000,
                (span.end_time_unix_nano - span.start_time_unix_nano) / 1000,
                span.name,
                service,
                _OTLP_KINDS.get(span.kind) if isinstance(span.kind, int) else span.kind,
                _in_hex(span.trace_id),
                span.span_id,
                span.parent_span_id,
                attributes,
                process,
            )


def _tags(pairs: list[_Pair] | None) -> Attributes:
    return {each.key: each.value for each in pairs or ()}


def _of_jaeger(spans: list[Raw], processes: dict[str, _Process]) -> Iterator[Span]:
    described = {key: (each.service_name, _tags(each.tags)) for key, each in processes.items()}
    for span in map(_JAEGER.decode, spans):
        service, process = described.get(span.process_id or "", (None, {}))
        if span.process:
            service, process = span.process.service_name, _tags(span.process.tags)
        tags, parent = _tags(span.tags), span.parent_span_id
        if span.references:
            # A span's links are among its references too, as ones that it follows from.
            reference = next(
                (each for each in span.references if each.kind != "FOLLOWS_FROM"), span.references[0]
            )
            parent, tags["opentracing.ref_type"] = reference.span_id, reference.kind
        kind = None if tags.get("span.kind") is None else str(tags["span.kind"])
        yield Span(
            int(span.start_time),
            span.duration,
            span.operation_name,
            service,
            kind,
            span.trace_id,
            span.span_id,
            parent,
            tags,
            process,
        )


def _of_zipkin(span: _ZipkinSpan) -> Iterator[Span]:
    """A span that is not finished has no time or duration."""
    tags = span.tags or {each.key: each.value for each in span.binary_annotations or ()}
    if span.remote_endpoint and span.remote_endpoint.service_name:
        tags = {"peer.service": span.remote_endpoint.service_name, **tags}
    sides = [] if span.local_endpoint else list(_sides_in_zipkin_1(span))
    for kind, endpoint, start, duration in sides or [
        (span.kind, span.local_endpoint, span.timestamp, span.duration)
    ]:
        yield Span(
            int(start) if start else None,
            duration,
            span.name,
            endpoint.service_name if endpoint else None,
            kind,
            span.trace_id,
            span.id,
            span.parent_id,
            tags,
            {"ip": endpoint.ipv4} if endpoint and endpoint.ipv4 else {},
        )


def _sides_in_zipkin_1(
    span: _ZipkinSpan,
) -> Iterator[_Side]:
    """Its first format has one span for both sides of a call, with marks where each began and ended."""
    marks = {str(each.value): each for each in span.annotations or ()}
    for kind, first, last in (("server", "sr", "ss"), ("client", "cs", "cr")):
        if first in marks and last in marks:
            start = marks[first].timestamp
            yield kind, marks[first].endpoint, start, marks[last].timestamp - start
        elif first in marks:
            yield kind, marks[first].endpoint, span.timestamp, span.duration
