"""A result's metrics over time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qplan.core.fields.quantities import SECONDS
from qplan.core.result import Clock, Label, Result, Unit
from qplan.render.figures import plain
from qplan.render.plots.panels import finish, label_axis, mark_targets, numbers
from qplan.render.series_table import series_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 7
_WIDE_SPREAD = 50
_MINUTES_BETWEEN_TICKS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720)


def series_groups(result: Result) -> list[list[str]]:
    """The columns for each panel: the statistics of one law go together. Those with a target come early."""
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for name in series_columns(result):
        if not name.endswith("_std"):
            law = name.rpartition("_")[0]
            groups[law if law in result.labels else name].append(name)
    targeted = {check.column for check in result.targets}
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
        start = result.clock.start if result.clock else 0.0
        times = (times * SECONDS[result.time_unit] + start) / SECONDS[unit]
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


def draw_series(result: Result, names: list[str], panel: Axes, may_be_logarithmic: bool = False) -> None:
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
        for ending in ("_min", "_max", "") if "end" in series else ("_min", "_max"):
            mark_targets(panel, result.targets, name + ending)
    up = labels[first] if len(names) == 1 else Label(labels[first].text.split(",")[0], labels[first].unit)
    finish_over_time(result, up, panel)
    values = numbers(series[first])
    if may_be_logarithmic and 0 < _WIDE_SPREAD * np.nanmin(values, initial=math.inf) < np.nanmax(
        values, initial=0
    ):
        panel.set(yscale="log", ylim=(np.nanmin(values) / 2, None))
        label_axis(panel.yaxis, up, result.time_unit)


def finish_over_time(result: Result, up: Label, panel: Axes) -> None:
    finish(panel, Label("Time", Unit.TIME), up, _axis_unit(result))
    panel.set_yscale("linear")
    times = _points(result, (result.series or {})["time"])[0]
    panel.set_xlim(times[0], times[-1])
    if up.unit is not Unit.SHARE:
        panel.set_ylim(bottom=0)
    label_axis(panel.yaxis, up, result.time_unit)
    if result.clock is not None:
        _label_by_clock(panel, result.clock, times[-1] - times[0])


def _label_by_clock(panel: Axes, clock: Clock, hours: float) -> None:
    """The axis counts hours from the first midnight. Past a few days it names only the days, each at noon."""
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    spacings = [minutes / 60 for minutes in _MINUTES_BETWEEN_TICKS if 60 * hours <= _MOST_TICKS * minutes]
    first_day, _ = clock.day_and_time(0)
    is_one_day = clock.start / 3600 + hours <= 24

    def label(hour: float, _position: int) -> str:
        day, time = clock.day_and_time((3600 * hour - clock.start) / clock.unit)
        if not spacings:
            return plain(day or "day 1")
        return f"{time}\n{plain(day)}" if time == "00:00" and not is_one_day else time

    if spacings:
        panel.xaxis.set_major_locator(MultipleLocator(spacings[0]))
        title = f"Time of day, {'on' if is_one_day else 'from'} {first_day}" if first_day else "Time of day"
    else:
        panel.xaxis.set_major_locator(MultipleLocator(24 * math.ceil(hours / 24 / _MOST_TICKS), offset=12))
        panel.tick_params(axis="x", labelrotation=30 if len(first_day) > len("14 Mar") else 0)
        title = "Day"
    panel.xaxis.set_major_formatter(FuncFormatter(label))
    panel.set_xlabel(plain(f"{title} ({clock.zone})" if clock.zone else title))
