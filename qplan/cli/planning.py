"""The commands that search: optimize, headroom, schedule and sweep."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated, Any

import typer

from qplan.cli.options import ChangeOptions, Confidence, File, Files, SolveOptions
from qplan.cli.output import PlottedOutput, warn_of_each
from qplan.cli.variants import RowOptions, run_sweep
from qplan.core.errors import InputError
from qplan.render.blocks import Block
from qplan.render.progress import progress_bar
from qplan.render.records import Record

Span = Annotated[str | None, typer.Option("--range", metavar="LO..HI", help="Search only these values.")]


@dataclass(frozen=True)
class Aim:
    range: Span = None
    minimize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Choose the value at which this metric is least.")
    ] = None
    maximize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Choose the value at which this metric is greatest.")
    ] = None
    confidence: Confidence = None


def _search(
    files: list[str],
    changes: ChangeOptions,
    planner: Callable[..., Any],
    output: PlottedOutput,
    blocks: Callable[[Any], list[Block]],
    records: Callable[[Any], Iterable[Record]],
) -> int:
    with progress_bar("Searching") as progress:
        plans, status = changes.answer_each(files, partial(planner, progress=progress))
    warn_of_each(plans)
    output.write(plans, blocks, records)
    output.draw(plans)
    return max([status, *(plan.exit_status for plan in plans)])


def optimize(
    files: Files,
    aim: Aim,
    changes: ChangeOptions,
    rows: RowOptions,
    output: PlottedOutput,
    options: SolveOptions,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH[=LO..HI]", help="The setting; by default the model's own. Repeat it for several."
        ),
    ] = None,
    every_value: Annotated[
        bool, typer.Option("--all", help="List every value, not just the nearest.")
    ] = False,
) -> int:
    """The least of a resource, or the most of a load, that meets every target."""
    from qplan.api import planning
    from qplan.render.plans import plan_blocks, plan_records

    arguments = asdict(aim) | options.arguments()
    if rows.rows:
        return rows.answer(files, changes, output, optimize=vary or True, **arguments)
    planner = partial(planning.optimize, vary=vary, every_value=every_value, **arguments)
    return _search(
        files, changes, planner, output, partial(plan_blocks, every_value=every_value), plan_records
    )


def optimize_tokens(
    files: Files,
    aim: Aim,
    changes: ChangeOptions,
    rows: RowOptions,
    output: PlottedOutput,
    options: SolveOptions,
    every_value: Annotated[bool, typer.Option("--all", help="List every K, not just the nearest.")] = False,
) -> int:
    """Which number of tokens gives the most throughput within the targets?"""
    return optimize(files, aim, changes, rows, output, options, ["tokens"], every_value)


def headroom(
    files: Files, changes: ChangeOptions, output: PlottedOutput, options: SolveOptions, span: Span = None
) -> int:
    """How far can traffic grow before a target breaks?"""
    from qplan.api import planning
    from qplan.render.plans import plan_blocks, plan_records

    planner = partial(planning.headroom, range=span, **options.arguments())
    return _search(files, changes, planner, output, plan_blocks, plan_records)


def schedule(
    files: Files,
    changes: ChangeOptions,
    output: PlottedOutput,
    options: SolveOptions,
    vary: Annotated[
        str | None, typer.Option(metavar="PATH[=LO..HI]", help="The servers, tokens or replicas to schedule.")
    ] = None,
    span: Span = None,
) -> int:
    """How many servers in each interval of a day, with the fewest hours in all?"""
    from qplan.api import planning
    from qplan.render.schedules import schedule_blocks, schedule_records

    planner = partial(planning.schedule, vary=vary, range=span, **options.arguments())
    return _search(files, changes, planner, output, schedule_blocks, schedule_records)


def sweep(
    file: File,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="PATH=VALUES",
            help="A setting and its values: tokens=1..12, arrivals.rate=1..5:0.5, servers=2,4",
        ),
    ],
    aim: Aim,
    changes: ChangeOptions,
    output: PlottedOutput,
    options: SolveOptions,
    optimizing: Annotated[bool, typer.Option("--optimize", help="Find the optimum at each point.")] = False,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=LO..HI]", help="What --optimize varies, if not the model's own setting."),
    ] = None,
) -> int:
    """What if? The answer at every combination of some settings."""
    from qplan.api import planning
    from qplan.api.options import values_by_path

    if not optimizing and (over or aim != Aim()):
        message = "--over, --range, --minimize, --maximize and --confidence belong to --optimize"
        raise InputError(message, "add --optimize")
    arguments: dict[str, Any] = {"optimize": over or optimizing} | asdict(aim) | options.arguments()
    run_sweep(
        partial(planning.sweep, changes.read_one(file, "sweep"), values_by_path(vary), **arguments), output
    )
    return 0


COMMANDS = (optimize_tokens, optimize, headroom, schedule, sweep)
