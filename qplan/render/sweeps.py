"""A sweep as a table, or as tidy records."""

from __future__ import annotations

from typing import Any

from qplan.core.fields.display import show
from qplan.core.result import Status
from qplan.planning.plan import Plan
from qplan.planning.sweep import Row, Sweep
from qplan.render.blocks import Block, Grid, Heading
from qplan.render.plans import STATUS_TONES
from qplan.render.records import metric_record


def optimum_of(row: Row, path: str) -> float | None:
    plan = row.result
    return plan.optimum[path] if isinstance(plan, Plan) and plan.optimum else None


def metric_of(row: Row, name: str) -> float | None:
    """Those of the nearest miss are no answer for a row that is infeasible."""
    return None if row.result.status is Status.INFEASIBLE else row.result.metrics.get(name)


def sweep_blocks(sweep: Sweep) -> list[Block]:
    kept = list(sweep.rows[0].kept)
    best = sweep.optimized

    def setting(row: Row, path: str) -> str:
        value = row.written[path] if sweep.from_table else row.point[path]
        return (
            show(value, sweep.settings[path].unit, sweep.time_unit)
            if isinstance(value, int | float)
            else str(value)
        )

    rows = [
        [
            *row.kept.values(),
            *(setting(row, path) for path in sweep.settings),
            *(show(optimum_of(row, label.text), label.unit, sweep.time_unit) for label in best),
            *(show(metric_of(row, name), sweep.labels[name].unit, sweep.time_unit) for name in sweep.shown),
            row.result.status,
        ]
        for row in sweep.rows
    ]
    columns = [*kept, *sweep.settings, *(f"Best {label.text}" for label in best)]
    columns += [*(sweep.labels[name].text for name in sweep.shown), "Status"]
    align = "l" * len(kept) + "r" * (len(columns) - len(kept) - 1) + "l"
    tones = [STATUS_TONES.get(row.result.status, "bad") for row in sweep.rows]
    return [Heading(f"{sweep.name} ({sweep.model})"), Grid(columns, rows, align, tones)]


class SweepRecords:
    """The columns are fixed before the first row, so that rows can be written as they come."""

    def __init__(self, sweep: Sweep, kept: list[str], with_intervals: bool) -> None:
        self._optima = {f"optimum.{label.text}": label.text for label in sweep.optimized}
        suffixes = ("", "_low", "_high") if with_intervals else ("",)
        outputs = [*self._optima, "status", "time_unit"]
        outputs += [name + suffix for name in sweep.labels for suffix in suffixes]
        outputs += ["method", "relative_error", "note"]
        self._inputs: list[str] = []
        for name in (*kept, *sweep.settings):
            while name in outputs or name in self._inputs:
                name = f"input.{name}"
            self._inputs.append(name)
        self.columns = [*self._inputs, *outputs]

    def __call__(self, row: Row) -> dict[str, Any]:
        result = row.result
        record: dict[str, Any] = (
            metric_record(result) if result.status is not Status.INFEASIBLE else {"status": result.status}
        )
        record["note"] = "; ".join(notice.message for notice in result.warnings if notice.code == "failed")
        record |= {column: optimum_of(row, path) for column, path in self._optima.items()}
        return record | dict(zip(self._inputs, (*row.kept.values(), *row.point.values()), strict=True))
