"""A replay as blocks and as rows."""

from __future__ import annotations

from typing import Any

from qplan.render.blocks import Block, Grid, Paragraph, Tone
from qplan.render.log_reading import reading_note
from qplan.render.records import Record, result_record
from qplan.render.results import evidence_blocks, result_blocks, shown, title
from qplan.result import Result, Status

_MOST_ROWS = 15
_NEIGHBOURS = 3


def replay_blocks(result: Result) -> list[Block]:
    note = reading_note(result.details["log"])
    if "evaluated" not in result.details:
        return [*result_blocks(result), note]
    return [title(result), Paragraph(result.summary), *_tried(result), *evidence_blocks(result), note]


def _tried(result: Result) -> list[Block]:
    rows: list[dict[str, Any]] = result.details["evaluated"]
    points = [row["point"] for row in rows]
    best = points.index(result.details["optimum"]) if result.details["optimum"] else -len(rows)
    step = 1 if len(rows) <= _MOST_ROWS else -(-len(rows) // (_MOST_ROWS - 2 * _NEIGHBOURS - 1))
    listed = [
        i for i in range(len(rows)) if i % step == 0 or abs(i - best) <= _NEIGHBOURS or i == len(rows) - 1
    ]
    (setting,), names = points[0], list(rows[0]["metrics"])
    cells = [
        [
            str(points[i][setting]),
            *(shown(result, name, rows[i]["metrics"][name]) for name in names),
            "chosen" if i == best else "met" if rows[i]["status"] is Status.OK else rows[i]["status"],
        ]
        for i in listed
    ]
    tones: list[Tone] = [
        "good" if i == best else "" if rows[i]["status"] is Status.OK else "faint" for i in listed
    ]
    grid = Grid([setting, *names, "Targets"], cells, "r" * (len(names) + 1) + "l", tones)
    note = Paragraph([f"{len(listed)} of {len(rows)} replays; --format csv gives them all."], "faint")
    return [grid] if len(listed) == len(rows) else [grid, note]


def replay_records(result: Result) -> list[Record]:
    """One row, or one for each value of a range."""
    return [
        {
            **row["point"],
            "status": row["status"],
            "chosen": row["point"] == result.details["optimum"],
            **row["metrics"],
        }
        for row in result.details.get("evaluated", ())
    ] or [result_record(result)]
