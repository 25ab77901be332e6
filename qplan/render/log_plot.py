"""An inspected log as a picture."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qplan.core.fields.display import counted, show
from qplan.core.fields.quantities import SECONDS
from qplan.core.result import Unit
from qplan.render.figures import BLUE, GREY, RED, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from qplan.inference.inspection.survey import Inspection

_TAILS = {
    "service": ("Service times", "seconds"),
    "session_requests": ("Requests in a session", "requests"),
    "session_gap": ("Gaps within a session", "seconds"),
    "gap": ("Gaps between requests", "seconds"),
}
_MOST_PANELS = 6


def inspection_figure(found: Inspection) -> Figure:
    panels = [partial(_rate, found)]
    if found.windows.utilization:
        panels.append(partial(_load, found))
    if any(scale.dispersion for scale in found.time_scales):
        panels.append(partial(_burstiness, found))
    panels += [partial(_tail, found, name) for name in _TAILS if found.tails.get(name, {}).get("values")]
    figure, axes = new_figure(min(len(panels), _MOST_PANELS))
    for draw, panel in zip(panels, axes, strict=False):
        draw(panel)
    figure.suptitle(plain(f"{found.log.file}, from {found.start}"))
    return figure


def _over_time(found: Inspection, values: list[float], panel: Axes) -> None:
    unit = next((unit for unit in ("d", "h", "min", "s") if found.span >= 3 * SECONDS[unit]), "ms")
    edges = np.arange(len(values) + 1) * found.windows.length / SECONDS[unit]
    panel.stairs(values, edges, fill=True, color=BLUE, alpha=0.7)
    panel.set_xlabel(f"{unit} from the start, in windows of {show(found.windows.length, Unit.TIME)}")


def _rate(found: Inspection, panel: Axes) -> None:
    _over_time(found, found.windows.rate, panel)
    panel.axhline(found.rate, color=GREY, linestyle="--", label="mean")
    panel.set(title="Rate", ylabel="requests/s")
    panel.legend()


def _load(found: Inspection, panel: Axes) -> None:
    _over_time(found, [100 * load for load in found.windows.utilization or ()], panel)
    panel.axhline(100, color=RED, linestyle="--", label="capacity")
    panel.set(title=f"Load on {counted(found.servers, 'server')}", ylabel="%")
    panel.legend()


def _burstiness(found: Inspection, panel: Axes) -> None:
    scales = [scale for scale in found.time_scales if scale.dispersion]
    windows = [scale.window for scale in scales]
    panel.loglog(windows, [scale.dispersion or 0 for scale in scales], marker="o", label="this log")
    panel.axhline(1, color=GREY, linestyle="--", label="Poisson")
    panel.set_xticks(windows, [show(window, Unit.TIME) for window in windows])
    panel.set_xticks([], minor=True)
    panel.set(title="Burstiness", xlabel="window", ylabel="variance / mean of the count")
    panel.legend()


def _tail(found: Inspection, name: str, panel: Axes) -> None:
    values, survival = (np.array(found.tails[name][key]) for key in ("values", "survival"))
    panel.loglog(values, survival, marker=".")
    panel.set(title=_TAILS[name][0], xlabel=_TAILS[name][1], ylabel="share at or above")
