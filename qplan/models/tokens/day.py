"""Sessions over a stretch of time, for the simulator."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.over_time import TimeFacts
from qplan.models.tokens.replay import replayer
from qplan.models.tokens.simulation.layout import ARRIVING, TOKENS, tokens_layout
from qplan.models.tokens.simulation.simulator import session_memory
from qplan.models.tokens.simulation.solution import SimulatedTokens
from qplan.models.tokens.system import System
from qplan.processes.timeline import Timeline
from qplan.simulation.days.setup import DaySetup, Inflow, Staffing
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_simulator import SERVERS


def day_setup(system: System, timeline: Timeline, facts: TimeFacts, overtime: bool) -> DaySetup:
    """Sessions and requests both count among those in the system."""
    if system.arrivals.logged:
        replay = replayer(system)
        assert isinstance(replay.source, TaskSource)
        layout, source, reader = replay.layout, replay.source, replay.reader
    else:
        layout, source = tokens_layout(system, False, None), TaskSource(system.arrivals, counts_gaps=True)
        reader = partial(_InADay, system, source, False, _always_copes)
    layout.stations[:] = [replace(rules, counts_in_system=True) for rules in layout.stations]
    return DaySetup(
        timeline,
        facts,
        layout,
        reader,
        {ARRIVING: Inflow(source, timeline.course(("arrivals",), 1), system.requests_per_session)},
        {
            SERVERS: Staffing.of_servers(timeline, overtime),
            TOKENS: Staffing(timeline.courses.get(("tokens",))),
        },
        session_memory(system, staggered=False),
        system.is_open or system.line_can_grow,
        patience=sum(law.mean for law in (system.station.patience, system.line_patience) if law),
    )


def _always_copes(_tokens: int) -> bool:
    """A stretch of time ends, so the line for tokens cannot grow without end."""
    return True


class _InADay(SimulatedTokens):
    def is_cheap(self, metric: Metric) -> bool:
        """Leaves out the statistics of the gaps between arrivals, which mean little if the load varies."""
        return metric.name not in ("arrival_scv", "arrival_correlation")
