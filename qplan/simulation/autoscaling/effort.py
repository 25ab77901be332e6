"""How long to simulate autoscalers. Their runs differ by when each happens to look, and by whole replicas."""

from __future__ import annotations

from qplan.simulation.statistics import Sample

# One spike's mean wait can take thousands of runs to pin down to 1%, which no decision needs.
USUAL_EFFORT = 2**24  # events

# One replica fewer at the wrong moment can make a run far worse than the rest. A few runs that all went well
# then have a narrow interval, and prove little. These are the runs that are wanted, and the most events.
_IF_CALM, _IF_SATURATED = (32, 2**24), (64, 2**26)


def events_to_trust(sample: Sample, events_in_a_run: float) -> float:
    runs, most = _IF_SATURATED if sample["saturated"].any() else _IF_CALM
    return min(runs * events_in_a_run, most)
