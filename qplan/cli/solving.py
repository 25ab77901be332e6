"""The commands that answer a scenario as it stands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from qplan.cli.options import ChangeOptions, Files, SolveOptions, WithLaws
from qplan.cli.output import PlottedOutput, warn_of_each
from qplan.cli.variants import RowOptions
from qplan.core.errors import InputError
from qplan.core.result import Result
from qplan.render.progress import progress_bar

WholeSeries = Annotated[bool, typer.Option("--series", help="List the whole time series, in CSV too.")]


def _answer(
    files: list[str],
    changes: ChangeOptions,
    solver: Callable[..., Result],
    options: WithLaws,
    output: PlottedOutput,
    series: bool,
    description: str,
) -> int:
    from qplan.render.records import result_records, series_records
    from qplan.render.results import result_blocks

    wanted = options.arguments() | {"distributions": options.distributions or output.plot is not None}
    with progress_bar(description) as progress:
        results, status = changes.answer_each(files, partial(solver, progress=progress, **wanted))
    printed = results if options.distributions else [result.without_laws() for result in results]
    warn_of_each(printed)
    if series and not all(result.series for result in results):
        raise InputError(
            "--series needs a load that varies in time", "give a forecast, a `profile` or a `horizon`"
        )
    output.write(
        printed, partial(result_blocks, whole_series=series), series_records if series else result_records
    )
    output.draw(results)
    return max([status, *(result.exit_status for result in results)])


def solve(
    files: Files,
    changes: ChangeOptions,
    rows: RowOptions,
    output: PlottedOutput,
    options: SolveOptions,
    series: WholeSeries = False,
) -> int:
    """How does this perform, and are the targets met?"""
    from qplan.api import solving

    if rows.rows:
        return rows.answer(files, changes, output, **options.arguments())
    return _answer(files, changes, solving.solve, options, output, series, "Solving")


def simulate(
    files: Files,
    changes: ChangeOptions,
    output: PlottedOutput,
    options: WithLaws,
    compare: Annotated[bool, typer.Option("--compare", help="Show the exact answer beside it.")] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write simulated requests as CSV.")] = None,
    log_requests: Annotated[int, typer.Option(min=1, metavar="N", help="Rows in that log.")] = 100_000,
    series: WholeSeries = False,
) -> int:
    """The same metrics by simulation, with confidence intervals."""
    from qplan.api import solving

    logged: list[int] = []

    def simulate_one(scenario: Any, **arguments: Any) -> Result:
        if log and logged:
            raise InputError("--log takes one scenario, and holds the first")
        if log:
            logged.append(solving.simulate_log(scenario, log, requests=log_requests, seed=options.seed))
        return solving.simulate(scenario, compare=compare, **arguments)

    return _answer(files, changes, simulate_one, options, output, series, "Simulating")


COMMANDS = (solve, simulate)
