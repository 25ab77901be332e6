"""Scenarios from a file, a text or a mapping. They are not yet checked."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qplan.core.errors import Fault, InputError, QplanError, quote
from qplan.core.progress import WAITING, activity
from qplan.io.files import STANDARD_INPUT, read_text
from qplan.io.yaml_reader import Document, read_documents
from qplan.scenario.origin import Origin
from qplan.scenario.scenario import Scenario

MAX_SCENARIO_BYTES = 10_000_000


def _fields_of(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key != "$schema"}  # that one is for editors


def scenario_of(data: Mapping[str, Any]) -> Scenario:
    return Scenario(_fields_of(data), Origin(Document()))


def parse_scenarios(text: str, file: str = "") -> list[Scenario]:
    """Every document of a YAML text."""
    try:
        documents = read_documents(text)
    except QplanError as error:
        error.faults = tuple(Origin(Document(), file, text).in_file(fault) for fault in error.faults)
        raise
    if not documents:
        raise InputError.of([Fault("the file is empty", "start from `qplan init tokens`", file=file)])
    scenarios = []
    for number, document in enumerate(documents, 1):
        origin = Origin(document, file, text, number if len(documents) > 1 else 0)
        if not isinstance(document.data, dict):
            message = f"a scenario is a mapping of fields, but this is {quote(document.data)}"
            raise InputError.of([origin.in_file(Fault(message, "start from `qplan init tokens`"))])
        scenarios.append(Scenario(_fields_of(document.data), origin))
    return scenarios


def read_scenarios(path: str | Path) -> list[Scenario]:
    is_standard = str(path) == STANDARD_INPUT
    with activity(WAITING if is_standard else "Reading"):
        text = read_text(path, MAX_SCENARIO_BYTES, "move long lists of samples to a CSV file, and use `path`")
    return parse_scenarios(text, "<stdin>" if is_standard else str(path))
