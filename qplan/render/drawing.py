"""Any answer as a picture in a file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qplan.core.result import Result
from qplan.inference.calibration.outcome import Calibration
from qplan.inference.trace_fitting.outcome import TraceFit
from qplan.io.destinations import replacing
from qplan.planning.plan import Plan
from qplan.planning.scheduling.outcome import Schedule
from qplan.planning.sweeps.sweep import Sweep
from qplan.render.figures import figure_bytes
from qplan.render.log_plot import inspection_figure
from qplan.render.plots.calibration import calibration_figure
from qplan.render.plots.plan import plan_figure
from qplan.render.plots.result import result_figure
from qplan.render.plots.schedule import schedule_figure
from qplan.render.plots.sweep import sweep_figure
from qplan.render.plots.traces import trace_fit_figure

_FIGURES: dict[type, Callable[[Any], Any]] = {
    Calibration: calibration_figure,
    Plan: plan_figure,
    Schedule: schedule_figure,
    Result: result_figure,
    Sweep: sweep_figure,
    TraceFit: trace_fit_figure,
    object: inspection_figure,
}


def save_pictures(answers: Sequence[object], path: Path) -> None:
    """Several are numbered: plot-1.png, plot-2.png."""
    for number, answer in enumerate(answers, 1):
        figure = next(draw for kind, draw in _FIGURES.items() if isinstance(answer, kind))(answer)
        with replacing(path.with_stem(f"{path.stem}-{number}") if len(answers) > 1 else path) as scratch:
            scratch.write_bytes(figure_bytes(figure, path.suffix.lower()[1:]))
