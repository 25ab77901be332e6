"""Many variants of one scenario: the points of a grid, or the rows of a table."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qplan.core.errors import InputError, QplanError
from qplan.core.findings import Finding
from qplan.core.findings.answers import SeparateSteadyStates
from qplan.core.parallel import Workers
from qplan.core.result import JSON_SCHEMA_VERSION, Label, Notice, Result, Unit, json_ready
from qplan.planning.axes import lever_of
from qplan.planning.goal import Goal
from qplan.planning.optimize import optimize
from qplan.planning.ranges import MAX_POINTS, Value, one_value, parse_values, too_many
from qplan.scenario.cost import COST
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of

_WORTH_WORKERS = 3.0  # seconds of work left, below which starting processes gains nothing


@dataclass(frozen=True)
class Point:
    settings: dict[str, Value]
    kept: dict[str, str] = field(default_factory=dict)
    origin: str = ""  # the file and line that it came from

    @property
    def written(self) -> dict[str, Any]:
        return {path: value.given for path, value in self.settings.items()}


@dataclass(frozen=True)
class Row:
    """One variant, answered. A row that failed has the reason among its result's warnings."""

    point: dict[str, Any]
    result: Result
    kept: dict[str, str]
    written: dict[str, Any] = field(repr=False)  # the point as it was given
    exit_status: int

    def to_dict(self) -> dict[str, Any]:
        kept = {"kept": self.kept} if self.kept else {}
        return {"point": json_ready(self.point), **kept, **self.result.to_dict()}


@dataclass
class Sweep:
    name: str
    model: str
    time_unit: str
    rows: list[Row]
    warnings: list[Notice]
    findings: list[Finding] = field(repr=False)  # all are caveats
    from_table: bool = field(repr=False)
    is_simulated: bool = field(repr=False)  # at every point
    settings: dict[str, Label] = field(repr=False)  # those that vary
    optimized: list[Label] = field(repr=False)
    labels: dict[str, Label] = field(repr=False)  # of every metric that a row may have
    shown: list[str] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        own = {
            key: json_ready(getattr(self, key)) for key in ("name", "model", "time_unit", "rows", "warnings")
        }
        return {"schema": JSON_SCHEMA_VERSION, **own}


def grid(scenario: Scenario, vary: Mapping[str, str | Iterable[Any]]) -> list[Point]:
    """The last setting changes fastest."""
    if not vary:
        raise InputError("a sweep needs a setting to vary", "give --vary PATH=VALUES, such as tokens=1..12")
    if len({scenario.settings.place(path) for path in vary}) < len(vary):
        raise InputError("one setting is varied twice", "join its values with commas")
    unit, axes = scenario.time_unit, []
    for path, values in vary.items():
        quantity = scenario.settings[path].quantity
        if isinstance(values, str):
            axes.append(parse_values(values, quantity, unit))
        else:
            axes.append(
                [one_value(value, quantity, unit) for value in itertools.islice(values, MAX_POINTS + 1)]
            )
    if (size := math.prod(map(len, axes))) > MAX_POINTS:
        raise too_many(size)
    if size == 0:
        raise InputError("a setting has no values to take")
    return [Point(dict(zip(vary, values, strict=True))) for values in itertools.product(*axes)]


@dataclass(frozen=True)
class Job:
    """What to do at each point. It is sent to the workers."""

    scenario: Scenario
    question: Question
    goal: Goal | None

    def variant(self, point: Point) -> Scenario:
        return self.scenario.with_settings(point.written)

    def __call__(self, point: Point) -> Row:
        plain = {path: value.plain for path, value in point.settings.items()}
        try:
            scenario = self.variant(point)
            result = (
                optimize(scenario, self.goal, self.question)
                if self.goal
                else evaluate(scenario, self.question)
            )
            status = result.exit_status
        except QplanError as error:
            reason = replace(error.faults[0], file=point.origin, line=None).headline
            result = Result.failed(self.scenario.name, self.scenario.model, [reason], self.scenario.time_unit)
            status = error.exit_status
        return Row(plain, result, point.kept, point.written, status)

    def empty_sweep(self, points: Sequence[Point]) -> Sweep:
        """The sweep before any row. Raises InputError if no point is a valid scenario."""
        first = self._first_valid(points)
        axes = self.goal.axes(first) if self.goal else []
        (as_written, *_) = variants_of(first.with_settings({axis.path: axis.start for axis in axes}))
        model, targets, notices, catalog, *_ = as_written.scenario.checked
        named = [*map(catalog.find, self.question.metrics), *(target.metric for target in targets)]
        paths = [*(axis.path for axis in axes), *points[0].settings, model.decision or model.growth]
        levers = (lever_of(first, model, path) for path in paths)
        names = next((lever.shown for lever in levers if lever and lever.shown), ())
        if names and COST in catalog.declared:
            names = (*names, COST)
        usual = [*map(catalog.find, names)] or catalog.defaults()[:4]
        shown = named if self.question.metrics else [*usual, *named]
        quantities = {path: first.settings[path].quantity for path in points[0].settings}
        return Sweep(
            name=self.scenario.name,
            model=self.scenario.model,
            time_unit=model.result_time_unit,
            rows=[],
            warnings=[*notices, *self._unit_doubts(points)],
            findings=[SeparateSteadyStates()] if points[0].origin else [],
            from_table=bool(points[0].origin),
            is_simulated=(self.question.method or self.scenario.setting("method")) == "simulate",
            settings={
                path: Label(path, kind.unit if kind else Unit.NUMBER) for path, kind in quantities.items()
            },
            optimized=[Label(axis.path, axis.quantity.unit) for axis in axes],
            labels={metric.name: metric.labelled() for metric in (*catalog.defaults(), *named, *usual)},
            shown=list(dict.fromkeys(metric.name for metric in shown)),
        )

    def _unit_doubts(self, points: Sequence[Point]) -> Iterator[Notice]:
        for path in points[0].settings:
            values = (point.settings[path] for point in points)
            yield from self.scenario.unit_doubts(path, [each.plain for each in values if each.names_no_unit])

    def _first_valid(self, points: Sequence[Point]) -> Scenario:
        errors = []
        for point in points[:: max(1, len(points) // 200)]:
            scenario = self.variant(point)
            try:
                if self.goal:
                    self.goal.axes(scenario)  # the setting to optimize may be missing from the scenario
                else:
                    _ = scenario.checked
                return scenario
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def rows(self, points: Sequence[Point]) -> Generator[Row]:
        """In the order of the points, each as soon as it is there."""
        workers, done, seconds_each = self.question.sampling.workers, 0, math.inf
        # The first points run here and are timed; the very first also pays for imports.
        while done < len(points) and workers.scheduler is None:
            if done >= 2 and workers.count > 1 and seconds_each * (len(points) - done - 1) > _WORTH_WORKERS:
                break
            started = time.perf_counter()
            row = self(points[done])
            seconds = time.perf_counter() - started
            seconds_each, done = seconds if done < 2 else (seconds_each + seconds) / 2, done + 1
            yield row
        if done < len(points):
            alone = replace(
                self.question, sampling=replace(self.question.sampling, workers=Workers(1), progress=None)
            )
            yield from workers.map(Job(replace(self.scenario), alone, self.goal), points[done:])
