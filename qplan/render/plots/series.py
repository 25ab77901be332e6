"""A result's metrics over time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qplan.fields.quantities import SECONDS
from qplan.render.figures import plain
from qplan.render.plots.panels import finish, label_axis, mark_targets, numbers
from qplan.render.results import series_columns
from qplan.result import Label, Result, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def series_groups(result: Result) -> list[list[str]]:
    """The columns for each panel: the statistics of one law go together. Those with a target come early."""
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for name in series_columns(result):
        if not name.endswith("_std"):
            law = name.rpartition("_")[0]
            groups[law if law in result.labels else name].append(name)
    targeted = {check.metric.removesuffix("_min").removesuffix("_max") for check in result.targets}
    return sorted(groups.values(), key=lambda names: names[0] in result.metrics and not targeted & set(names))


def _axis_unit(result: Result) -> str:
    assert result.series
    is_long = (result.series["time"][-1] or 0.0) * SECONDS.get(result.time_unit, 0.0) > 7200
    return "h" if is_long or result.clock is not None else result.time_unit


def draw_column(result: Result, column: Sequence[Any], panel: Axes, **style: Any) -> str:
    """As steps, if the series is of intervals. Returns the line's colour."""
    times, values = _points(result, column)
    is_steps = "end" in (result.series or {})
    (line,) = panel.plot(times, values, drawstyle="steps-post" if is_steps else "default", **style)
    return str(line.get_color())


def _points(result: Result, column: Sequence[Any]) -> tuple[Any, Any]:
    """The last interval is drawn to its end too."""
    series = result.series or {}
    times, values = numbers(series["time"]), numbers(column)
    if "end" in series:
        times, values = np.append(times, series["end"][-1] or 0.0), np.append(values, values[-1])
    if (unit := _axis_unit(result)) != result.time_unit or result.clock:
        times = (times * SECONDS[result.time_unit] + (result.clock or 0.0)) / SECONDS[unit]
    return times, values


def _band(result: Result, low: str, high: str, panel: Axes, **style: Any) -> None:
    series = result.series or {}
    (times, lows), highs = _points(result, series[low]), _points(result, series[high])[1]
    panel.fill_between(times, lows, highs, step="post" if "end" in series else None, linewidth=0, **style)


def _as_seen(result: Result, name: str) -> list[float | None]:
    """The column, with what the run saw in place of each bound. The band still shows the bound."""
    seen = {
        "< ": 0.0,
        "> ": 1.0 if name in result.labels and result.labels[name].unit is Unit.SHARE else None,
    }
    column = (result.series or {})[name]
    return [seen.get(sign, value) for sign, value in zip(result.series_signs(name), column, strict=True)]


def draw_series(result: Result, names: list[str], panel: Axes) -> None:
    """Several statistics of one law become a line with bands above it; a simulated one has its interval."""
    series, first = result.series or {}, names[0]
    labels = {name: result.labels.get(name, Label(name, Unit.NUMBER)) for name in names}
    for name in names:
        colour = draw_column(
            result, _as_seen(result, name), panel, label=plain(labels[name].text) if len(names) > 1 else None
        )
        if f"{name}_low" in series:
            _band(result, f"{name}_low", f"{name}_high", panel, alpha=0.25, color=colour)
        elif name != first:
            _band(result, first, name, panel, alpha=0.12, color=colour)
        for ending in ("_min", "_max", *[""] * ("end" in series)):
            mark_targets(panel, result.targets, name + ending)
    up = labels[first] if len(names) == 1 else Label(labels[first].text.split(",")[0], labels[first].unit)
    finish_over_time(result, up, panel)


def finish_over_time(result: Result, up: Label, panel: Axes) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    finish(panel, Label("Time", Unit.TIME), up, _axis_unit(result))
    panel.set_yscale("linear")
    times = _points(result, (result.series or {})["time"])[0]
    panel.set_xlim(times[0], times[-1])
    if up.unit is not Unit.SHARE:
        panel.set_ylim(bottom=0)
    label_axis(panel.yaxis, up, result.time_unit)
    if result.clock is not None:
        panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10]))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda hours, _: _on_the_clock(hours)))
        panel.set_xlabel("Time of day")


def _on_the_clock(hours: float) -> str:
    minutes = round(60 * hours)
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}"
