"""Running and printing many variants of a scenario, for `sweep` and for `--rows`."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from qplan.cli.command import complain
from qplan.cli.options import ChangeOptions, metric_names
from qplan.cli.output import OutputFormat, PlottedOutput
from qplan.core.errors import InputError
from qplan.render.progress import progress_bar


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

    def answer(self, files: list[str], changes: ChangeOptions, output: PlottedOutput, **options: Any) -> int:
        from qplan.api.planning import solve_rows

        assert self.rows
        if len(files) > 1:
            raise InputError("--rows takes one scenario")
        scenario, keep = changes.read_one(files[0], "--rows"), metric_names(self.keep)
        return run_sweep(partial(solve_rows, scenario, self.rows, keep=keep, **options), output)


def run_sweep(run: Callable[..., Any], output: PlottedOutput) -> int:
    """Returns the highest exit status of the rows. As CSV, each row is written as soon as it is there."""
    from qplan.render.sweeps import sweep_blocks, sweep_warnings, write_sweep_row

    is_csv = output.chosen is OutputFormat.CSV
    with progress_bar("Solving") as progress, ExitStack() as files:
        on_row = partial(write_sweep_row, files.enter_context(output.stream())) if is_csv else None
        sweep = run(on_row=on_row, progress=progress)
    for message in sweep_warnings(sweep):
        complain("warning", message)
    if not is_csv:
        output.write([sweep], sweep_blocks, lambda _: [])
    output.draw([sweep])
    return int(max(row.exit_status for row in sweep.rows))
