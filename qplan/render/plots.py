"""Pictures of a result, a plan and a sweep."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qplan.errors import InputError
from qplan.fields.display import show
from qplan.fields.quantities import SECONDS
from qplan.planning.plan import Plan
from qplan.planning.sweep import Row, Sweep
from qplan.render.figures import BLUE, GREEN, GREY, RED, new_figure, plain
from qplan.render.sweeps import metric_of, optimum_of
from qplan.result import Label, Result, Status, TargetCheck, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]

_MOST_PANELS = 6
_MOST_LINES = 12


def _figure(title: str, panels: Sequence[Panel]) -> Figure:
    if not panels:
        raise InputError("this result has nothing to draw")
    figure, axes = new_figure(len(panels[:_MOST_PANELS]))
    for panel, draw in zip(axes, panels, strict=False):
        draw(panel)
    figure.suptitle(plain(title))
    return figure


def _numbers(values: Sequence[Any]) -> Any:
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def _label_axis(axis: Axis, label: Label, time_unit: str) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    suffix = {Unit.TIME: f" ({time_unit})", Unit.RATE: f" (per {time_unit})"}.get(label.unit, "")
    axis.set_label_text(plain(label.text + suffix))
    unit = Unit.SHARE if label.unit is Unit.SHARE else Unit.NUMBER
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(round(value, 300), unit, digits=5)))
    axis.set_minor_formatter(NullFormatter())
    low, high = axis.get_view_interval()
    if label.unit is Unit.COUNT and axis.get_scale() == "linear" and high - low > 1:
        axis.set_major_locator(MaxNLocator(8, integer=True))


def _finish(panel: Axes, across: Label, up: Label, time_unit: str, legend: bool = True) -> None:
    """A wide spread of positive values gets a log scale."""
    values = np.concatenate(
        [_numbers(np.atleast_1d(line.get_ydata()).tolist()) for line in panel.lines if line.get_gid() != "x"]
    )
    values = values[np.isfinite(values)]
    if len(values) and 0 < values.min() < values.max() / 100:
        panel.set_yscale("log")
    _label_axis(panel.xaxis, across, time_unit)
    _label_axis(panel.yaxis, up, time_unit)
    if legend and 0 < len(panel.get_legend_handles_labels()[1]) <= _MOST_LINES:
        panel.legend(fontsize="small", framealpha=0.85)


def _mark_targets(panel: Axes, targets: Sequence[TargetCheck], name: str) -> None:
    for check in targets:
        if check.metric == name:
            panel.axhline(check.limit, color=RED, linestyle="--", linewidth=1.2, label=plain(check.target))


def _tails(result: Result, panel: Axes) -> None:
    for name, tail in (result.tails or {}).items():
        if len(tail.times) > 1:
            panel.plot(
                tail.times,
                np.where(np.array(tail.survival) > 0, tail.survival, np.nan),
                label=result.labels[name].text,
            )
    for check in result.targets:
        law, _, share = check.metric.rpartition("_p")
        if law in (result.tails or {}) and share[:1].isdigit():
            panel.plot([check.limit], [1 - float(share) / 100], "X", color="black", label=plain(check.target))
    ends = sorted(tail.times[-1] for tail in (result.tails or {}).values() if tail.times[-1])
    if ends[-1] > 5 * ends[0]:
        panel.set_xscale("log", nonpositive="mask")
    panel.set_yscale("log")
    _finish(panel, Label("Time", Unit.TIME), Label("Share that take longer", Unit.SHARE), result.time_unit)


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
    _label_axis(panel.xaxis, result.labels[name], result.time_unit)
    _label_axis(panel.yaxis, Label("Probability", Unit.SHARE), result.time_unit)


def _series(result: Result, names: list[str], panel: Axes) -> None:
    """Several statistics of one law become a line with bands above it; a simulated one has its interval."""
    series = {name: _numbers(column) for name, column in (result.series or {}).items()}
    seconds = SECONDS.get(result.time_unit, 0.0)
    clock = "h" if series["time"][-1] * seconds > 7200 else result.time_unit
    times, first = series["time"] * (seconds / SECONDS[clock] if seconds else 1.0), names[0]
    if "end" in series:  # intervals: the last one is drawn to its end too
        times = np.append(times, times[-1] + (series["end"] - series["time"])[-1] * seconds / SECONDS[clock])
        series = {name: np.append(column, column[-1]) for name, column in series.items()}
    labels = {name: result.labels.get(name, Label(name, Unit.NUMBER)) for name in names}
    for name in names:
        by_interval = "end" in series
        text = plain(labels[name].text) if len(names) > 1 else None
        (line,) = panel.plot(
            times, series[name], drawstyle="steps-post" if by_interval else "default", label=text
        )
        if f"{name}_low" in series:
            band = series[f"{name}_low"], series[f"{name}_high"]
            panel.fill_between(
                times, *band, step="post" if by_interval else None, alpha=0.25, color=line.get_color()
            )
        elif name != first:
            panel.fill_between(times, series[first], series[name], alpha=0.12, color=line.get_color())
        _mark_targets(panel, result.targets, f"{name}_max")
    up = labels[first] if len(names) == 1 else Label(labels[first].text.split(",")[0], labels[first].unit)
    _finish(panel, Label("Time", Unit.TIME), up, clock)
    panel.set_yscale("linear")
    _label_axis(panel.yaxis, up, result.time_unit)


def _joint(result: Result, panel: Axes) -> None:
    assert result.joint
    table = np.array(result.joint.probabilities)
    ends = [np.searchsorted(np.cumsum(table.sum(axis=axis)), 0.999 * table.sum()) + 1 for axis in (1, 0)]
    image = panel.imshow(table[: ends[0], : ends[1]].T, origin="lower", aspect="auto", cmap="Blues")
    panel.figure.colorbar(image, ax=panel, label="Probability")
    panel.grid(False)
    for axis, name in zip((panel.xaxis, panel.yaxis), result.joint.axes, strict=True):
        _label_axis(axis, result.labels[name], result.time_unit)


def result_panels(result: Result) -> list[Panel]:
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for name in result.series or {}:
        if name not in ("time", "end") and not name.endswith(("_low", "_high", "_std")):
            law = name.rpartition("_")[0]
            groups[law if law in result.labels else name].append(name)
    panels: list[Panel] = [partial(_series, result, names) for names in groups.values()]
    if any(len(tail.times) > 1 for tail in (result.tails or {}).values()):
        panels.append(partial(_tails, result))
    panels += [partial(_joint, result)] if result.joint else []
    return panels + [partial(_count_law, result, name) for name in result.distributions or {}]


def result_figure(result: Result) -> Figure:
    return _figure(result.name, result_panels(result))


def _trade_off(plan: Plan, name: str, panel: Axes) -> None:
    whole = plan.setting_label.unit is Unit.COUNT
    rows = [
        row
        for row in plan.evaluated
        if plan.reported / 8 - 8 * whole <= row.point[plan.setting] <= 3 * plan.reported + 8 * whole
    ]
    values = _numbers([row.point[plan.setting] for row in rows])
    panel.plot(
        values,
        _numbers([row.metrics.get(name) for row in rows]),
        marker="o" if len(rows) < 40 else None,
        markersize=4,
    )
    _mark_targets(panel, plan.targets, name)
    is_first, pad = panel is panel.figure.axes[0], 0.5 * whole
    for low, high in plan.feasible:
        ends = max(low or 0, values[0]) - pad, min(values[-1] if high is None else high, values[-1]) + pad
        panel.axvspan(
            *ends, color=GREEN, alpha=0.1, linewidth=0, label="meets the targets" if is_first else None
        )
    if unstable := [x for x, row in zip(values, rows, strict=True) if row.status is Status.UNSTABLE]:
        ends = min(unstable) - pad, max(unstable) + pad
        panel.axvspan(
            *ends,
            facecolor="none",
            edgecolor=GREY,
            hatch="//",
            alpha=0.35,
            linewidth=0,
            label="unstable" if is_first else None,
        )
    if plan.optimum:
        best = f"best: {show(plan.reported, plan.setting_label.unit, plan.time_unit)}"
        panel.axvline(plan.reported, color=GREEN, linewidth=1.5, gid="x", label=best if is_first else None)
    _finish(panel, plan.setting_label, plan.labels[name], plan.time_unit)


def plan_figure(plan: Plan) -> Figure:
    bounded = [check.metric for check in plan.targets]
    names = [*plan.shown[:1], *bounded, *plan.shown[1:]]
    names = [
        name
        for name in dict.fromkeys(names)
        if any(row.metrics.get(name) is not None for row in plan.evaluated)
    ]
    return _figure(plan.name, [partial(_trade_off, plan, name) for name in names[: max(4, len(bounded) + 1)]])


def _lines(
    sweep: Sweep, label: Label, value_of: Callable[[Row], float | None], name: str, panel: Axes
) -> None:
    """Against the setting with the most values, with a line for each combination of the others."""
    kept = list(sweep.rows[0].kept)
    across = max(sweep.settings, key=lambda path: len({str(row.point[path]) for row in sweep.rows}))
    lines: defaultdict[str, list[Row]] = defaultdict(list)
    for row in sweep.rows:
        others = (
            [] if sweep.from_table else [f"{path} = {x}" for path, x in row.point.items() if path != across]
        )
        lines[", ".join(others)].append(row)
    numeric = not sweep.from_table and all(isinstance(row.point[across], int | float) for row in sweep.rows)
    for text, rows in lines.items():
        xs = [row.point[across] for row in rows] if numeric else list(range(len(rows)))
        panel.plot(
            xs,
            _numbers(list(map(value_of, rows))),
            marker="o" if len(rows) < 40 else None,
            markersize=3.5,
            label=plain(text) or None,
        )
        if unstable := [x for x, row in zip(xs, rows, strict=True) if row.result.status is Status.UNSTABLE]:
            panel.plot(
                unstable,
                [0.97] * len(unstable),
                "x",
                color=panel.lines[-1].get_color(),
                gid="x",
                transform=panel.get_xaxis_transform(),
                label="unstable" if len(lines) == 1 else None,
            )
    _mark_targets(panel, next((row.result.targets for row in sweep.rows if row.result.targets), []), name)
    x_label = Label(kept[0] if kept else "row", Unit.NUMBER) if sweep.from_table else sweep.settings[across]
    _finish(panel, x_label, label, sweep.time_unit)
    if not numeric:
        rows = next(iter(lines.values()))
        texts = [
            row.kept[kept[0]] if kept else i + 1 if sweep.from_table else row.point[across]
            for i, row in enumerate(rows)
        ]
        ticks = range(0, len(rows), 1 + len(rows) // 8)
        panel.set_xticks(ticks, [plain(str(texts[tick])) for tick in ticks])


def _laws(sweep: Sweep, name: str, panel: Axes) -> None:
    for row in sweep.rows[:_MOST_LINES]:
        law = np.array((row.result.distributions or {}).get(name, [np.nan]))
        text = ", ".join(f"{path} = {value}" for path, value in row.point.items())
        panel.plot(np.where(law > 1e-6, law, np.nan), label=plain(text))
    _finish(panel, sweep.rows[0].result.labels[name], Label("Probability", Unit.SHARE), sweep.time_unit)


def sweep_figure(sweep: Sweep) -> Figure:
    panels: list[Panel] = [partial(_laws, sweep, name) for name in sweep.rows[0].result.distributions or {}]
    if sweep.optimized:
        panels.append(
            partial(
                _lines, sweep, Label(f"Best {sweep.optimized.text}", sweep.optimized.unit), optimum_of, ""
            )
        )
    panels += [
        partial(_lines, sweep, sweep.labels[name], partial(metric_of, name=name), name)
        for name in sweep.shown
    ]
    return _figure(sweep.name, panels)
