"""A schedule: the load, the capacity and the service through the day."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qplan.planning.scheduling.outcome import Schedule
from qplan.render.figures import BLUE, GREEN, GREY
from qplan.render.plots.panels import Panel, compose
from qplan.render.plots.series import draw_column, draw_series, finish_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEADY = {"color": GREY, "linestyle": ":", "label": "each interval as a steady state"}


def _capacity(schedule: Schedule, panel: Axes) -> None:
    series = schedule.series or {}
    draw_column(schedule, series[schedule.setting], panel, color=BLUE, label="the schedule")
    if "staff" in series:
        draw_column(schedule, series["staff"], panel, color=GREEN, label="staff, after shrinkage")
    if steady := schedule.interval_by_interval:
        draw_column(schedule, steady.values, panel, **_STEADY)
    finish_over_time(schedule, schedule.labels[schedule.setting], panel)


def _service(schedule: Schedule, name: str, panel: Axes) -> None:
    steady = schedule.interval_by_interval
    if steady and name in (series := steady.result.series or {}):
        draw_column(schedule, series[name], panel, **_STEADY)
    draw_series(schedule, [name], panel)


def schedule_figure(schedule: Schedule) -> Figure:
    series = schedule.series or {}
    panels: list[Panel] = []
    if "arrivals" in series:
        panels.append(partial(draw_series, schedule, ["arrivals"]))
    if series:
        panels.append(partial(_capacity, schedule))
    targeted = dict.fromkeys(check.column for check in schedule.targets)
    return compose(
        schedule.name, panels + [partial(_service, schedule, name) for name in targeted if name in series]
    )
