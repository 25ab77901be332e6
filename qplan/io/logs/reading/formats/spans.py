"""Traces as OpenTelemetry, Jaeger and Zipkin write them in JSON, as one table of spans."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import msgspec
import polars as pl

from qplan.core.errors import InputError, LimitError
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formats.span_json import Attributes, Span, spans_in
from qplan.io.logs.reading.programs.traces import SPANS
from qplan.io.logs.reading.unpacking import MAX_TRACE_BYTES, PlainFile

_SPANS_AT_A_TIME = 5000

# For each column, the attributes that may hold it, in order of preference
_OF_A_SPAN = {
    "status": ("http.response.status_code", "http.status_code"),
    "grpc_status": ("rpc.grpc.status_code",),
    "trace_state": ("w3c.tracestate",),
    "sampler_type": ("sampler.type",),
    "sampler_param": ("sampler.param",),
    "sample_rate": ("SampleRate", "sampleRate"),
    "ref_type": ("opentracing.ref_type",),
    "template": ("http.route",),
    "peer_service": ("peer.service", "service.peer.name"),
    "db_system": ("db.system.name", "db.system", "db.type"),
    "server_address": ("server.address", "net.peer.name", "peer.hostname"),
}
_OF_A_PROCESS = {"hostname": ("k8s.pod.name", "host.name", "hostname", "ip")}

_SCHEMA = {
    "start": pl.Int64,
    "duration": pl.Float64,
    **dict.fromkeys(("name", "service_name", "kind", "trace_id", "span_id", "parent_id"), pl.String),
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
        self._frames = _read(source.path)

    @property
    def written(self) -> list[str]:
        return [*_SCHEMA, *_OF_A_SPAN, *_OF_A_PROCESS]

    def add(self, other: Spans) -> None:
        """A trace may be spread over several files, and only all of them show how it was sampled."""
        self._frames += other._frames

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        spans = pl.concat(self._frames, how="diagonal")
        absent = (pl.lit(None, pl.String).alias(name) for name in self.written if name not in spans.columns)
        return spans.lazy().with_columns(absent)


def _read(path: Path) -> list[pl.DataFrame]:
    if path.stat().st_size > MAX_TRACE_BYTES:
        raise LimitError(
            f"the traces are larger than the limit of {MAX_TRACE_BYTES / 1e9:g} GB", "export fewer"
        )
    hint, text = "save the JSON of OTLP, Jaeger or Zipkin as it is", path.read_bytes()
    spans, frames = spans_in(text), [pl.DataFrame(schema=_SCHEMA)]
    try:
        while some := list(islice(spans, _SPANS_AT_A_TIME)):
            frames.append(_table(some))
    except msgspec.ValidationError as error:
        raise InputError(f"cannot be read as traces: {error}", hint) from None
    except msgspec.DecodeError as error:
        raise InputError(f"the JSON is damaged or cut short, {_place_of(error, text)}", hint) from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, pl.exceptions.PolarsError):
        raise InputError("cannot be read as traces: a value is not of the usual type", hint) from None
    return frames


def _place_of(error: msgspec.DecodeError, text: bytes) -> str:
    byte = int(found[1]) if (found := re.search(r"byte (\d+)", str(error))) else len(text)
    line_start = text.rfind(b"\n", 0, byte) + 1
    line = text.count(b"\n", 0, line_start) + 1
    return f"at line {line} and column {byte - line_start + 1}"


def _table(spans: list[Span]) -> pl.DataFrame:
    *columns, attributes, of_process = zip(*spans, strict=True)
    table = pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA)
    return table.with_columns(*_columns(attributes, _OF_A_SPAN), *_columns(of_process, _OF_A_PROCESS))


def _columns(attributes: Sequence[Attributes], wanted: Mapping[str, tuple[str, ...]]) -> Iterator[pl.Series]:
    """Only those that some span has."""
    present = set[str]().union(*attributes)
    for column, keys in wanted.items():
        choices = [
            pl.Series(
                [None if (cell := each.get(key)) is None else str(cell) for each in attributes],
                dtype=pl.String,
            )
            for key in keys
            if key in present
        ]
        if choices:
            yield pl.select(pl.coalesce(choices).alias(column)).to_series()
