"""A result's time series, delay tails and state laws."""

from __future__ import annotations

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from qplan.core.fields.display import show_number
from qplan.core.result import Curve, Label, Result, Tail, Unit
from qplan.render.figures import BLUE, GREY, plain
from qplan.render.plots.panels import Banner, Panel, compose, compose_in_a_column, finish, label_axis
from qplan.render.plots.scaling import scaling_panels
from qplan.render.plots.series import draw_series, series_groups
from qplan.render.plots.system import diagram_size, draw_diagram, draw_parts, legend_below, part_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WHOLES = 3


def _tails_to_draw(result: Result) -> dict[str, Tail]:
    """A system of many parts has too many: those with a target are kept, or else those with a percentile."""
    tails = {name: tail for name, tail in (result.tails or {}).items() if len(tail.times) > 1}
    if not result.diagram:
        return tails
    with_percentile = {check.metric.rpartition("_p")[0] for check in result.targets} & set(tails)
    with_percentile = with_percentile or {name.rpartition("_p")[0] for name in result.metrics}
    names = {tuple(tail.times): name for name, tail in tails.items() if name in with_percentile}
    return {name: tails[name] for name in names.values()}


def _tails(result: Result, panel: Axes) -> None:
    tails = _tails_to_draw(result)
    for name, tail in tails.items():
        survival = np.where(np.array(tail.survival) > 0, tail.survival, np.nan)
        panel.plot(tail.times, survival, label=plain(result.labels[name].text))
    for check in result.targets:
        law, _, share = check.metric.rpartition("_p")
        if law in (result.tails or {}) and share[:1].isdigit():
            panel.plot([check.limit], [1 - float(share) / 100], "X", color="black", label=plain(check.target))
    ends = sorted(tail.times[-1] for tail in tails.values())
    if ends[-1] > 5 * ends[0]:
        panel.set_xscale("log", nonpositive="mask")
    panel.set_yscale("log")
    finish(panel, Label("Time", Unit.TIME), Label("Share that take longer", Unit.SHARE), result.time_unit)
    if result.diagram:
        legend_below(panel)


def _count_law(result: Result, name: str, panel: Axes) -> None:
    law = np.array((result.distributions or {})[name])
    low, high = np.searchsorted(np.cumsum(law), [1e-5 * law.sum(), (1 - 1e-4) * law.sum()]).tolist()
    counts = np.arange(low, min(high + 1, len(law)))
    if len(counts) <= 60:
        panel.bar(counts, law[counts], color=BLUE)
    else:
        counts = counts[:: 1 + len(counts) // 2000]
        panel.fill_between(counts, law[counts], color=BLUE, step="mid", linewidth=0)
        panel.set_ylim(bottom=0)
    label_axis(panel.xaxis, result.labels[name], result.time_unit)
    label_axis(panel.yaxis, Label("Probability", Unit.SHARE), result.time_unit)


def _joint(result: Result, panel: Axes) -> None:
    assert result.joint
    table = np.array(result.joint.probabilities)
    ends = [np.searchsorted(np.cumsum(table.sum(axis=axis)), 0.999 * table.sum()) + 1 for axis in (1, 0)]
    image = panel.imshow(table[: ends[0], : ends[1]].T, origin="lower", aspect="auto", cmap="Blues")
    panel.figure.colorbar(image, ax=panel, label="Probability")
    panel.grid(False)
    for axis, name in zip((panel.xaxis, panel.yaxis), result.joint.axes, strict=True):
        label_axis(axis, result.labels[name], result.time_unit)


def curve_panel(curve: Curve, time_unit: str, panel: Axes) -> None:
    panel.plot(*curve.line, label=plain(curve.name))
    panel.plot(*curve.measured, "o", color="black", markersize=5, label="measured")
    for (name, place), style in zip(curve.marks.items(), cycle((":", "--"))):
        panel.axvline(place, color=GREY, linestyle=style, gid="x", label=f"{name}: {show_number(place, 3)}")
    finish(panel, curve.across, curve.up, time_unit)
    panel.set_yscale("linear")
    panel.set(xlim=(0, None), ylim=(0, None))
    label_axis(panel.yaxis, curve.up, time_unit)


def result_panels(result: Result) -> list[Panel]:
    panels: list[Panel] = [partial(curve_panel, curve, result.time_unit) for curve in result.curves]
    panels += [partial(draw_series, result, names) for names in series_groups(result)]
    wholes = [listing for listing in result.listings if listing.adds_up]
    colours = part_colours(wholes[:_MOST_WHOLES])
    panels += [partial(draw_parts, listing, colours, result.time_unit) for listing in wholes[:_MOST_WHOLES]]
    if _tails_to_draw(result):
        panels.append(partial(_tails, result))
    panels += [partial(_joint, result)] if result.joint else []
    counts = {} if result.diagram else result.distributions or {}
    return panels + [partial(_count_law, result, name) for name in counts]


def result_figure(result: Result) -> Figure:
    if panels := scaling_panels(result):
        return compose_in_a_column(result.name, panels)
    if result.diagram is None:
        return compose(result.name, result_panels(result))
    banner = Banner(partial(draw_diagram, result.diagram), *diagram_size(result.diagram))
    return compose(result.name, result_panels(result), banner)
