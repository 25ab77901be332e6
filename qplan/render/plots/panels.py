"""What all panels share: axes with units, target lines and legends."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qplan.core.errors import InputError
from qplan.core.fields.display import NEGLIGIBLE_SHARE, show
from qplan.core.result import Label, TargetCheck, Unit
from qplan.render.figures import RED, new_column, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]

_MOST_PANELS = 6
MOST_LINES = 12
_LONGEST_IN_ONE_UNIT = 1e5  # past this, each tick of a time has a unit of its own


class Banner(NamedTuple):
    """A panel above the others, that needs at least this many inches."""

    draw: Panel
    width: float
    height: float


def compose(title: str, panels: Sequence[Panel], banner: Banner | None = None) -> Figure:
    if not (panels or banner):
        raise InputError("this result has nothing to draw")
    figure, axes = new_figure(len(panels[:_MOST_PANELS]), (banner.width, banner.height) if banner else None)
    for panel, draw in zip(axes, [banner.draw, *panels] if banner else panels, strict=False):
        draw(panel)
    figure.suptitle(plain(title))
    return figure


def compose_in_a_column(title: str, panels: Sequence[Panel]) -> Figure:
    """For panels that have the same axis across, which only the last one labels."""
    figure, axes = new_column(len(panels))
    for panel, draw in zip(axes, panels, strict=True):
        draw(panel)
        panel.label_outer()
    figure.align_ylabels()
    figure.suptitle(plain(title))
    return figure


def numbers(values: Sequence[Any]) -> Any:
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def label_axis(axis: Axis, label: Label, time_unit: str) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    suffix = {Unit.TIME: f" ({time_unit})", Unit.RATE: f" (per {time_unit})"}.get(label.unit, "")
    unit, digits = Unit.SHARE if label.unit is Unit.SHARE else Unit.NUMBER, 5
    low, high = axis.get_view_interval()
    if label.unit is Unit.TIME and axis.get_scale() == "log" and high > _LONGEST_IN_ONE_UNIT:
        unit, digits, suffix = Unit.TIME, 2, ""
    axis.set_label_text(plain(label.text + suffix))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: show(round(float(value), 300), unit, time_unit, digits))
    )
    axis.set_minor_formatter(NullFormatter())
    if label.unit is Unit.COUNT and axis.get_scale() == "linear" and high - low > 1:
        axis.set_major_locator(MaxNLocator(8, integer=True))


def _bound_share_axis(panel: Axes, highest: float) -> None:
    """A margin must not reach past 100%, and a log scale need not follow a share that is as good as zero."""
    bottom, top = panel.get_ylim()
    if panel.get_yscale() == "log":
        limits = [numbers(line.get_ydata()).min() for line in panel.lines if line.get_color() == RED]  # type: ignore[arg-type]
        bottom = max(
            bottom, min([NEGLIGIBLE_SHARE, highest / 1e3, *(limit / 100 for limit in limits if limit > 0)])
        )
        top = min(top, 5 * highest)
    panel.set_ylim(bottom, min(top, 1.05 * max(highest, 1.0)))


def finish(panel: Axes, across: Label, up: Label, time_unit: str) -> None:
    """A wide spread of positive values gets a log scale."""
    values = np.concatenate(
        [numbers(np.atleast_1d(line.get_ydata()).tolist()) for line in panel.lines if line.get_gid() != "x"]
    )
    values = values[np.isfinite(values)]
    if len(values) and 0 < values.min() < values.max() / 100:
        panel.set_yscale("log")
    if up.unit is Unit.SHARE and len(values):
        _bound_share_axis(panel, float(values.max()))
    label_axis(panel.xaxis, across, time_unit)
    label_axis(panel.yaxis, up, time_unit)
    if 0 < len(panel.get_legend_handles_labels()[1]) <= MOST_LINES:
        panel.legend(fontsize="small", framealpha=0.85)


def mark_targets(panel: Axes, targets: Sequence[TargetCheck], name: str) -> None:
    for check in targets:
        if check.metric == name:
            panel.axhline(check.limit, color=RED, linestyle="--", linewidth=1.2, label=plain(check.target))
