"""The commands that answer a scenario as it stands."""

from pathlib import Path
from typing import Annotated

import typer

from qplan.cli.options import Changes, Detail, Effort, Files, MethodOption
from qplan.cli.output import Output, progress_bar, warn


def solve(
    files: Files,
    changes: Changes,
    detail: Detail,
    output: Output,
    effort: Effort,
    method: MethodOption = None,
) -> int:
    """How does this perform, and are the targets met?"""
    from qplan.api import solving
    from qplan.render.records import result_record
    from qplan.render.results import result_blocks

    arguments = {"method": method, **detail.arguments(), **effort.arguments()}
    with progress_bar("Simulating") as progress:
        results, status = changes.answer_each(
            files, lambda s: solving.solve(s, progress=progress, **arguments)
        )
    for result in results:
        warn(result.warnings, result.name if len(results) > 1 else "")
    output.write(results, result_blocks, lambda result: [result_record(result)])
    return max([status, *(result.exit_status for result in results)])


def simulate(
    files: Files,
    changes: Changes,
    detail: Detail,
    output: Output,
    effort: Effort,
    compare: Annotated[bool, typer.Option("--compare", help="Show the exact answer beside it.")] = False,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="Write simulated requests as CSV.")] = None,
    log_requests: Annotated[int, typer.Option(min=1, metavar="N", help="Rows in that log.")] = 100_000,
) -> int:
    """The same metrics by simulation, with confidence intervals."""
    from qplan.api import solving
    from qplan.render.records import result_record
    from qplan.render.results import result_blocks

    arguments = {"compare": compare, **detail.arguments(), **effort.arguments()}
    with progress_bar("Simulating") as progress:
        results, status = changes.answer_each(
            files, lambda s: solving.simulate(s, progress=progress, **arguments)
        )
    if log:
        solving.simulate_log(
            changes.read_one(files[0], "--log"), log, requests=log_requests, seed=effort.seed
        )
    output.write(results, result_blocks, lambda result: [result_record(result)])
    return max([status, *(result.exit_status for result in results)])


COMMANDS = (solve, simulate)
