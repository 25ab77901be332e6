"""A fit as a short, commented scenario file."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.outcome import Fit
from qplan.inference.fitting.processes import PiecewiseRate
from qplan.io.logs.log import LogReading
from qplan.render.log_fit import about_service

_WIDTH = 100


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
    lines = []
    for key, value in file.fields.items():
        for note in notes.get(key, ()):
            lines += textwrap.wrap(note, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        lines.append(_as_yaml(key, value))
    if "targets" not in file.fields:
        lines += ["# To choose by, as in `qplan optimize`:", "# targets: [wait_p99 <= 2s]"]
    return "\n".join(lines) + "\n"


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


def _as_yaml(key: str, value: Any) -> str:
    """The innermost lists and mappings are written inline, and the others as blocks."""
    flow_style = None if isinstance(value, dict | list) else False
    field = {key: _with_integers(value)}
    return yaml.safe_dump(field, default_flow_style=flow_style, sort_keys=False, width=_WIDTH).rstrip()


def _with_integers(value: Any) -> Any:
    """`0` for `0.0`, which keeps matrices narrow."""
    if isinstance(value, dict):
        return {key: _with_integers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_integers(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e9 else float(value)
    return value
