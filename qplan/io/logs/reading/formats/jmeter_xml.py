"""JMeter's results as XML, rewritten as the CSV that it writes otherwise."""

from __future__ import annotations

import csv
from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from qplan.core.errors import InputError
from qplan.io.logs.reading.unpacking import PlainFile, check_rows, prepared

_SAMPLES = ("httpSample", "sample")
_COLUMNS = {
    "ts": "timeStamp",
    "t": "elapsed",
    "lb": "label",
    "rc": "responseCode",
    "rm": "responseMessage",
    "tn": "threadName",
    "s": "success",
    "by": "bytes",
    "sby": "sentBytes",
    "na": "allThreads",
    "lt": "Latency",
    "it": "IdleTime",
    "ct": "Connect",
}


class _Samples:
    """Writes a row as each sample closes, with the number of `parts` that were nested in it."""

    def __init__(self, write: Callable[[list[str]], object]) -> None:
        self._write, self._rows = write, 0
        self._cells: list[list[str]] = []  # of the samples that are open, the outermost first
        self._parts = [0]

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _SAMPLES:
            cells = [" ".join(attributes.get(key, "").split()) for key in _COLUMNS]
            self._cells.append([*cells, "" if tag == "httpSample" else "null"])
            self._parts[-1] += 1
            self._parts.append(0)

    def close(self, tag: str) -> None:
        if tag in _SAMPLES:
            self._rows += 1
            check_rows(self._rows)
            self._write([*self._cells.pop(), str(self._parts.pop())])


def _refuse_doctype(*_details: object) -> NoReturn:
    """Entities and outside references can only be declared in a DOCTYPE, and JMeter writes none."""
    raise InputError("XML with a DOCTYPE is not read", "JMeter writes none, so remove it")


def as_csv(source: PlainFile) -> PlainFile:
    path = source.scratch / "samples.csv"
    with source.path.open("rb") as xml, path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*_COLUMNS.values(), "URL", "parts"])
        samples, parser = _Samples(writer.writerow), expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = samples.open, samples.close
        parser.StartDoctypeDeclHandler = _refuse_doctype
        try:
            # The end is never announced, since a test that was stopped leaves its file unclosed.
            while chunk := xml.read(1 << 24):
                parser.Parse(chunk)
        except expat.ExpatError as error:
            raise InputError(
                f"the XML is damaged at line {error.lineno}: {expat.ErrorString(error.code)}",
                "have JMeter save its results as CSV, or without the responses' data",
            ) from None
    return prepared(path, source.scratch)
