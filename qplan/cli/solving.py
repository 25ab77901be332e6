"""The commands that answer a scenario as it stands."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qplan.cli.options import Changes, Detail, Effort, Files, MethodOption, Plot, check_plot
from qplan.cli.output import Output, progress_bar, warn
from qplan.cli.variants import Rows
from qplan.errors import InputError
from qplan.result import Result

if TYPE_CHECKING:
    from qplan.scenario.scenario import Scenario


def _answer(
    files: list[str],
    changes: Changes,
    solver: Callable[..., Result],
    options: Any,
    output: Output,
    plot: Path | None,
) -> int:
    from qplan.render.records import result_record
    from qplan.render.results import result_blocks

    wanted = {**options, "distributions": options["distributions"] or plot is not None}
    with progress_bar("Simulating") as progress:
        results, status = changes.answer_each(files, lambda each: solver(each, progress=progress, **wanted))
    printed = (
        results if options["distributions"] else [replace(r, distributions=None, tails=None) for r in results]
    )
    for result in results:
        warn(result.warnings, result.name if len(results) > 1 else "")
    output.write(printed, result_blocks, lambda result: [result_record(result)])
    if plot and results:
        from qplan.render.figures import save_figures
        from qplan.render.plots import result_figure

        save_figures([result_figure(result) for result in results], plot)
    return max([status, *(result.exit_status for result in results)])


def solve(
    files: Files,
    changes: Changes,
    detail: Detail,
    rows: Rows,
    output: Output,
    effort: Effort,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """How does this perform, and are the targets met?"""
    from qplan.api import solving

    check_plot(plot)
    options = {"method": method, **detail.arguments(), **effort.arguments()}
    if rows.rows:
        return rows.answer(files, changes, None, options, output, plot)
    return _answer(files, changes, solving.solve, options, output, plot)


def simulate(
    files: Files,
    changes: Changes,
    detail: Detail,
    output: Output,
    effort: Effort,
    compare: Annotated[bool, typer.Option("--compare", help="Show the exact answer beside it.")] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write simulated requests as CSV.")] = None,
    log_requests: Annotated[int, typer.Option(min=1, metavar="N", help="Rows in that log.")] = 100_000,
    plot: Plot = None,
) -> int:
    """The same metrics by simulation, with confidence intervals."""
    from qplan.api import solving

    check_plot(plot)
    logged: list[Scenario] = []

    def simulate_one(scenario: "Scenario", **options: Any) -> Result:
        if log and logged:
            raise InputError("--log takes one scenario, and holds the first")
        if log:
            solving.simulate_log(scenario, log, requests=log_requests, seed=effort.seed)
            logged.append(scenario)
        return solving.simulate(scenario, compare=compare, **options)

    return _answer(files, changes, simulate_one, {**detail.arguments(), **effort.arguments()}, output, plot)


COMMANDS = (solve, simulate)
