"""The time to a collapse in each segment of a timeline, as if that segment lasted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qplan.core.arrays import Floats
from qplan.simulation.collapse.estimate import CollapseTime, collapse_time
from qplan.simulation.collapse.healthy import Healthy, healthy_state
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.days.day import Day


def collapse_times(day: Day, limit: float) -> Iterator[tuple[list[int], CollapseTime]]:
    """For each planned capacity: the busiest segments that have it, and the time to a collapse in those.

    The run through the timeline shows what a segment does that is overloaded, or too short to settle in.
    """
    loads, capacities = _loads(day), _capacities(day)
    lengths, done = day.timeline.lengths, np.zeros(len(loads), dtype=bool)
    for segment in np.argsort(-loads.sum(axis=1), kind="stable").tolist():
        subject = None if done[segment] else Subject.of(day, segment)
        if subject is None or not subject.event_rate:
            continue
        has_its_capacity = (capacities == capacities[segment]).all(axis=1)
        is_as_busy = has_its_capacity & (loads >= 0.95 * loads[segment]).all(axis=1)
        length = np.inf if is_as_busy.all() else float(lengths[is_as_busy].sum())
        healthy = healthy_state(subject)
        if not isinstance(healthy, Healthy) or healthy.lasting > length:
            done |= has_its_capacity & (loads == loads[segment]).all(axis=1)
            continue
        time = collapse_time(healthy, limit)
        done |= has_its_capacity & (loads <= loads[segment]).all(axis=1)
        if time:
            yield np.flatnonzero(is_as_busy).tolist(), time


def _loads(day: Day) -> Floats:
    """Segments × flows: the work that arrives in a unit of time, to within a factor for each flow."""
    timeline = day.timeline
    columns: list[Floats] = [np.zeros(len(timeline.lengths))]
    for source in day.program.sources.values():
        profile = source.arrivals.service_profile
        work = profile.service_factor(timeline.middles) if profile else 1.0
        columns.append(timeline.arrival_rates(source.arrivals) * work)
    return np.column_stack(columns)


def _capacities(day: Day) -> Floats:
    """Segments × the counts that have a schedule."""
    timeline = day.timeline
    counts = [timeline.courses[path].planned for path in timeline.schedules]
    return np.column_stack([np.zeros(len(timeline.lengths)), *counts])
