"""The metrics of the `queue` model."""

from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

_of_queue = partial(Metric, needs_stability=True)

OF_RETRIES = (
    _of_queue("failure", Unit.SHARE, "Never served", "With `retry`: the share of callers who stop trying."),
    _of_queue("attempts_mean", Unit.NUMBER, "Attempts", "With `retry`: for each caller."),
)
_WITHOUT_RETRIES = {
    metric.name: "it needs `retry`; without retries, requests fail by `loss` or `abandonment`"
    for metric in OF_RETRIES
}

METRICS = Catalog(
    [
        Metric(
            "utilization", Unit.SHARE, "Server load", "Work that reaches the servers over their capacity."
        ),
        Metric(
            "occupancy",
            Unit.SHARE,
            "Servers busy",
            "The share of the servers' time that is busy.",
            default=False,
        ),
        _of_queue("throughput", Unit.RATE, "Requests served", "Requests served per unit of time."),
        Metric("loss", Unit.SHARE, "Turned away", "The share of arrivals that find no place."),
        Metric("time_congestion", Unit.SHARE, "Time with no place", "The share of time with no place free."),
        Metric("abandonment", Unit.SHARE, "Give up", "The share of those let in who give up waiting."),
        _of_queue("wait_probability", Unit.SHARE, "Have to wait", "The share of those let in who must wait."),
        _of_queue(
            "service_level",
            Unit.SHARE,
            "Answered in time",
            "The share of those let in who reach a server within `answer_within`.",
        ),
        _of_queue(
            "wait", Unit.TIME, "Wait", "Of all who are let in, those who give up included.", is_law=True
        ),
        _of_queue("sojourn", Unit.TIME, "Response time", "Wait plus service, of the served.", is_law=True),
        _of_queue("requests", Unit.COUNT, "Requests present", "Requests waiting or in service.", is_law=True),
        _of_queue("idle_probability", Unit.SHARE, "No request present", "The share of time with no request."),
        Metric("staff", Unit.COUNT, "Staff to schedule", "Servers over (1 - `shrinkage`), rounded up."),
    ],
    main="wait",
    absent=_WITHOUT_RETRIES,
    leading=(
        "utilization",
        "loss",
        "abandonment",
        "service_level",
        "wait_mean",
        "*_p99",
        "sojourn_mean",
        "staff",
    ),
)

# Where every request is in service at once, its delay shows in the response time alone.
WITHOUT_WAITS = Catalog(
    METRICS.declared.values(), main="sojourn", absent=_WITHOUT_RETRIES, leading=METRICS.leading
)
