"""A count that follows a schedule, as a scenario spells it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.spec import Context, ListOf, Reader, Spec, in_field
from qplan.core.fields.types import NATURAL, WHOLE, Quantity, Text, TimesOrZero
from qplan.core.result import Unit
from qplan.io.tables.table import read_table
from qplan.models.fields.matrices import check_length
from qplan.models.fields.profiles import checked_steps

OR_UNLIMITED = Quantity(Unit.COUNT, low=1, whole=True, unlimited=True)


class Scheduled(int):
    """A count that follows a schedule.

    As an int it is the schedule's highest count, for code that needs a single number. If `times` is None,
    `values` has one entry for each interval.
    """

    values: Floats
    times: Floats | None

    @classmethod
    def of(cls, values: Floats, times: Floats | None = None) -> Scheduled:
        highest = cls(max(values.max(), 1))
        highest.values, highest.times = values, times
        return highest

    def written(self, values: list[int]) -> Any:
        """Another schedule for the same times, as a scenario spells it."""
        return values if self.times is None else {"times": self.times.tolist(), "values": values}


def count_at_first(count: int) -> int:
    return int(count.values[0]) if isinstance(count, Scheduled) else count


class _ByTimes(Spec):
    times: TimesOrZero
    values: Annotated[Floats, WHOLE.vector()]


class _InAFile(Spec):
    path: Text
    column: Text


def _read_schedule(data: object, context: Context) -> Scheduled:
    if not isinstance(data, Mapping):
        return Scheduled.of(WHOLE.vector().read(data, context))
    if "path" in map(str.lower, map(str, data)):
        spec = _InAFile.read(data, context)
        with in_field("path"):
            table = read_table(context.folder / spec.path)
            return Scheduled.of(np.array(table.numbers(spec.column, WHOLE, context), dtype=float))
    timed = _ByTimes.read(data, context)
    checked_steps(timed.times, None, context)
    check_length(timed.values, len(timed.times), "values", "time")
    return Scheduled.of(timed.values, timed.times)


def count_or_schedule(count: Quantity, unlimited: int | None = None) -> Reader:
    def read(data: object, context: Context) -> int | None:
        if isinstance(data, Mapping | list | tuple | np.ndarray):
            return _read_schedule(data, context)
        number: int | None = count.read(data, context)
        return unlimited if number is None else number

    def schema() -> dict[str, Any]:
        own = count.schema()
        return {"title": f"{own['title']}, or a schedule", "type": [*own["type"], "array", "object"]}

    return Reader(read, schema, lambda: [count, ListOf(WHOLE), _ByTimes, _InAFile])


ReplicasOrSchedule = Annotated[int, count_or_schedule(replace(NATURAL, may_be_zero=True))]
LimitOrSchedule = Annotated[int | None, count_or_schedule(OR_UNLIMITED)]
