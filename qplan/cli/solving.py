"""The commands that answer a scenario as it stands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qplan.cli.options import ChangeOptions, Detail, EffortOptions, Files, MethodOption, Plot, check_plot
from qplan.cli.output import Output, progress_bar, warn
from qplan.cli.variants import RowOptions
from qplan.core.errors import InputError
from qplan.core.result import Result

if TYPE_CHECKING:
    from qplan.scenario.scenario import Scenario

WholeSeries = Annotated[bool, typer.Option("--series", help="List the whole time series, in CSV too.")]


def _answer(
    files: list[str],
    changes: ChangeOptions,
    solver: Callable[..., Result],
    options: Any,
    output: Output,
    plot: Path | None,
    series: bool,
) -> int:
    from qplan.render.records import result_records, series_records
    from qplan.render.results import result_blocks

    wanted = {**options, "distributions": options["distributions"] or plot is not None}
    with progress_bar("Simulating") as progress:
        results, status = changes.answer_each(files, lambda each: solver(each, progress=progress, **wanted))
    printed = results if options["distributions"] else [result.without_laws() for result in results]
    for result in printed:
        warn(result.warnings, result.name if len(results) > 1 else "")
    if series and not all(result.series for result in results):
        raise InputError(
            "--series needs a load that varies in time", "give a forecast, a `profile` or a `horizon`"
        )
    output.write(
        printed, partial(result_blocks, whole_series=series), series_records if series else result_records
    )
    if plot and results:
        from qplan.render.figures import save_figures
        from qplan.render.plots.result import result_figure

        save_figures([result_figure(result) for result in results], plot)
    return max([status, *(result.exit_status for result in results)])


def solve(
    files: Files,
    changes: ChangeOptions,
    detail: Detail,
    rows: RowOptions,
    output: Output,
    effort: EffortOptions,
    method: MethodOption = None,
    plot: Plot = None,
    series: WholeSeries = False,
) -> int:
    """How does this perform, and are the targets met?"""
    from qplan.api import solving

    check_plot(plot)
    options = {"method": method, **detail.arguments(), **effort.arguments()}
    if rows.rows:
        return rows.answer(files, changes, None, options, output, plot)
    return _answer(files, changes, solving.solve, options, output, plot, series)


def simulate(
    files: Files,
    changes: ChangeOptions,
    detail: Detail,
    output: Output,
    effort: EffortOptions,
    compare: Annotated[bool, typer.Option("--compare", help="Show the exact answer beside it.")] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write simulated requests as CSV.")] = None,
    log_requests: Annotated[int, typer.Option(min=1, metavar="N", help="Rows in that log.")] = 100_000,
    plot: Plot = None,
    series: WholeSeries = False,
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

    options = {**detail.arguments(), **effort.arguments()}
    return _answer(files, changes, simulate_one, options, output, plot, series)


COMMANDS = (solve, simulate)
