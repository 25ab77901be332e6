"""A `queue` over a stretch of time, for the simulator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.metrics.over_time import TimeFacts
from qplan.models.queue.replay import replayer
from qplan.models.queue.simulation import SimulatedQueue, queue_layout
from qplan.models.queue.system import System
from qplan.processes.timeline import Timeline
from qplan.simulation.days.setup import DaySetup, Inflow, Staffing
from qplan.simulation.memory import biased_mean
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_simulator import SERVERS


def day_setup(system: System, timeline: Timeline, facts: TimeFacts, overtime: bool) -> DaySetup:
    if log := system.arrivals.logged:
        replay = replayer(system, log.recording)
        assert isinstance(replay.source, TaskSource)
        layout, source = replay.layout, replay.source
    else:
        source = TaskSource(system.arrivals)
        layout = queue_layout(system, source, overloaded=False)
    layout.stations[SERVERS] = replace(layout.stations[SERVERS], counts_in_system=system.retry is None)
    return DaySetup(
        timeline,
        facts,
        layout,
        partial(SimulatedQueue, system, source, False),
        {0: Inflow(source, timeline.course(("arrivals",), 1))},
        {SERVERS: Staffing.of_servers(timeline, overtime)},
        biased_mean(system.station.service) + (system.retry.usual_backoff if system.retry else 0.0),
        system.can_overload,
        patience=(system.station.patience.mean if system.station.patience else 0.0)
        + (system.retry.usual_backoff if system.retry else 0.0),
    )
