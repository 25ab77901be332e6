"""The fit of an application as blocks, as rows, and as a scenario file."""

from __future__ import annotations

from qplan.inference.app_fitting.outcome import AppFit
from qplan.render.blocks import Block, Heading, Paragraph
from qplan.render.calibrations import ABOUT_CONDITIONS, calibration_records, comparison_grid, values_grid
from qplan.render.log_reading import reading_note
from qplan.render.records import Record
from qplan.render.scenario_file import commented

_ABOUT_HEAVY = (
    "Some requests are heavy. They have a further step, whose times keep their ratio to those above."
)
_NO_TARGETS = """\
# To choose by, as in `qplan optimize --vary stations.app.replicas`:
# targets: [sojourn_p99 <= 500ms]
"""


def app_fit_blocks(fit: AppFit) -> list[Block]:
    return [
        Heading(f"{fit.name} ({fit.model})"),
        Paragraph([*fit.summary, *(fit.log.concluded if fit.log else ())], "bad" if fit.exit_status else ""),
        comparison_grid(fit, fit.steps),
        values_grid(fit),
        *([Paragraph([_ABOUT_HEAVY], "faint")] if fit.has_heavy_requests else []),
        *([reading_note(fit.log.to_dict())] if fit.log else []),
    ]


def app_fit_records(fit: AppFit) -> list[Record]:
    return [{"step": fit.steps[row["measurement"]], **row} for row in calibration_records(fit)]


def app_fit_text(fit: AppFit) -> str:
    assert fit.scenario
    fields = fit.scenario.to_dict()
    stations = ["One replica: `tokens` are its workers, and `servers` its cores."]
    if not fit.are_workers_known:
        stations.append("The workers were not given. There were at least this many.")
    notes = {
        "stations": stations,
        "flows": [
            "Requests come at random. `service` is CPU time, and `delay` is waiting for other systems."
        ],
        "conditions": [ABOUT_CONDITIONS],
    }
    text = commented(fields, notes, ["Written by `qplan fit`.", *fit.summary])
    return text if "targets" in fields else text + _NO_TARGETS
