"""The commands that search: optimize, headroom, schedule and sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qplan.cli.options import (
    ChangeOptions,
    Confidence,
    Detail,
    EffortOptions,
    File,
    Files,
    MethodOption,
    Plot,
    check_plot,
)
from qplan.cli.output import Output, progress_bar, warn
from qplan.cli.variants import RowOptions, run_variants
from qplan.core.errors import InputError, blaming

if TYPE_CHECKING:
    from qplan.planning.goal import Goal
    from qplan.planning.plan import Plan

Span = Annotated[str | None, typer.Option("--range", metavar="LO..HI", help="Search only these values.")]


@dataclass(frozen=True)
class Aim:
    span: Span = None
    minimize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Choose the value at which this metric is least.")
    ] = None
    maximize: Annotated[
        str | None, typer.Option(metavar="METRIC", help="Choose the value at which this metric is greatest.")
    ] = None
    confidence: Confidence = None

    def goal_of_a_row(self, settings: list[str] | None) -> "Goal":
        from qplan.api.options import confidence_of
        from qplan.planning.goal import Goal, varied

        return Goal(
            varied(settings or [], self.span), self.minimize, self.maximize, 0, confidence_of(self.confidence)
        )


def _answer(
    files: list[str],
    changes: ChangeOptions,
    planner: Callable[..., "Plan"],
    output: Output,
    plot: Path | None,
    every_value: bool = False,
) -> int:
    from qplan.render.plans import plan_blocks, plan_record

    check_plot(plot)
    with progress_bar("Searching") as progress:
        plans, status = changes.answer_each(files, partial(planner, progress=progress))
    for plan in plans:
        warn(plan.warnings, plan.name if len(plans) > 1 else "")
    output.write(plans, partial(plan_blocks, every_value=every_value), lambda plan: [plan_record(plan)])
    if plot and plans:
        from qplan.render.figures import save_figures
        from qplan.render.plots.plan import plan_figure

        save_figures([plan_figure(plan) for plan in plans], plot)
    return max([status, *(plan.exit_status for plan in plans)])


def optimize(
    files: Files,
    aim: Aim,
    changes: ChangeOptions,
    detail: Detail,
    rows: RowOptions,
    output: Output,
    effort: EffortOptions,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH[=LO..HI]", help="The setting; by default the model's own. Repeat it for several."
        ),
    ] = None,
    every_value: Annotated[
        bool, typer.Option("--all", help="List every value, not just the nearest.")
    ] = False,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """The least of a resource, or the most of a load, that meets every target."""
    from qplan.api import planning

    options = {"method": method, **detail.arguments(), **effort.arguments()}
    if rows.rows:
        check_plot(plot)
        goal = aim.goal_of_a_row(vary)
        return rows.answer(files, changes, goal, options, output, plot)
    search: dict[str, Any] = {
        "vary": vary,
        "range": aim.span,
        "minimize": aim.minimize,
        "maximize": aim.maximize,
        "confidence": aim.confidence,
    }
    planner = partial(planning.optimize, every_value=every_value, **search, **options)
    return _answer(files, changes, planner, output, plot, every_value)


def optimize_tokens(
    files: Files,
    aim: Aim,
    changes: ChangeOptions,
    detail: Detail,
    rows: RowOptions,
    output: Output,
    effort: EffortOptions,
    every_value: Annotated[bool, typer.Option("--all", help="List every K, not just the nearest.")] = False,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """Which number of tokens gives the most throughput within the targets?"""
    return optimize(files, aim, changes, detail, rows, output, effort, ["tokens"], every_value, method, plot)


def headroom(
    files: Files,
    changes: ChangeOptions,
    detail: Detail,
    output: Output,
    effort: EffortOptions,
    span: Span = None,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """How far can traffic grow before a target breaks?"""
    from qplan.api import planning

    options = {"method": method, **detail.arguments(), **effort.arguments()}
    return _answer(files, changes, partial(planning.headroom, range=span, **options), output, plot)


def schedule(
    files: Files,
    changes: ChangeOptions,
    detail: Detail,
    output: Output,
    effort: EffortOptions,
    vary: Annotated[
        str | None, typer.Option(metavar="PATH[=LO..HI]", help="The servers, tokens or replicas to schedule.")
    ] = None,
    span: Span = None,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """How many servers in each interval of a day, with the fewest hours in all?"""
    from qplan.api import planning
    from qplan.render.schedules import schedule_blocks, schedule_records

    check_plot(plot)
    options: Any = {"method": method, **detail.arguments(), **effort.arguments()}
    with progress_bar("Searching") as progress:
        planner = partial(planning.schedule, vary=vary, range=span, progress=progress, **options)
        schedules, status = changes.answer_each(files, planner)
    for each in schedules:
        warn(each.warnings, each.name if len(schedules) > 1 else "")
    output.write(schedules, schedule_blocks, schedule_records)
    if plot and schedules:
        from qplan.render.figures import save_figures
        from qplan.render.plots.schedule import schedule_figure

        save_figures([schedule_figure(each) for each in schedules], plot)
    return max([status, *(each.exit_status for each in schedules)])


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
    detail: Detail,
    output: Output,
    effort: EffortOptions,
    optimizing: Annotated[bool, typer.Option("--optimize", help="Find the optimum at each point.")] = False,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=LO..HI]", help="What --optimize varies, if not the model's own setting."),
    ] = None,
    method: MethodOption = None,
    plot: Plot = None,
) -> int:
    """What if? The answer at every combination of some settings."""
    from qplan.api.options import question_of
    from qplan.planning.sweep import Job, grid
    from qplan.scenario.settings import split_assignment

    check_plot(plot)
    if not optimizing and (over or aim != Aim()):
        raise InputError(
            "--over, --range, --minimize, --maximize and --confidence belong to --optimize", "add --optimize"
        )
    goal = aim.goal_of_a_row(over) if optimizing else None
    options: Any = {"method": method, **detail.arguments(), **effort.arguments()}
    job = Job(changes.read_one(file, "sweep"), question_of(options), goal)
    _ = job.scenario.model_class  # an unknown model is reported as such, and not blamed on --vary
    with blaming("--vary"):
        axes = [split_assignment(text, "tokens=1..12") for text in vary]
        if len(dict(axes)) < len(axes):
            raise InputError("one setting is varied twice", "join its values with commas")
        points = grid(job.scenario, dict(axes))
    run_variants(job, points, output, plot)
    return 0


COMMANDS = (optimize_tokens, optimize, headroom, schedule, sweep)
