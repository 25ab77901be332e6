"""A sweep as a table, or as tidy records."""

from __future__ import annotations

from typing import Any, TextIO

from qplan.core.fields.display import show
from qplan.core.result import Status
from qplan.planning.plan import Plan
from qplan.planning.sweeps.sweep import Row, Sweep
from qplan.render.blocks import Block, Grid, Heading
from qplan.render.plans import STATUS_TONES
from qplan.render.records import metric_record, write_row

_MOST_WARNINGS = 8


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


def write_sweep_row(stream: TextIO, sweep: Sweep, row: Row) -> None:
    """As CSV, at once. The header goes before the first, so the columns cannot depend on the answers."""
    optima = {f"optimum.{label.text}": optimum_of(row, label.text) for label in sweep.optimized}
    suffixes = ("", "_low", "_high") if sweep.is_simulated else ("",)
    metrics = [name + suffix for name in sweep.labels for suffix in suffixes]
    outputs = [*optima, "status", "time_unit", *metrics, "method", "relative_error", "note"]
    if len(sweep.rows) == 1:
        inputs: list[str] = []
        for name in (*row.kept, *sweep.settings):
            while name in outputs or name in inputs:
                name = f"input.{name}"
            inputs.append(name)
        write_row([*inputs, *outputs], stream)
    result = row.result
    record = {"status": result.status} if result.status is Status.INFEASIBLE else metric_record(result)
    note = "; ".join(notice.message for notice in result.warnings if notice.code == "failed")
    cells: dict[str, Any] = {**record, **optima, "note": note}
    write_row([*row.kept.values(), *row.point.values(), *map(cells.get, outputs)], stream)
    stream.flush()


def sweep_warnings(sweep: Sweep) -> list[str]:
    """Each distinct warning once, with where it first arose. A row's status says if it is unstable."""
    places: dict[str, list[str]] = {}
    for row in sweep.rows:
        for notice in row.result.warnings:
            if notice.code != "unstable" and notice not in sweep.warnings:
                places.setdefault(notice.message, []).append(
                    ", ".join(f"{k}={v}" for k, v in row.point.items())
                )
    lines = [notice.message for notice in sweep.warnings]
    for message, (first, *others) in list(places.items())[:_MOST_WARNINGS]:
        lines.append(f"at {first} and {len(others)} more: {message}" if others else f"at {first}: {message}")
    if len(places) > _MOST_WARNINGS:
        lines.append(f"{len(places) - _MOST_WARNINGS} more; --json lists them all")
    return lines
