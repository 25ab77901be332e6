"""The steady rates of an autoscaled day, from which a run can tell its quiet stretches."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Floats
from qplan.processes.arrivals import MarkovStream, RenewalStream, Stream
from qplan.processes.profiles import Sinusoid
from qplan.simulation.autoscaling.quiet import Cells
from qplan.simulation.days.stages import DayStages
from qplan.simulation.memory import batch_clump, biased_mean
from qplan.simulation.program import Program

_SLOW_WAVE = 1000  # sync periods. A sinusoid that is so long is as good as steady in each.


def cells_of(program: Program, stages: DayStages, waves: list[Sinusoid]) -> Cells | None:
    """For a staged program, whose load follows these `waves`. None if it must be run in full."""
    usage, streams = program.usage, program.arrivals.streams
    if usage is None or not streams or not all(map(_can_start_anew, streams)):
        return None
    sync = min(each.settings.sync for each in program.autoscaled)
    if any(wave.period < _SLOW_WAVE * sync for wave in waves):
        return None
    cuts = stages.edges[stages.edges <= stages.closing]
    cuts = np.union1d(cuts, np.arange(0, stages.closing, sync)) if waves else cuts
    middles = (cuts[:-1] + cuts[1:]) / 2
    stage = np.searchsorted(stages.edges, middles) - 1
    true_times = stages.column("true_start")[stage] + (middles - stages.edges[stage]) * stages.paces[stage]

    rates, events, work_factors = np.zeros((3, len(middles), len(usage.visits)))
    for flow, source in program.sources.items():
        rates[:, flow] = sum(_rates_of(stream, middles) for stream in source.arrivals.streams)
        events[:, flow] = rates[:, flow] * source.events
        profile = program.work_profiles.get(flow)
        work_factors[:, flow] = profile.service_factor(true_times) if profile else 1.0
    gaps = [biased_mean(each.gap) / each.speed for each in streams if isinstance(each, RenewalStream)]
    return Cells(
        cuts.tolist(),
        events.sum(axis=1),
        rates @ usage.visits,
        (rates * work_factors) @ usage.holding,
        usage,
        program.memory * max(work_factors.max(), 1.0) + max(gaps, default=0.0),
        batch_clump(program.arrivals),
        sync,
    )


def _can_start_anew(stream: Stream) -> bool:
    """After each sample the arrivals start afresh, which must leave them in their steady state."""
    if isinstance(stream, MarkovStream):
        return bool(np.allclose(stream.initial, stream.bmap.stationary))
    return isinstance(stream, RenewalStream)


def _rates_of(stream: Stream, times: Floats) -> Floats:
    assert stream.profile
    return stream.base_rate * stream.profile.factor(times)
