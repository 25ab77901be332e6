"""A short sample that stands for a longer, quiet stretch of time.

The sample is run from the start of the stretch, and is tallied with a weight: its pace. The clock then jumps
to the end of the stretch, and all that is under way goes on from there.
"""

import math

from qplan.core.arrays import Floats
from qplan.core.compiled import compiled, inlined
from qplan.engine.calendar import shift_events
from qplan.engine.state import State

PACES = (4, 12, 36)  # the time that a sample may stand for, over its own length


@compiled
def begin(state: State, pace_number: int) -> None:
    state.interval += (1 + pace_number) * state.own_intervals
    for index in range(state.stations.shape[0]):
        state.stations[index].visits_before_sample = state.stations[index].visits
    for index in range(state.replicas.shape[0]):
        state.replicas[index].cpu_before_sample = state.replicas[index].cpu_time


@compiled
def finish(state: State, end: float, length: float, pace: float, visit_rates: Floats, cores: Floats) -> None:
    """`visit_rates` and `cores` have what each station gets and uses on average, in a stretch of `length`."""
    state.interval %= state.own_intervals
    for index in range(state.stations.shape[0]):
        station = state.stations[index]
        seen = station.visits - station.visits_before_sample
        station.visits += _whole(seen, visit_rates[index] * length, pace) - seen
        for row in range(station.first, station.first + station.copies):
            replica = state.replicas[row]
            if replica.is_open and station.meters_cpu:
                seen = replica.cpu_time - replica.cpu_before_sample
                replica.cpu_time += _whole(seen, cores[index] * length / station.open_copies, pace) - seen
    _jump(state, end - state.now)
    state.now = state.tallied_at = state.in_system_since = end


@inlined
def _whole(seen: float, expected: float, pace: float) -> float:
    """What a counter gains in the whole stretch, from what it was `seen` to gain in the sample.

    The spread of a sum grows with the root of the time. Simply multiplying by the pace would show an
    autoscaler far too much noise, and it would keep too many replicas.
    """
    return expected + (seen - expected / pace) * math.sqrt(pace)


@inlined
def _jump(state: State, span: float) -> None:
    shift_events(state, span)
    for index in range(state.tasks.shape[0]):
        task = state.tasks[index]
        task.began, task.born, task.entered = task.began + span, task.born + span, task.entered + span
        task.asked, task.queued = task.asked + span, task.queued + span
        task.wakes, task.fell_asleep = task.wakes + span, task.fell_asleep + span
    for index in range(state.stations.shape[0]):
        state.stations[index].since += span
    for index in range(state.replicas.shape[0]):
        state.replicas[index].read_at += span
        state.replicas[index].period_end += span
