"""An optimizer's answer as blocks."""

from __future__ import annotations

from qplan.core.fields.display import show, shown
from qplan.core.result import Status, Unit
from qplan.planning.goal import NEIGHBOURS
from qplan.planning.plan import Column, Evaluated, Mix, Plan
from qplan.planning.single.ordered import FEW
from qplan.render.blocks import Block, Grid, Paragraph, Tone
from qplan.render.records import Record, metric_record
from qplan.render.results import law_blocks, method_blocks, metric_blocks, target_blocks, title

STATUS_TONES: dict[Status, Tone] = {Status.OK: "", Status.UNDECIDED: "doubt", Status.MISSED: "doubt"}

_SEARCHES = {
    "exhaustive": "every value that could be feasible was tried",
    "monotone": "bisection, on an order that is proved",
    "assumed-monotone": "bisection, on an order that is assumed and held at every point tried",
}
_MOST_COLUMNS = 7  # past which a target is shown only under the conditions that bind
_JOINT_SEARCHES = {
    "exhaustive": "every mix that could be better was tried",
    "monotone": "every mix that could be better was tried, or ruled out by an order that is proved",
    "assumed-monotone": "every mix that could be better was tried, or ruled out by an order that is assumed",
    "local": "no neighbouring mix is better, and nothing more is claimed",
}


def _around_optimum(plan: Plan) -> list[Evaluated]:
    rows, centre = plan.evaluated, plan.reported
    if plan.setting_labels[plan.setting].unit is not Unit.COUNT:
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


def _cell(plan: Plan, row: Evaluated, column: Column) -> str:
    return row.bound_signs.get(column, "") + shown(plan, column.metric, row.value(column))


def _short(path: str) -> str:
    """`stations.api.replicas` as `api replicas`, which a narrow column can wrap."""
    return " ".join(path.split(".")[1:]) if path.count(".") > 1 else path


def _grid(plan: Plan, rows: list[Evaluated]) -> Grid:
    settings = plan.setting_labels
    columns = [column for column in plan.columns if any(row.value(column) is not None for row in rows)]
    if len(settings) > 1 and len(settings) + len(columns) > _MOST_COLUMNS:
        harder = {column.metric for column in columns if column.condition}
        columns = [column for column in columns if column.condition or column.metric not in harder]
    cells = [
        [
            *(show(row.point[path], label.unit, plan.time_unit) for path, label in settings.items()),
            *(_cell(plan, row, column) for column in columns),
            "best" if row.point == plan.optimum else row.status,
        ]
        for row in rows
    ]
    tones: list[Tone] = [
        "good" if row.point == plan.optimum else STATUS_TONES.get(row.status, "bad") for row in rows
    ]
    headings = [*map(_short, settings), *(plan.heading(column).text for column in columns), ""]
    return Grid(headings, cells, "r" * (len(headings) - 1) + "l", tones)


def trade_off_blocks(plan: Plan, every_value: bool = False) -> list[Block]:
    if not isinstance(plan, Mix):
        rows = plan.evaluated if every_value else _around_optimum(plan)
        return [_grid(plan, rows)]
    chosen = [row for row in plan.evaluated if row.point == plan.point]
    parts = {
        "Every point tried:": plan.evaluated if every_value else [],
        "The best, and the runners-up:": chosen + plan.runners_up if plan.runners_up else [],
        "One step in each setting:": chosen + plan.steps,
    }
    return [block for text, rows in parts.items() if rows for block in (Paragraph([text]), _grid(plan, rows))]


def plan_blocks(plan: Plan, every_value: bool = False) -> list[Block]:
    claim = (_JOINT_SEARCHES if isinstance(plan, Mix) else _SEARCHES)[plan.search]
    return [
        title(plan),
        Paragraph(plan.summary),
        *trade_off_blocks(plan, every_value),
        *target_blocks(plan),
        *metric_blocks(plan),
        *law_blocks(plan),
        Paragraph([f"Search: {claim}."], "faint"),
        *method_blocks(plan),
    ]


def plan_records(plan: Plan) -> list[Record]:
    optimum = {f"optimum.{path}": (plan.optimum or {}).get(path) for path in plan.point}
    binding = "; ".join(plan.binding)
    return [{"name": plan.name, "model": plan.model, **optimum, "binding": binding, **metric_record(plan)}]
