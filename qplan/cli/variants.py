"""Running and printing many variants of a scenario, for `sweep` and for `--rows`."""

from collections import deque
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qplan.cli.command import complain
from qplan.cli.options import ChangeOptions, metric_names
from qplan.cli.output import Output, OutputFormat, progress_bar, warn
from qplan.core.errors import InputError
from qplan.render.words import in_words

if TYPE_CHECKING:
    from qplan.planning.goal import Goal
    from qplan.planning.sweep import Job, Point, Sweep

_MOST_WARNINGS = 8


@dataclass(frozen=True)
class RowOptions:
    rows: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Answer once for each row; columns name settings.")
    ] = None
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Pass this column of --rows through.")
    ] = None

    def __post_init__(self) -> None:
        if self.keep and not self.rows:
            raise InputError("--keep names a column of --rows", "add --rows FILE.csv")

    def answer(
        self,
        files: list[str],
        changes: ChangeOptions,
        goal: "Goal | None",
        options: Any,
        output: Output,
        plot: Path | None,
    ) -> int:
        from qplan.api.options import question_of
        from qplan.planning.rows import table_points
        from qplan.planning.sweep import Job

        assert self.rows
        if len(files) > 1:
            raise InputError("--rows takes one scenario")
        job = Job(changes.read_one(files[0], "--rows"), question_of(options), goal)
        points = table_points(job.scenario, self.rows, metric_names(self.keep))
        return max(row.exit_status for row in run_variants(job, points, output, plot).rows)


def run_variants(job: "Job", points: list["Point"], output: Output, plot: Path | None) -> "Sweep":
    from qplan.render.records import write_csv
    from qplan.render.sweeps import SweepRecords, sweep_blocks

    sweep = job.empty_sweep(points)
    warn(sweep.warnings)
    with progress_bar("Solving") as progress, closing(job.fill(sweep, points, progress)) as rows:
        if output.chosen is OutputFormat.CSV:
            method = job.question.method or job.scenario.setting("method")
            records = SweepRecords(sweep, list(points[0].kept), with_intervals=method == "simulate")
            with output.stream() as stream:
                write_csv(map(records, rows), stream, records.columns)
        deque(rows, maxlen=0)
    for row in sweep.rows:
        in_words(row.result)
    _warn_of_rows(sweep)
    if output.chosen is not OutputFormat.CSV:
        output.write([sweep], sweep_blocks, lambda _: [])
    if plot:
        from qplan.render.figures import save_figure
        from qplan.render.plots.sweep import sweep_figure

        save_figure(sweep_figure(sweep), plot)
    return sweep


def _warn_of_rows(sweep: "Sweep") -> None:
    """Each distinct warning once, with where it first arose. A row's status says if it is unstable."""
    places: dict[str, list[str]] = {}
    for row in sweep.rows:
        for notice in row.result.warnings:
            if notice.code != "unstable" and notice not in sweep.warnings:
                places.setdefault(notice.message, []).append(
                    ", ".join(f"{k}={v}" for k, v in row.point.items())
                )
    for message, points in list(places.items())[:_MOST_WARNINGS]:
        complain("warning", f"at {points[0]}{f' and {len(points) - 1} more' * (len(points) > 1)}: {message}")
    if len(places) > _MOST_WARNINGS:
        complain("warning", f"{len(places) - _MOST_WARNINGS} more; --json lists them all")
