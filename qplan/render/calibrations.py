"""A calibration as blocks, as rows, and as a scenario file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from qplan.core.fields.display import show
from qplan.inference.calibration.outcome import Calibration, Compared
from qplan.render.blocks import Block, Grid, Heading, Paragraph, Tone
from qplan.render.records import Record
from qplan.render.scenario_file import commented, moved

ABOUT_CONDITIONS = (
    "`least favourable` has the worse ends of what the measurements cannot rule out. Every command holds the"
    " targets to that too."
)


def calibration_blocks(calibration: Calibration) -> list[Block]:
    places = {
        row.measurement: ", ".join(f"{path} = {value}" for path, value in row.set.items()) or "as written"
        for row in calibration.measured
    }
    how = "exact" if calibration.exact else "simulated, with the same random numbers at every value"
    return [
        Heading(f"{calibration.name} ({calibration.model})"),
        Paragraph(calibration.summary, "bad" if calibration.exit_status else ""),
        *([values_grid(calibration)] if calibration.calibrated else []),
        comparison_grid(calibration, [places[each] for each in sorted(places)]),
        Paragraph([f"The predictions are {how}."], "faint"),
    ]


def values_grid(calibration: Calibration) -> Grid:
    rows = []
    for path, value in calibration.calibrated.items():
        unit, ends = calibration.settings[path].unit, calibration.ranges.get(path, ())
        span = " to ".join(dict.fromkeys(show(end, unit, calibration.time_unit, 3) for end in ends))
        rows.append([calibration.settings[path].path, show(value, unit, calibration.time_unit), span])
    return Grid(["Setting", "Value", "Not ruled out" if calibration.ranges else ""], rows, "lrl")


def comparison_grid(calibration: Calibration, places: Sequence[str]) -> Grid:
    """`places` says what each measurement was taken at."""

    def cells(row: Compared, is_first: bool) -> list[str]:
        unit = calibration.labels[row.metric].unit
        return [
            f"{row.measurement + 1}: {places[row.measurement]}" if is_first else "",
            row.metric,
            *(show(value, unit, calibration.time_unit, 3) for value in (row.measured, row.predicted)),
            "" if row.error is None else f"{row.error:+z.1%}",
        ]

    rows = calibration.measured
    firsts = [index == 0 or rows[index - 1].measurement != row.measurement for index, row in enumerate(rows)]
    tones: list[Tone] = ["bad" if row.is_off else "" for row in rows]
    return Grid(
        ["Measurement", "Metric", "Measured", "Predicted", "Error"],
        list(map(cells, rows, firsts)),
        "llrrr",
        tones,
    )


def calibration_records(calibration: Calibration) -> list[Record]:
    """One row for each figure."""
    return [
        {**row.set, **{key: value for key, value in asdict(row).items() if key != "set"}}
        for row in calibration.measured
    ]


def calibration_text(calibration: Calibration, folder: Path) -> str:
    """For a file in this folder."""
    assert calibration.scenario
    ranges = [
        f"{path}: {value}, and {span} cannot be ruled out."
        for path, value, span in values_grid(calibration).rows
    ]
    fields = moved(calibration.scenario.to_dict(), calibration.scenario.folder, folder)
    heading = ["Written by `qplan calibrate`.", *calibration.summary, *ranges]
    return commented(fields, {"conditions": [ABOUT_CONDITIONS]}, heading)
