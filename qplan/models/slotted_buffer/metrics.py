"""What the slotted buffer reports."""

from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

_long_run = partial(Metric, needs_stability=True)

METRICS = Catalog(
    [
        Metric("utilization", Unit.SHARE, "Utilization", "Packets offered, over what the line can carry."),
        Metric("arrival_rate", Unit.RATE, "Packets offered", "The mean rate at which packets arrive."),
        Metric("line_capacity", Unit.RATE, "Line capacity", "The mean rate at which the line can send."),
        _long_run(
            "buffer",
            Unit.COUNT,
            "Buffer content",
            "Packets present in a slot, the one being sent included.",
            is_law=True,
        ),
        _long_run(
            "overflow", Unit.SHARE, "Overflow", "The share of slots in which the content is above `buffer`."
        ),
        _long_run(
            "empty_probability", Unit.SHARE, "Buffer empty", "The share of slots with no packet present."
        ),
        _long_run(
            "delay_mean",
            Unit.TIME,
            "Packet delay, mean",
            "From a packet's arrival to the end of the slot in which it is sent; at least one slot.",
        ),
        Metric(
            "pending_mean",
            Unit.COUNT,
            "Packets still to come, mean",
            "Packets that the sessions now active will send in later slots.",
        ),
    ],
    main="buffer",
    leading=("utilization", "buffer_mean", "buffer_p99", "overflow", "delay_mean"),
)
