"""Services that call each other, traced by OpenTelemetry's SDK and its instrumentation of WSGI and urllib.

`services.json` has each service's port and routes. A route computes, sleeps, and then makes its calls. A list
among those is made in parallel. Spans are written as OTLP's JSON, a file for each worker.
"""

import contextvars
import json
import math
import os
import random
import time
import urllib.request
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from google.protobuf.json_format import MessageToJson
from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.instrumentation.urllib import URLLibInstrumentor
from opentelemetry.instrumentation.wsgi import OpenTelemetryMiddleware
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import ReadableSpan, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult

_SERVICES = json.loads(Path("services.json").read_text())
_THREADS = ThreadPoolExecutor(8)


class _ToAFile(SpanExporter):
    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        with Path(f"spans/{os.getpid()}.jsonl").open("a") as file:
            print(MessageToJson(encode_spans(spans), indent=None), file=file)
        return SpanExportResult.SUCCESS


def _drawn(mean: float, cv: float) -> float:
    sigma = math.sqrt(math.log1p(cv**2))
    return mean * random.lognormvariate(-(sigma**2) / 2, sigma)


def _call(call: dict[str, Any]) -> None:
    for _ in range(random.choice(call.get("counts", [1]))):
        urllib.request.urlopen(f"{_SERVICES[call['to']]['url']}{call['path']}").read()


def _serve(route: dict[str, Any]) -> None:
    work = _drawn(route["mean"], route["cv"])
    until = time.thread_time() + route.get("cpu", 0) * work
    while time.thread_time() < until:
        sum(range(200))
    time.sleep((1 - route.get("cpu", 0)) * work)
    for step in route.get("calls", ()):
        if isinstance(step, list):
            for each in [_THREADS.submit(contextvars.copy_context().run, _call, call) for call in step]:
                each.result()
        else:
            _call(step)


def application(name: str) -> OpenTelemetryMiddleware:
    provider = TracerProvider(resource=Resource.create({"service.name": name}))
    provider.add_span_processor(BatchSpanProcessor(_ToAFile()))
    trace.set_tracer_provider(provider)
    URLLibInstrumentor().instrument()

    def answer(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
        _serve(_SERVICES[name]["routes"][environ["PATH_INFO"]])
        start_response("200 OK", [("Content-Length", "2")])
        return [b"ok"]

    return OpenTelemetryMiddleware(answer)
