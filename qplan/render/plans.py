"""An optimizer's answer as blocks."""

from __future__ import annotations

from typing import Any

from qplan.fields.display import show
from qplan.planning.optimize import NEIGHBOURS
from qplan.planning.plan import Evaluated, Plan
from qplan.planning.search import FEW
from qplan.render.blocks import Block, Grid, Paragraph, Tone
from qplan.render.records import metric_record
from qplan.render.results import law_blocks, method_blocks, metric_grid, shown, target_grid, title
from qplan.result import Status, Unit

STATUS_TONES: dict[Status, Tone] = {Status.OK: "", Status.UNDECIDED: "doubt", Status.MISSED: "doubt"}

_SEARCHES = {
    "exhaustive": "every value that could be feasible was tried",
    "monotone": "bisection, on an order that is proved",
    "assumed-monotone": "bisection, on an order that is assumed and held at every point tried",
}


def _around_optimum(plan: Plan) -> list[Evaluated]:
    rows, centre = plan.evaluated, plan.reported
    if plan.setting_label.unit is not Unit.COUNT:
        # Bisection leaves a crowd of points next to the optimum, which all look alike.
        spaced = [row for row in rows if abs(row.point[plan.setting] - centre) >= 0.05 * abs(centre)]
        rows = sorted(
            [*spaced, *(r for r in rows if r.point[plan.setting] == centre)],
            key=lambda r: r.point[plan.setting],
        )
    elif len(rows) <= FEW and rows[-1].point[plan.setting] - rows[0].point[plan.setting] == len(rows) - 1:
        return rows
    place = next(index for index, row in enumerate(rows) if row.point[plan.setting] == centre)
    return rows[max(0, place - NEIGHBOURS) : place + NEIGHBOURS + 1]


def trade_off_grid(plan: Plan, every_value: bool = False) -> Grid:
    rows = plan.evaluated if every_value else _around_optimum(plan)
    names = [name for name in plan.shown if any(row.metrics.get(name) is not None for row in rows)]
    cells = [
        [
            show(row.point[plan.setting], plan.setting_label.unit, plan.time_unit),
            *(shown(plan, name, row.metrics.get(name)) for name in names),
            "best" if row.point == plan.optimum else row.status,
        ]
        for row in rows
    ]
    tones: list[Tone] = [
        "good" if row.point == plan.optimum else STATUS_TONES.get(row.status, "bad") for row in rows
    ]
    return Grid(
        [plan.setting, *(plan.labels[name].text for name in names), ""],
        cells,
        "r" * (len(names) + 1) + "l",
        tones,
    )


def plan_blocks(plan: Plan, every_value: bool = False) -> list[Block]:
    return [
        title(plan),
        Paragraph(plan.summary),
        trade_off_grid(plan, every_value),
        *([target_grid(plan)] if plan.targets else []),
        metric_grid(plan),
        *law_blocks(plan),
        Paragraph([f"Search: {_SEARCHES[plan.search]}."], "faint"),
        *method_blocks(plan),
    ]


def plan_record(plan: Plan) -> dict[str, Any]:
    optimum = {
        f"optimum.{plan.setting}": (plan.optimum or {}).get(plan.setting),
        "binding": "; ".join(plan.binding),
    }
    return {"name": plan.name, "model": plan.model, **optimum, **metric_record(plan)}
