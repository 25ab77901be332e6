"""Optimize, headroom, schedule, sweep, check and report. Each takes the keyword arguments of `solve` too."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from qplan.api.options import Options, Source, confidence_of, names, only_one, question_of, read_all
from qplan.core.errors import blaming, require_extra
from qplan.planning import optimize as optimizer
from qplan.planning.checks.check import DEFAULT_TOLERANCE, Check, CheckReport
from qplan.planning.goal import MAX_LISTED, NEIGHBOURS, Goal, varied
from qplan.planning.plan import Plan
from qplan.planning.ranges import Range, range_text
from qplan.planning.report import Report, make_report
from qplan.planning.scheduling.outcome import Schedule
from qplan.planning.sweeps.rows import table_points
from qplan.planning.sweeps.sweep import Job, Point, Row, Sweep, grid
from qplan.render.words import in_words

FilePath = str | os.PathLike[str]
Vary = str | Iterable[str] | Mapping[str, Range] | None


class SweepOptions(Options, total=False):
    minimize: str | None  # these three as for `optimize`
    maximize: str | None
    confidence: str | float | None
    on_row: Callable[[Sweep, Row], None] | None  # called with the sweep so far, and its newest row


def optimize(
    scenario: Source,
    *,
    vary: Vary = None,
    range: Range | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    every_value: bool = False,
    confidence: str | float | None = None,
    **options: Unpack[Options],
) -> Plan:
    """The best value of a setting that meets every target: by default the model's own setting.

    `range` is `(low, high)` or `"LO..HI"`. With `every_value`, `evaluated` lists each whole value near the
    optimum, and not only those that the search needed. `vary` may map several settings to their ranges. The
    plan then has the mix with the least `cost`, unless `minimize` or `maximize` names another aim. Where the
    arrivals are a log, `confidence` is the share of logs like it in which the choice must be enough.
    """
    goal = _goal(vary, range, MAX_LISTED if every_value else NEIGHBOURS, minimize, maximize, confidence)
    question = question_of(options, own_progress=True)
    return in_words(optimizer.optimize(only_one(scenario), goal, question, options.get("progress")))


def headroom(scenario: Source, *, range: Range | None = None, **options: Unpack[Options]) -> Plan:
    """How far traffic can grow before a target breaks. `details["growth"]` is that as a share of today's."""
    question = question_of(options, own_progress=True)
    return in_words(optimizer.headroom(only_one(scenario), range, question, options.get("progress")))


def schedule(
    scenario: Source, *, vary: str | None = None, range: Range | None = None, **options: Unpack[Options]
) -> Schedule:
    """The fewest hours of `vary`, by default `servers`, that meet every target in every interval.

    `range` bounds the count in each interval.
    """
    from qplan.planning.scheduling.schedule import best_schedule

    ((path, span),) = varied(list(names(vary or ())), range)
    question = question_of(options, own_progress=True)
    return in_words(best_schedule(only_one(scenario), path, span, question, options.get("progress")))


def sweep(
    scenario: Source,
    vary: Mapping[str, str | Iterable[Any]],
    *,
    optimize: bool | Vary = False,
    range: Range | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """The scenario at every combination of values, such as `{"tokens": "1..12", "servers": [1, 2]}`.

    `optimize` finds the optimum at each: True for the model's own setting, or else what to vary.
    """
    job = _job(scenario, optimize, range, options)
    _ = job.scenario.settings  # an unknown model is reported as such, and not blamed on --vary
    with blaming("--vary"):
        points = grid(job.scenario, vary)
    return _swept(job, points, options)


def solve_rows(
    scenario: Source,
    table: FilePath,
    *,
    keep: Iterable[str] = (),
    optimize: bool | Vary = False,
    range: Range | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """The scenario for each row of a CSV file, whose columns name settings or are passed on by `keep`."""
    job = _job(scenario, optimize, range, options)
    return _swept(job, table_points(job.scenario, Path(table), names(keep)), options)


def check(
    paths: FilePath | Iterable[FilePath],
    *,
    baseline: FilePath | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    update: bool = False,
    worse_only: bool = False,
    overrides: Iterable[str] = (),
    targets: Iterable[str] = (),
    **options: Unpack[Options],
) -> CheckReport:
    """Every scenario in these files and folders, against its targets and the baseline.

    It never simulates unless `method` or the file says so. `update` writes the baseline instead of comparing.
    With `worse_only`, drift counts only where a metric that a target names moved towards its limit.
    `overrides`, each `PATH=VALUE`, and further `targets` apply to every scenario.
    """
    question = question_of(options, own_progress=True)
    read = partial(read_all, overrides=names(overrides), targets=names(targets))
    job = Check(read, question, None if baseline is None else Path(baseline), tolerance, update, worse_only)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    checked = job.run([Path(path) for path in given], options.get("progress"))
    for each in checked.scenarios:
        in_words(each.result)
    return checked


def report(scenario: Source, **options: Unpack[Options]) -> Report:
    """What `render.page` lays out."""
    require_extra("matplotlib", "full", "the report")
    made = make_report(only_one(scenario), question_of(options, own_progress=True))
    for result in filter(None, (made.result, made.plan, made.headroom, made.headroom_at_best)):
        in_words(result)
    return made


def _goal(
    vary: Vary,
    span: Range | None,
    neighbours: int,
    minimize: str | None,
    maximize: str | None,
    confidence: str | float | None,
) -> Goal:
    if isinstance(vary, Mapping):
        vary = [f"{path}={range_text(own)}" for path, own in vary.items()]
    return Goal(
        varied(list(names(vary or ())), span), minimize, maximize, neighbours, confidence_of(confidence)
    )


def _job(scenario: Source, optimize: bool | Vary, span: Range | None, options: SweepOptions) -> Job:
    aims = options.get("minimize"), options.get("maximize"), options.get("confidence")
    goal = _goal(None if optimize is True else optimize, span, 0, *aims) if optimize else None
    return Job(only_one(scenario), question_of(options, own_progress=True, known=SweepOptions), goal)


def _swept(job: Job, points: list[Point], options: SweepOptions) -> Sweep:
    swept = in_words(job.empty_sweep(points))
    with closing(job.rows(points)) as rows:
        for row in rows:
            in_words(row.result)
            swept.rows.append(row)
            if on_row := options.get("on_row"):
                on_row(swept, row)
            if progress := options.get("progress"):
                progress(len(swept.rows), len(points))
    return swept
