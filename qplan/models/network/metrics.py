"""The metrics of the `network` model. Each flow, station and named step has its own, as `NAME.metric`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

_scalar = partial(Metric, needs_stability=True)
_law = partial(Metric, needs_stability=True, is_law=True)
_TAIL = ("p50", "p95", "p99")

OF_A_FLOW = (
    _law(
        "sojourn",
        Unit.TIME,
        "Response time",
        "From the first attempt to the answer, of the requests that succeed.",
        percentiles=_TAIL,
    ),
    _scalar("throughput", Unit.RATE, "Answered", "Requests that succeed, per unit of time."),
    _scalar("failure", Unit.SHARE, "Failed", "The share of requests that fail for good."),
    _scalar("attempts_mean", Unit.NUMBER, "Attempts", "For each request, under the flow's own `retry`."),
    _scalar("service_level", Unit.SHARE, "In time", "The share of all that succeed within `answer_within`."),
)
OF_A_STATION = (
    _scalar("occupancy", Unit.SHARE, "Servers busy", "The share of the servers' time that is busy."),
    _scalar("token_occupancy", Unit.SHARE, "Tokens held", "The share of the tokens' time that is held."),
    _scalar("cpu", Unit.CORES, "CPU use", "The mean number of cores that one replica uses."),
    _scalar(
        "throttled", Unit.SHARE, "Throttled", "The share of all periods in which it spends its `cpu_limit`."
    ),
    _law("wait", Unit.TIME, "Wait", "Of one visit in the station's own lines, those who give up included."),
    _law("sojourn", Unit.TIME, "Visit", "Of one visit, with its waits and its calls to other stations."),
    _law("requests", Unit.COUNT, "Present", "Visits inside or in line, over all replicas."),
    _scalar("throughput", Unit.RATE, "Visits", "That are served to their end, per unit of time."),
    _scalar("loss", Unit.SHARE, "Refused", "The share of visits that find no place, or meet a `limit`."),
    _scalar("abandonment", Unit.SHARE, "Gave up", "The share of those let in that leave the line unserved."),
    _scalar(
        "wasted", Unit.SHARE, "Wasted", "The share of its work whose caller had gone before it was done."
    ),
)
_OF_REPLICAS = (
    _scalar(
        "replicas_mean",
        Unit.COUNT,
        "Replicas paid for",
        "On average: each from being asked for until it is gone.",
    ),
    _scalar("replicas_ready", Unit.COUNT, "Replicas ready", "On average: those that take visits."),
)
_OF_REPLICAS_IN_A_SPAN = (
    _scalar(
        "replica_hours",
        Unit.NUMBER,
        "Replica hours",
        "With a horizon or a log: all that is paid for.",
        by_interval=False,
    ),
    _scalar(
        "replicas_peak",
        Unit.COUNT,
        "Replicas at the peak",
        "With a horizon or a log: the highest count, on average over runs.",
        by_interval=False,
    ),
)
OF_A_STEP = (
    _law(
        "sojourn",
        Unit.TIME,
        "Length",
        "Of each time that the step succeeds, retries included.",
        percentiles=_TAIL,
    ),
    _law("elapsed", Unit.TIME, "Elapsed", "From the request's first arrival to that end.", percentiles=_TAIL),
)
_UTILIZATION = Metric(
    "utilization",
    Unit.SHARE,
    "Highest load",
    "The highest occupancy of any servers, tokens or CPU limit. In an overload, the work offered over the"
    " capacity.",
)


def network_catalog(
    flows: Iterable[str], stations: Sequence[str], steps: Iterable[str], has_span: bool = True
) -> Catalog:
    of_a_station = (*OF_A_STATION, *_OF_REPLICAS, *(_OF_REPLICAS_IN_A_SPAN if has_span else ()))
    owners = ((flows, OF_A_FLOW), (stations, of_a_station), (steps, OF_A_STEP))
    own = [
        replace(metric, name=f"{name}.{metric.name}", label=f"{name} {metric.label.lower()}")
        for names, metrics in owners
        for name in names
        for metric in metrics
    ]
    hint = "it takes a forecast, a `horizon` or a log; the long run has `replicas_mean`"
    absent = {f"{name}.{metric.name}".lower(): hint for name in stations for metric in _OF_REPLICAS_IN_A_SPAN}
    return Catalog([_UTILIZATION, *OF_A_FLOW, *own], main="sojourn", absent=absent)


METRICS = network_catalog(["FLOW"], ["STATION"], ["STEP"])
