"""A schedule as blocks, and as rows."""

from __future__ import annotations

from collections.abc import Iterator

from qplan.planning.scheduling.outcome import Schedule
from qplan.render.blocks import Block, Paragraph
from qplan.render.records import Record, series_records
from qplan.render.results import law_blocks, method_blocks, metric_blocks, target_blocks, title


def schedule_blocks(schedule: Schedule) -> list[Block]:
    claim = (
        f"Search: {schedule.trials} schedules were tried. One fewer in any one interval"
        f" {'was not shown to meet the targets' if schedule.is_simulated else 'misses a target'}."
        " A better schedule could lie further away."
    )
    return [
        title(schedule),
        Paragraph(schedule.summary),
        *law_blocks(schedule, whole_series=True),
        *target_blocks(schedule),
        *metric_blocks(schedule),
        Paragraph([claim] if schedule.schedule else [], "faint"),
        *method_blocks(schedule),
    ]


def schedule_records(schedule: Schedule) -> Iterator[Record]:
    """A row for each interval. The setting's column is what `{path, column}` reads back."""
    for interval, record in enumerate(series_records(schedule) if schedule.schedule else ()):
        assert schedule.schedule
        planned = {schedule.setting: schedule.schedule["values"][interval]}
        yield {**record, **planned}
