"""A network that was fitted to traces: the system, and its figures beside those of the traces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qplan.inference.trace_fitting.outcome import Beside, FlowFit, ServiceFit, TraceFit
from qplan.render.figures import BLUE, GREY, plain
from qplan.render.plots.panels import Banner, compose
from qplan.render.plots.system import diagram_size, draw_diagram, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 12


def trace_fit_figure(fit: TraceFit) -> Figure:
    def of(parts: Sequence[FlowFit | ServiceFit], metric: str) -> dict[str, Beside]:
        return {each.name: each.figures[metric] for each in parts[:_MOST_ROWS] if metric in each.figures}

    compared = {
        "Mean of each flow": of(fit.flows, "sojourn_mean"),
        "p99 of each flow": of(fit.flows, "sojourn_p99"),
        "Mean visit to each service": of(fit.services, "sojourn_mean"),
    }
    panels = [partial(_side_by_side, title, figures) for title, figures in compared.items() if figures]
    diagram = fit.result.diagram
    return compose(
        fit.name, panels, Banner(partial(draw_diagram, diagram), *diagram_size(diagram)) if diagram else None
    )


def _side_by_side(title: str, figures: Mapping[str, Beside], panel: Axes) -> None:
    rows = np.arange(len(figures))
    in_ms = (
        np.array([(each.traced, each.margin, each.scenario or np.nan) for each in figures.values()]) * 1000
    )
    panel.barh(
        rows - 0.2,
        in_ms[:, 0],
        0.4,
        xerr=in_ms[:, 1],
        color=GREY,
        alpha=0.5,
        label="traces, with their noise",
    )
    panel.barh(rows + 0.2, in_ms[:, 2], 0.4, color=BLUE, label="scenario")
    panel.set_yticks(rows, list(map(plain, figures)))
    panel.set(xlabel="ms", ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    panel.set_title(title, size="medium")
    legend_below(panel)
