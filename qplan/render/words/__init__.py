"""The words for findings. Each module has `words(finding, time_unit)` for the findings of its namesake."""

from __future__ import annotations

import importlib

from qplan.core.findings import Finding


def say(finding: Finding, time_unit: str = "s") -> str:
    """A topic's words are imported only when one of its findings comes up, to keep start-up short."""
    topic = type(finding).__module__.rpartition(".")[2]
    text: str = importlib.import_module(f"{__name__}.{topic}").words(finding, time_unit)
    return text
