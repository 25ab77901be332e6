"""An autoscaled system over time: its load, its replicas, what they scale on, and the response time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from qplan.core.result import Label, Result, ScaledPart, Unit
from qplan.render.figures import GREY, plain
from qplan.render.plots.panels import Panel, numbers
from qplan.render.plots.series import draw_column, draw_series, finish_over_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATIONS = 3
_RESPONSE_TIME = "sojourn_p99"


def scaling_panels(result: Result) -> list[Panel]:
    """They are to stand one above another. None if there is no autoscaler, no series, or an overload."""
    series = result.series or {}
    if not result.scaled or _RESPONSE_TIME not in series:
        return []
    panels: list[Panel] = [partial(_load, result)]
    for part in result.scaled[:_MOST_STATIONS]:
        watched = _cpu if part.cpu_target else _present
        panels += [partial(_replicas, result, part), partial(watched, result, part)]
    targeted = [check.column for check in result.targets]
    times = [name for name in targeted if name in series and result.labels[name].unit is Unit.TIME]
    failures = [name for name in targeted if name in series and name.endswith("failure")]
    outcomes = [*(times[:1] or [_RESPONSE_TIME]), *failures[:1]]
    return panels + [
        partial(draw_series, result, [name], may_be_logarithmic=name not in failures) for name in outcomes
    ]


def _load(result: Result, panel: Axes) -> None:
    series = result.series or {}
    if "arrivals" not in series:  # users send too
        draw_series(result, ["throughput"], panel)
        return
    draw_column(
        result, list(numbers(series["arrivals"]) / (numbers(series["end"]) - numbers(series["time"]))), panel
    )
    finish_over_time(result, Label("Load", Unit.RATE), panel)


def _replicas(result: Result, part: ScaledPart, panel: Axes) -> None:
    series = result.series or {}
    asked = series[f"{part.name}.replicas_mean"]
    draw_column(result, asked, panel, label="asked for")
    draw_column(result, series[f"{part.name}.replicas_ready"], panel, label="ready")
    if numbers(asked).max() > part.most / 2:
        panel.axhline(part.most, color=GREY, linestyle=":", label="maximum")
    finish_over_time(result, Label(f"Replicas of {part.name}", Unit.COUNT), panel)


def _present(result: Result, part: ScaledPart, panel: Axes) -> None:
    draw_series(result, [f"{part.name}.requests_mean"], panel)
    panel.set_ylabel(plain(f"Requests at {part.name}"))


def _cpu(result: Result, part: ScaledPart, panel: Axes) -> None:
    assert part.cpu_target and part.cpu_request
    use = numbers((result.series or {})[f"{part.name}.cpu"]) / part.cpu_request
    draw_column(result, list(use), panel)
    panel.axhline(part.cpu_target, color=GREY, linestyle="--", label=plain(f"target: {part.cpu_target:.0%}"))
    finish_over_time(result, Label("CPU over request", Unit.SHARE), panel)
    panel.set_ylim(bottom=0)
