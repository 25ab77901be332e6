"""A sweep's metrics against its settings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qplan.core.result import Label, Status, Unit
from qplan.planning.sweeps.sweep import Row, Sweep
from qplan.render.figures import plain
from qplan.render.plots.panels import MOST_LINES, Panel, compose, finish, mark_targets, numbers
from qplan.render.sweeps import metric_of, optimum_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
            numbers(list(map(value_of, rows))),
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
    mark_targets(panel, next((row.result.targets for row in sweep.rows if row.result.targets), []), name)
    x_label = Label(kept[0] if kept else "row", Unit.NUMBER) if sweep.from_table else sweep.settings[across]
    finish(panel, x_label, label, sweep.time_unit)
    if not numeric:
        rows = next(iter(lines.values()))
        texts: list[object] = (
            list(range(1, len(rows) + 1)) if sweep.from_table else [row.point[across] for row in rows]
        )
        if kept:
            texts = [row.kept[kept[0]] for row in rows]
        ticks = range(0, len(rows), 1 + len(rows) // 8)
        panel.set_xticks(ticks, [plain(str(texts[tick])) for tick in ticks])


def _laws(sweep: Sweep, name: str, panel: Axes) -> None:
    for row in sweep.rows[:MOST_LINES]:
        law = np.array((row.result.distributions or {}).get(name, [np.nan]))
        text = ", ".join(f"{path} = {value}" for path, value in row.point.items())
        panel.plot(np.where(law > 1e-6, law, np.nan), label=plain(text))
    finish(panel, sweep.rows[0].result.labels[name], Label("Probability", Unit.SHARE), sweep.time_unit)


def sweep_figure(sweep: Sweep) -> Figure:
    panels: list[Panel] = [partial(_laws, sweep, name) for name in sweep.rows[0].result.distributions or {}]
    panels += [
        partial(
            _lines, sweep, Label(f"Best {label.text}", label.unit), partial(optimum_of, path=label.text), ""
        )
        for label in sweep.optimized
    ]
    panels += [
        partial(_lines, sweep, sweep.labels[name], partial(metric_of, name=name), name)
        for name in sweep.shown
    ]
    return compose(sweep.name, panels)
