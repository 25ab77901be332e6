"""The histograms of a `/metrics` page, in Prometheus' text format or in OpenMetrics."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qplan.core.errors import Fault, InputError
from qplan.io.tables.names import unit_in_name

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_NAME = r"[A-Za-z_:][\w:.]*+"
# A name with a dot or a space stands in quotes, without a value, among the labels.
_LABEL = re.compile(rf"\s*+({_NAME}|{_QUOTED})\s*+(?:=\s*+({_QUOTED}))?\s*+,?")
# The value may be followed by a timestamp, and then by an exemplar after a `#`.
_SAMPLE = re.compile(
    rf"(?P<name>{_NAME})?\s*+(?:\{{(?P<labels>(?:{_LABEL.pattern})*+)\s*+\}})?"
    r"\s*+(?P<value>[^\s#{]++)(?:\s++[-+.\deE]++)?\s*+(?:#.*)?"
)
_METADATA = re.compile(rf"#\s*(HELP|UNIT)\s+({_NAME}|{_QUOTED})\s+(.*)")
_SIGN_OF_A_PAGE = re.compile(rf'(?m)^[ \t]*(# TYPE |{_NAME}[ \t]*\{{[^\n]*="|\{{[ \t]*"[^"\n]*_bucket")')
_UNIT_IN_HELP = re.compile(r"(?i)(?:\bin |\()((?:nano|micro|milli)?seconds|[nuµm]s)\b")


class MetricSample(NamedTuple):
    name: str
    labels: dict[str, str]
    value: str

    @property
    def series(self) -> frozenset[tuple[str, str]]:
        return frozenset((key, value) for key, value in self.labels.items() if key != "le")


@dataclass
class Histogram:
    """`series` has, for each set of labels, every bound with the count up to it, as written."""

    name: str
    unit: str | None
    series: dict[frozenset[tuple[str, str]], list[tuple[str, str]]] = field(default_factory=dict)


def is_exposition(text: str) -> bool:
    return _SIGN_OF_A_PAGE.search(text) is not None


def read_histograms(text: str, file: str) -> dict[str, Histogram]:
    """The page's histograms by name."""
    samples, metadata = [], {}
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if described := _METADATA.fullmatch(line):
            metadata[described[1], described[2].strip('"')] = described[3]
        elif line.startswith("#"):
            continue
        elif sample := _sample(line):
            samples.append(sample)
        elif "_bucket" in line:
            hint = 'a bucket is written name_bucket{le="0.5"} 12'
            raise InputError.of([Fault("this bucket cannot be read", hint, (), file, number, line)])
    histograms = histograms_of(samples)
    for name, histogram in histograms.items():
        declared = unit_in_name(f"_{metadata.get(('UNIT', name), '')}")
        histogram.unit = declared or histogram.unit or _unit_in_help(metadata.get(("HELP", name), ""))
    return histograms


def histograms_of(samples: Sequence[MetricSample]) -> dict[str, Histogram]:
    """The samples that are buckets, by histogram."""
    histograms: dict[str, Histogram] = {}
    for sample in samples:
        if "le" in sample.labels:
            name = sample.name.removesuffix("_bucket")
            histogram = histograms.setdefault(name, Histogram(name, _unit_of(name)))
            histogram.series.setdefault(sample.series, []).append((sample.labels["le"], sample.value))
    # An excerpt may lack the last bucket, and with it the longest values.
    for sample in samples:
        if sample.name.endswith("_count") and (counted := histograms.get(sample.name.removesuffix("_count"))):
            buckets = counted.series.get(sample.series, [])
            if not any("inf" in bound.lower() for bound, _ in buckets):
                buckets.append(("+Inf", sample.value))
    return histograms


def _sample(line: str) -> MetricSample | None:
    parts = _SAMPLE.fullmatch(line)
    if parts is None:
        return None
    name, labels = parts["name"], {}
    for key, value in _LABEL.findall(parts["labels"] or ""):
        if value:
            labels[key.strip('"')] = value[1:-1]
        else:
            name = key.strip('"')
    name = labels.pop("__name__", name)
    if not name or (name.endswith("_bucket") and not labels):
        return None
    return MetricSample(name, labels, parts["value"])


def _unit_of(name: str) -> str | None:
    """Envoy's request times name no unit. They are milliseconds, but those of its Redis proxy are not."""
    if re.fullmatch(r"envoy_.*stream_rq_time", name):
        return "us" if "upstream_commands" in name else "ms"
    return unit_in_name(name)


def _unit_in_help(description: str) -> str | None:
    units = {unit_in_name(f"_{word}") for word in _UNIT_IN_HELP.findall(description)}
    return units.pop() if len(units) == 1 else None
