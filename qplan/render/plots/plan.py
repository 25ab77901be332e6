"""The trade-off against the setting that was optimized."""

from __future__ import annotations

import math
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from qplan.core.fields.display import show
from qplan.core.result import Status, Unit
from qplan.planning.plan import Column, Evaluated, Mix, Plan
from qplan.render.figures import BLUE, GREEN, GREY, RED, plain
from qplan.render.plots.panels import compose, finish, mark_targets, numbers
from qplan.scenario.cost import COST

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _trade_off(plan: Plan, column: Column, panel: Axes) -> None:
    label = plan.setting_labels[plan.setting]
    step = 1 if label.unit is Unit.COUNT else 0
    past_the_ends = [1.25 * high for _, high in plan.feasible if high is not None and high > plan.reported]
    last = max([3 * plan.reported + 8 * step, *past_the_ends])
    rows = [row for row in plan.evaluated if plan.reported / 8 - 8 * step <= row.point[plan.setting] <= last]
    values = numbers([row.point[plan.setting] for row in rows])
    panel.plot(
        values,
        numbers([row.value(column) for row in rows]),
        marker="o" if len(rows) < 40 else None,
        markersize=4,
    )
    mark_targets(panel, dict(plan.variants)[column.condition].targets, column.metric)
    is_first, pad = panel is panel.figure.axes[0], 0.5 * step
    for low, high in plan.feasible:
        ends = max(low or 0, values[0]) - pad, min(values[-1] if high is None else high, values[-1]) + pad
        panel.axvspan(
            *ends, color=GREEN, alpha=0.1, linewidth=0, label="meets the targets" if is_first else None
        )
    runs = groupby(rows, lambda row: row.status is Status.UNSTABLE)
    for index, run in enumerate(
        [row.point[plan.setting] for row in run] for unstable, run in runs if unstable
    ):
        ends = run[0] - pad, run[-1] + pad
        panel.axvspan(
            *ends,
            facecolor="none",
            edgecolor=GREY,
            hatch="//",
            alpha=0.35,
            linewidth=0,
            label="unstable" if is_first and index == 0 else None,
        )
    if plan.optimum:
        best = f"best: {show(plan.reported, label.unit, plan.time_unit)}"
        panel.axvline(plan.reported, color=GREEN, linewidth=1.5, gid="x", label=best if is_first else None)
    finish(panel, label, plan.heading(column), plan.time_unit)


def _aim_against(mix: Mix, column: Column, panel: Axes) -> None:
    """Each point that was tried. The best has the least aim on the right side of the limit."""

    def aim_of(row: Evaluated) -> float | None:
        return row.point.get(mix.aim, row.metrics.get(mix.aim))

    best = next(row for row in mix.evaluated if row.point == mix.point)
    reach = 1.6 * abs(aim_of(best) or math.inf) if mix.aim == COST else math.inf
    rows = [
        row for row in mix.evaluated if row.value(column) is not None and abs(aim_of(row) or 0.0) <= reach
    ]
    for text, colour, marker, chosen in (
        ("misses a target", GREY, "x", [row for row in rows if row.status is Status.MISSED]),
        ("undecided", RED, "s", [row for row in rows if row.status is Status.UNDECIDED]),
        ("meets the targets", BLUE, "o", [row for row in rows if row.status is Status.OK]),
    ):
        if chosen:
            across, up = numbers([*map(aim_of, chosen)]), numbers([row.value(column) for row in chosen])
            panel.plot(across, up, marker, color=colour, markersize=4, label=text)
    if mix.optimum:
        text = ", ".join(
            f"{path} = {show(value, mix.setting_labels[path].unit, mix.time_unit)}"
            for path, value in mix.point.items()
        )
        panel.plot(
            numbers([aim_of(best)]),
            numbers([best.value(column)]),
            "*",
            color=GREEN,
            markersize=14,
            label=plain(f"best: {text}"),
        )
    mark_targets(panel, dict(mix.variants)[column.condition].targets, column.metric)
    finish(panel, (mix.labels | mix.setting_labels)[mix.aim], mix.heading(column), mix.time_unit)


def plan_figure(plan: Plan) -> Figure:
    bounded = [*plan.bound_under, *(Column(check.metric) for check in plan.targets)]
    if isinstance(plan, Mix):
        binding = [
            *plan.bound_under,
            *(Column(check.metric) for check in plan.targets if check.target in plan.binding),
        ]
        return compose(
            plan.name, [partial(_aim_against, plan, column) for column in dict.fromkeys(binding or bounded)]
        )
    columns = dict.fromkeys([*plan.columns[:1], *bounded, *plan.columns[1:]])
    known = [column for column in columns if any(row.value(column) is not None for row in plan.evaluated)]
    return compose(
        plan.name, [partial(_trade_off, plan, column) for column in known[: max(4, len(bounded) + 1)]]
    )
