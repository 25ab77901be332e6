"""Spans as OpenTelemetry, Jaeger and Zipkin export them, and as a table."""

import csv
import io
import json
from itertools import groupby

EPOCH = 1_767_261_600  # 2026-01-01 10:00 UTC

_OTLP_KINDS = {None: 0, "internal": 1, "server": 2, "client": 3, "producer": 4, "consumer": 5}
_BATCH = 512


def _micros(time):
    return EPOCH * 10**6 + round(time * 1e6)


def _compact(value):
    return json.dumps(value, separators=(",", ":"))


def _grouped(spans, key):
    return [(name, list(own)) for name, own in groupby(sorted(spans, key=key), key)]


def otlp(spans):
    """A line for each batch of one host, as a collector's file exporter writes them."""

    def attributes(values):
        return [{"key": key, "value": {"stringValue": str(value)}} for key, value in values.items() if value]

    def written(span):
        return {
            "traceId": span.trace,
            "spanId": span.id,
            **({"parentSpanId": span.parent} if span.parent else {}),
            "name": span.name,
            "kind": _OTLP_KINDS[span.kind],
            "startTimeUnixNano": f"{_micros(span.start)}000",
            "endTimeUnixNano": f"{_micros(span.end)}000",
            "attributes": attributes(span.attributes),
        }

    lines = []
    for (service, host), own in _grouped(spans, lambda span: (span.service, span.host or "")):
        resource = {"attributes": attributes({"service.name": service, "k8s.pod.name": host})}
        for first in range(0, len(own), _BATCH):
            scope = {"spans": list(map(written, own[first : first + _BATCH]))}
            lines.append(_compact({"resourceSpans": [{"resource": resource, "scopeSpans": [scope]}]}))
    return "\n".join([*lines, ""])


def jaeger(spans):
    def tags(values):
        return [{"key": key, "type": "string", "value": value} for key, value in values.items() if value]

    def trace(own):
        processes = list(dict.fromkeys((span.service, span.host) for span in own))
        written = [
            {
                "traceID": span.trace,
                "spanID": span.id,
                "operationName": span.name,
                "references": [{"refType": "CHILD_OF", "spanID": span.parent}] if span.parent else [],
                "startTime": _micros(span.start),
                "duration": _micros(span.end) - _micros(span.start),
                "tags": tags({"span.kind": span.kind, **span.attributes}),
                "processID": f"p{processes.index((span.service, span.host))}",
            }
            for span in own
        ]
        described = [
            {"serviceName": service, "tags": tags({"hostname": host})} for service, host in processes
        ]
        return {"spans": written, "processes": {f"p{number}": each for number, each in enumerate(described)}}

    return _compact(
        {"data": [{"traceID": name, **trace(own)} for name, own in _grouped(spans, lambda span: span.trace)]}
    )


def zipkin(spans):
    """A server's span has the id of its client's, as under Zipkin's own propagation."""
    by_id = {span.id: span for span in spans}
    clients = {span.id for span in spans if span.kind == "client"}
    shared = {span.id: span.parent for span in spans if span.kind == "server" and span.parent in clients}

    def written(span):
        parent = by_id[span.parent].parent if span.id in shared else span.parent
        return {
            "traceId": span.trace,
            "id": shared.get(span.id, span.id),
            **({"parentId": shared.get(parent, parent)} if parent else {}),
            **({"kind": span.kind.upper()} if span.kind else {}),
            "name": span.name,
            "timestamp": _micros(span.start),
            "duration": _micros(span.end) - _micros(span.start),
            "localEndpoint": {"serviceName": span.service},
            "tags": span.attributes,
        }

    return _compact([list(map(written, own)) for _, own in _grouped(spans, lambda span: span.trace)])


def table(spans):
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [
            "trace_id",
            "span_id",
            "parent_id",
            "service",
            "operation",
            "kind",
            "start",
            "duration_ms",
            "db.system",
        ]
    )
    for span in spans:
        start, end = _micros(span.start), _micros(span.end)
        times = f"{start / 1e6:.6f}", (end - start) / 1000
        writer.writerow(
            [
                span.trace,
                span.id,
                span.parent,
                span.service,
                span.name,
                span.kind,
                *times,
                span.attributes.get("db.system"),
            ]
        )
    return text.getvalue()


EXPORTS = {"otlp": otlp, "jaeger": jaeger, "zipkin": zipkin, "table": table}
