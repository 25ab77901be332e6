"""What the infinite-server model reports."""

from qplan.core.errors import InputError
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

METRICS = Catalog(
    [
        Metric(
            "busy",
            Unit.COUNT,
            "Busy servers",
            "Customers in service at the horizon. With `_max`, a statistic's highest value in the series.",
            is_law=True,
            has_peak=True,
        ),
        Metric(
            "peak_time", Unit.TIME, "Time of the peak", "The first time in the series with the highest mean."
        ),
        Metric(
            "served", Unit.COUNT, "Served", "Services that end after time 0, up to the horizon.", is_law=True
        ),
        Metric(
            "served_busy_covariance",
            Unit.NUMBER,
            "Covariance of served and busy",
            "At the horizon. It is zero for Poisson arrivals, and grows with bursts and batches.",
        ),
    ],
    main="busy",
    leading=("busy_mean", "busy_p99", "peak_time", "served_mean"),
)


def column_name(metric: Metric) -> str:
    """The column of the series that a statistic of `busy`, or its peak, is read from."""
    return metric.name.removesuffix("_max")


def joint_order(first: str, second: str) -> bool:
    """Whether `busy` comes first in a request for the joint law."""
    if first == second:
        raise InputError("a joint law needs two different counts", "write --joint served,busy")
    return first == "busy"
