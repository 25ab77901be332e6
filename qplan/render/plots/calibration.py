"""What was measured against what is predicted, over the load."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qplan.core.result import Label, Unit
from qplan.inference.calibration.outcome import Calibration, LoadCurves
from qplan.render.figures import COLOURS, GREY, plain
from qplan.render.plots.panels import compose, finish, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {Unit.TIME: "Time", Unit.RATE: "Rate", Unit.SHARE: "Share", Unit.CORES: "Cores"}


def calibration_figure(calibration: Calibration) -> Figure:
    """A panel for each unit."""
    curves, units = calibration.curves(), dict.fromkeys(each.unit for each in calibration.labels.values())
    title = f"{calibration.name}: measured (dots) and predicted"
    return compose(title, [partial(_panel, calibration, curves, unit) for unit in units])


def _panel(calibration: Calibration, curves: LoadCurves, unit: Unit, panel: Axes) -> None:
    names = [name for name, label in calibration.labels.items() if label.unit is unit]
    for name, colour in zip(names, [*COLOURS, *[GREY] * len(names)], strict=False):
        rows = [row for row in calibration.measured if row.metric == name]
        places = [curves.places[row.measurement] for row in rows]
        measured, margins = [row.measured for row in rows], [row.margin for row in rows]
        panel.errorbar(places, measured, margins, fmt="o", markersize=4, color=colour, label=plain(name))
        if curves.lines:
            panel.plot(curves.grid, curves.lines[name], color=colour)
        else:
            panel.plot(places, numbers([row.predicted for row in rows]), "_", markersize=16, color=colour)
    up = calibration.labels[names[0]] if len(names) == 1 else Label(_TITLES.get(unit, "Number"), unit)
    panel.margins(y=0.1 * (len(names) + 1))  # room for the legend
    finish(panel, curves.across, up, calibration.time_unit)
