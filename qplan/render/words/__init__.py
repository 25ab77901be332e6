"""The words for findings. Each module has `words(finding, time_unit)` for the findings of its namesake."""

from __future__ import annotations

import importlib
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from qplan.core.findings import Caveat, Finding
from qplan.core.findings.provisos import OnlyIf
from qplan.core.result import Notice, Result

if TYPE_CHECKING:
    from qplan.inference.calibration.outcome import Calibration
    from qplan.inference.fitting.outcome import Fit
    from qplan.inference.inspection.survey import Inspection
    from qplan.inference.trace_fitting.outcome import TraceFit
    from qplan.io.logs.log import LogReading
    from qplan.planning.sweeps.sweep import Sweep

Answer = TypeVar("Answer", bound="Result | Sweep | Fit | Inspection | Calibration | TraceFit")


def say(finding: Finding, time_unit: str = "s") -> str:
    """A topic's words are imported only when one of its findings comes up, to keep start-up short."""
    topic = type(finding).__module__.rpartition(".")[2]
    text: str = importlib.import_module(f"{__name__}.{topic}").words(finding, time_unit)
    return text


def in_words(answer: Answer) -> Answer:
    """Fills an answer's summary and warnings from its findings. The API calls it once for each answer."""
    time_unit = getattr(answer, "time_unit", "s")
    for finding in answer.findings:
        if isinstance(finding, Caveat):
            answer.warnings.append(Notice(finding.code, say(finding, time_unit)))
        elif not hasattr(answer, "summary"):  # a sweep has only caveats
            continue
        elif isinstance(finding, OnlyIf) and finding.is_a_choice:
            from qplan.render.words.provisos import with_proviso

            answer.summary[0] = with_proviso(answer.summary[0], finding.proviso)
        else:
            answer.summary.append(say(finding, time_unit))
    if isinstance(answer, Result):
        answer.warnings += _warnings_of_conditions(answer)
        if not isinstance(log := answer.details.get("log", {}), dict):
            answer.details["log"] = _with_conclusions(log).to_dict()
    elif reading := getattr(answer, "log", None):
        answer.log = _with_conclusions(reading)  # type: ignore[union-attr]
    return answer


def _with_conclusions(log: LogReading) -> LogReading:
    return replace(log, concluded=[say(each) for each in log.findings if not isinstance(each, Caveat)])


def _warnings_of_conditions(result: Result) -> list[Notice]:
    """Those that the scenario as written does not have too."""
    warnings = []
    for condition in result.conditions or ():
        # Findings can be equal and yet differ in words, by the number of trials in which nothing was seen.
        shared = [say(each, result.time_unit) for each in condition.findings if each in result.findings]
        warnings += [
            Notice(notice.code, f"under {condition.name}, {notice.message}")
            for notice in in_words(condition).warnings
            if notice not in result.warnings and notice.message not in shared
        ]
    return warnings
