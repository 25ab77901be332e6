"""Optimize, headroom, schedule, sweep and check. Each takes the keyword arguments of `solve` as well."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from qplan.api.options import Options, Source, confidence_of, names, only_one, question_of, read_all
from qplan.planning import optimize as optimizer
from qplan.planning.axis import Range
from qplan.planning.check import DEFAULT_TOLERANCE, Check, CheckReport
from qplan.planning.choice import MAX_LISTED, NEIGHBOURS
from qplan.planning.goal import Goal, Varied, varied
from qplan.planning.plan import Plan
from qplan.planning.rows import table_points
from qplan.planning.scheduling.outcome import Schedule
from qplan.planning.space import range_text
from qplan.planning.sweep import Job, Point, Sweep, grid
from qplan.render.words import in_words

FilePath = str | os.PathLike[str]


def optimize(
    scenario: Source,
    *,
    vary: str | Iterable[str] | Mapping[str, Range] | None = None,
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
    plan then has the mix with the least `cost`, unless `minimize` or `maximize` names another aim.
    Where the arrivals are a log, `confidence` is the share of logs like it in which the choice must be
    enough.
    """
    goal = Goal(
        _varied(vary, range),
        minimize,
        maximize,
        MAX_LISTED if every_value else NEIGHBOURS,
        confidence_of(confidence),
    )
    return in_words(
        optimizer.optimize(
            only_one(scenario), goal, question_of(options, own_progress=True), options.get("progress")
        )
    )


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

    ((path, span),) = _varied(vary, range)
    question = question_of(options, own_progress=True)
    return in_words(best_schedule(only_one(scenario), path, span, question, options.get("progress")))


def sweep(
    scenario: Source,
    vary: Mapping[str, str | Iterable[Any]],
    *,
    optimize: bool | str = False,
    range: Range | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """The scenario at every combination of values, such as `{"tokens": "1..12", "servers": [1, 2]}`.

    `optimize` finds the optimum at each: True for the model's own setting, or the path of another.
    """
    job = Job(only_one(scenario), question_of(options, own_progress=True), _goal(optimize, range))
    return _finished(job, grid(job.scenario, vary), options)


def solve_rows(
    scenario: Source,
    table: FilePath,
    *,
    keep: Iterable[str] = (),
    optimize: bool | str = False,
    range: Range | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """The scenario for each row of a CSV file, whose columns name settings or are passed on by `keep`."""
    job = Job(only_one(scenario), question_of(options, own_progress=True), _goal(optimize, range))
    return _finished(job, table_points(job.scenario, Path(table), names(keep)), options)


def check(
    paths: FilePath | Iterable[FilePath],
    *,
    baseline: FilePath | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    update: bool = False,
    worse_only: bool = False,
    **options: Unpack[Options],
) -> CheckReport:
    """Every scenario in these files and folders, against its targets and the baseline.

    It never simulates unless `method` or the file says so. `update` writes the baseline instead of comparing.
    With `worse_only`, drift counts only where a metric that a target names moved towards its limit.
    """
    question = replace(question_of(options, own_progress=True), fallback_method="exact")
    job = Check(
        read_all, question, None if baseline is None else Path(baseline), tolerance, update, worse_only
    )
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    report = job.run([Path(path) for path in given], options.get("progress"))
    for each in report.scenarios:
        in_words(each.result)
    return report


def _varied(vary: str | Iterable[str] | Mapping[str, Range] | None, span: Range | None) -> Varied:
    if isinstance(vary, Mapping):
        vary = [f"{path}={range_text(own)}" for path, own in vary.items()]
    return varied(list(names(vary or ())), span)


def _goal(optimize: bool | str, span: Range | None) -> Goal | None:
    return (
        Goal(_varied(optimize if isinstance(optimize, str) else None, span), neighbours=0)
        if optimize
        else None
    )


def _finished(job: Job, points: list[Point], options: Options) -> Sweep:
    done = job.empty_sweep(points)
    for row in job.fill(done, points, options.get("progress")):
        in_words(row.result)
    return done
