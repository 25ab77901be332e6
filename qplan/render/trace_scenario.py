"""A network that was fitted to traces, as a commented file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qplan.inference.trace_fitting.outcome import TraceFit
from qplan.render.scenario_file import comments, inline, moved

_WIDTH = 120
_LISTS = ("steps", "parallel", "choice")

_NOTES = {
    "scale": "Times the traced traffic.",
    "stations": "Counts are for one replica: `tokens` are its workers, and `servers` its cores.",
    "flows": "`service` is a service's own time, without waiting. `transit` is the way there and back.",
    "conditions": "Every command holds the targets to this too.",
    "measured": "The traces at each load, for `qplan calibrate`.",
    "fitted": "How far its response times were from those of the traces.",
}
_ABOUT_TRACED = "Above its `traced` rate no target is met, until you state or remove what is `unknown`."
_NO_TARGETS = "# targets: [sojourn_p99 <= 500ms]"


def trace_fit_text(fit: TraceFit, folder: Path = Path()) -> str:
    """For a file in this folder."""
    fields = moved(fit.scenario.to_dict(), Path(), folder)
    lines = comments(["Written by `qplan fit`.", *fit.summary[:2]], _WIDTH)
    for key in sorted(fields, key=lambda key: key not in ("name", "model", "scale")):
        notes = [_NOTES[key]] if key in _NOTES else []
        if key == "stations" and any("traced" in each for each in fields[key]):
            notes.append(_ABOUT_TRACED)
        lines += comments(notes, _WIDTH)
        if key in ("stations", "flows", "conditions", "measured"):
            lines += [f"{key}:", *(line for each in fields[key] for line in _item(each, ""))]
        else:
            lines.append(f"{key}: {inline(fields[key])}")
    return "\n".join([*lines, *([] if "targets" in fields else [_NO_TARGETS]), ""])


def _item(fields: dict[str, Any], indent: str) -> Iterator[str]:
    """One with further steps is a block. Any other is written inline, and is broken only between fields."""
    texts = [f"{key}: {inline(value)}" for key, value in fields.items() if key not in _LISTS]
    if inner := next((key for key in _LISTS if key in fields), None):
        for number, text in enumerate([*texts, f"{inner}:"]):
            yield f"{indent}{'  ' if number else '- '}{text}"
        yield from (line for each in fields[inner] for line in _item(each, f"{indent}  "))
        return
    if len(texts) == 1:
        yield f"{indent}- {texts[0]}"
        return
    line = f"{indent}- {{{texts[0]}"
    for text in texts[1:]:
        if len(f"{line}, {text}}}") > _WIDTH:
            yield f"{line},"
            line = f"{indent}   {text}"
        else:
            line += f", {text}"
    yield f"{line}}}"
