"""The time to a collapse in each segment of a timeline, as if that segment lasted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qplan.core.arrays import Floats
from qplan.simulation.collapse.estimate import CollapseTime, collapse_time
from qplan.simulation.collapse.healthy import Healthy, healthy_state
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.days.setup import DaySetup


def collapse_times(setup: DaySetup, limit: float) -> Iterator[tuple[list[int], CollapseTime]]:
    """For each planned capacity: the busiest segments that have it, and the time to a collapse in those.

    The run through the timeline shows what a segment does that is overloaded, or too short to settle in.
    """
    loads, capacities = _loads(setup), _capacities(setup)
    lengths, done = setup.timeline.lengths, np.zeros(len(loads), dtype=bool)
    for segment in np.argsort(-loads.sum(axis=1), kind="stable").tolist():
        subject = None if done[segment] else Subject.of(setup, segment)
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


def _loads(setup: DaySetup) -> Floats:
    """Segments × flows: the work that arrives in a unit of time, to within a factor for each flow."""
    timeline = setup.timeline
    columns: list[Floats] = [np.zeros(len(timeline.lengths))]
    for inflow in setup.inflows.values():
        profile = inflow.source.arrivals.service_profile
        work = profile.service_factor(timeline.middles) if profile else 1.0
        columns.append(timeline.arrival_rates(inflow.source.arrivals) * work)
    return np.column_stack(columns)


def _capacities(setup: DaySetup) -> Floats:
    """Segments × the counts that have a schedule."""
    timeline = setup.timeline
    counts = [timeline.courses[path].planned for path in timeline.schedules]
    return np.column_stack([np.zeros(len(timeline.lengths)), *counts])
