"""A fit as a short, commented scenario file."""

from __future__ import annotations

from collections.abc import Iterator

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.outcome import Fit
from qplan.inference.fitting.processes import PiecewiseRate
from qplan.io.logs.log import LogReading
from qplan.render.log_fit import about_service
from qplan.render.scenario_file import commented

_NO_TARGETS = "# To choose by, as in `qplan optimize`:\n# targets: [wait_p99 <= 2s]\n"


def scenario_text(fit: Fit) -> str:
    file, draft = fit.file, fit.file.draft
    scaled = f", at {file.scale:g} times their load" if file.scale != 1 else ""
    source = f"{counted(file.requests, 'request')} over {show(file.span, Unit.TIME)}"
    notes = {
        "name": [f"Written by `qplan fit` from {source}{scaled}. Times are in seconds.", *fit.summary],
        "arrivals": [*_about_the_demand(fit.log), *_about_arrivals(draft)],
        "sessions": list(_about_sessions(draft, file.timeout)),
        "service": [about_service(fit.log)],
        "speed": ["A margin. With it, the scenario misses your targets wherever the log's replay does."],
        "fitted": [
            "Where its waits were checked against the log's replay. Answers from this file repeat it."
        ],
        "method": ["No exact solver takes this scenario, or none in a short time."],
        "tokens": [f"The log had up to {file.peak_sessions} sessions open at once."],
    }
    return commented(file.fields, notes) + ("" if "targets" in file.fields else _NO_TARGETS)


def _about_the_demand(log: LogReading) -> Iterator[str]:
    if failed := log.refused + log.timed_out:
        yield f"They include the {counted(failed, 'request')} that failed in the log."
    if log.sampled:
        share = show(log.sampled, Unit.SHARE, digits=3)
        yield f"They stand for all the traffic. The log had {share} of it, and may have missed bursts."


def _about_arrivals(draft: Draft) -> Iterator[str]:
    if isinstance(draft.arrivals, PiecewiseRate):
        yield "`arrivals.scale` adds load within the same windows; `replay --scale` also shortens them."
    for switch in draft.switches:
        quiet, busy = (
            f"{factor:.2g} times the mean for about {show(stay, Unit.TIME, digits=2)}"
            for factor, stay in zip(switch.factors, switch.stays, strict=True)
        )
        yield f"The rate alternates between {quiet} and {busy}."


def _about_sessions(draft: Draft, timeout: float) -> Iterator[str]:
    yield f"A session ends after {show(timeout, Unit.TIME)} of silence."
    if isinstance(draft.arrivals, PiecewiseRate) or draft.switches:
        yield "These laws are tuned to give the log's waits; `qplan inspect` shows its sessions as they are."
    if draft.closed:
        yield "Clients wait for each reply, so a gap is the time that they think."
    if isinstance(draft.linger, dict):
        yield "An exponential linger stands in for the constant one, which has no exact solver."
