"""What the slotted buffer reports."""

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

METRICS = Catalog(
    [
        Metric("utilization", Unit.SHARE, "Utilization", "Packets offered, over what the line can carry."),
        Metric("arrival_rate", Unit.RATE, "Packets offered", "The mean rate at which packets arrive."),
        Metric("line_capacity", Unit.RATE, "Line capacity", "The mean rate at which the line can send."),
        Metric(
            "buffer",
            Unit.COUNT,
            "Buffer content",
            "Packets present in a slot, the one being sent included.",
            needs_stability=True,
            is_law=True,
        ),
        Metric(
            "overflow",
            Unit.SHARE,
            "Overflow",
            "The share of slots in which the content is above `buffer`.",
            needs_stability=True,
        ),
        Metric(
            "empty_probability",
            Unit.SHARE,
            "Buffer empty",
            "The share of slots with no packet present.",
            needs_stability=True,
        ),
        Metric(
            "delay_mean",
            Unit.TIME,
            "Packet delay, mean",
            "From a packet's arrival to the end of the slot in which it is sent; at least one slot.",
            needs_stability=True,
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
