"""What the model reports."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

_LEADING = ("loss", "throughput", "utilization", "sojourn_mean", "requests_mean", "usl_*", "peaked_factor")

INTENDED_METRICS = ("intended_traffic", "peakedness", "traffic_congestion")
USL_METRICS = ("usl_contention", "usl_coherency", "usl_peak")

_long_run = partial(Metric, needs_stability=True)

_METRICS = (
    _long_run("loss", Unit.SHARE, "Requests lost", "The share of arrivals that find no place."),
    _long_run("throughput", Unit.RATE, "Throughput", "Requests served per unit of time."),
    Metric(
        "utilization",
        Unit.SHARE,
        "Utilization",
        "The busy share of the servers; when overloaded, the arrival rate over the service rate.",
    ),
    _long_run("sojourn", Unit.TIME, "Time in system", "Wait plus service, of those admitted.", is_law=True),
    _long_run("wait", Unit.TIME, "Wait", "The time before service starts, of those admitted.", is_law=True),
    _long_run(
        "holding_mean", Unit.TIME, "Time in service, mean", "Of those admitted, with the slowdown included."
    ),
    _long_run("requests", Unit.COUNT, "Requests present", "In service or waiting.", is_law=True),
    _long_run("idle_probability", Unit.SHARE, "Time idle", "The share of time with nobody present."),
    Metric(
        "traffic_intensity",
        Unit.NUMBER,
        "Traffic intensity",
        "The arrival rate with nobody present, times the mean service time of a request that is alone: a.",
    ),
    Metric("peaked_factor", Unit.NUMBER, "Peaked factor", "p, as given or as found from `intended`."),
    Metric(
        "intended_traffic",
        Unit.NUMBER,
        "Intended traffic",
        "The mean number that would be busy with a server for every source: A_i.",
    ),
    Metric("peakedness", Unit.NUMBER, "Peakedness", "The variance of that number over its mean: z."),
    _long_run(
        "offered_traffic",
        Unit.NUMBER,
        "Offered traffic",
        "The arrival rate times the service time at the speed that an arrival would bring about: A.",
    ),
    _long_run("carried_traffic", Unit.NUMBER, "Carried traffic", "The mean number of busy servers: A_o."),
    _long_run("time_congestion", Unit.SHARE, "Time congestion", "The share of time with no place: B_t."),
    _long_run(
        "call_congestion", Unit.SHARE, "Call congestion", "The share of offered traffic not carried: B_c."
    ),
    _long_run(
        "traffic_congestion",
        Unit.SHARE,
        "Traffic congestion",
        "The share of intended traffic not carried: B_a. A waiting room can make it negative.",
    ),
    Metric(
        "usl_contention", Unit.NUMBER, "Contention", "σ of the Universal Scalability Law, as given or fitted."
    ),
    Metric("usl_coherency", Unit.NUMBER, "Coherency", "κ of that law."),
    Metric(
        "usl_peak",
        Unit.NUMBER,
        "Best concurrency",
        "The number in service at which that law's throughput is highest.",
    ),
)


def catalog_of(unusual: tuple[str, ...] = (), can_overload: bool = True) -> Catalog:
    """The metrics, of which those named are reported only on request."""
    metrics = (
        replace(m, default=m.name not in unusual, needs_stability=m.needs_stability and can_overload)
        for m in _METRICS
    )
    return Catalog(metrics, main="requests", leading=_LEADING)
