"""Temporary: sentences and warnings from models that do not return findings yet."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from qplan.core.findings import Finding
from qplan.core.result import Notice, Result


class Sentence(Finding):
    text: str


def as_findings(items: Iterable[Finding | str]) -> list[Finding]:
    return [Sentence(each) if isinstance(each, str) else each for each in items]


def add_to(result: Result, items: Iterable[Finding | Notice | str]) -> None:
    for each in items:
        if isinstance(each, Notice):
            result.warnings.append(each)
        else:
            result.findings += as_findings([each])


def collect_summary(result: Result, annotate: Callable[[], None]) -> None:
    """What `annotate` puts at either end of the summary goes to that end of the findings."""
    result.summary = [""]
    annotate()
    middle = result.summary.index("")
    before, after = as_findings(result.summary[:middle]), as_findings(result.summary[middle + 1 :])
    result.summary, result.findings = [], [*before, *result.findings, *after]
