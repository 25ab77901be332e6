"""What the model reports. Each group adds its own metrics, under its name."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Unit

FIT_METRICS = ("ks", "ks_p_value", "chi_square", "chi_square_p_value")

_long_run = partial(Metric, needs_stability=True)

_POOL = (
    _long_run("loss", Unit.SHARE, "Customers lost", "The share of all arrivals that get no server."),
    _long_run("throughput", Unit.RATE, "Throughput", "Customers served per unit of time."),
    Metric(
        "utilization",
        Unit.SHARE,
        "Utilization",
        "The used share of the shared limit or of the servers, whichever is less; 0 if neither is limited.",
    ),
    _long_run(
        "busy", Unit.COUNT, "Busy servers", "In all groups together, whatever their width.", is_law=True
    ),
    _long_run("idle_probability", Unit.SHARE, "Time idle", "The share of time with no server busy."),
    _long_run(
        "offered_traffic",
        Unit.NUMBER,
        "Offered traffic",
        "The arrival rate times the holding time when alone; with routing, that of the customers served.",
    ),
)

_FIT = (
    _long_run(
        "ks",
        Unit.NUMBER,
        "Kolmogorov-Smirnov distance",
        "With `observed`: the largest gap between the measured and the model's distribution of `busy`.",
    ),
    _long_run("ks_p_value", Unit.NUMBER, "Kolmogorov-Smirnov p-value", "Below 0.05, the model does not fit."),
    _long_run("chi_square", Unit.NUMBER, "Chi-square", "With `observed`: Pearson's statistic on `busy`."),
    _long_run("chi_square_p_value", Unit.NUMBER, "Chi-square p-value", "Below 0.05, the model does not fit."),
)


def _of_group(name: str) -> tuple[Metric, ...]:
    return (
        _long_run(
            f"{name}.loss",
            Unit.SHARE,
            f"{name}: turned away",
            "The share of those who try this group that find it full. Under `random-free`, all try it.",
        ),
        _long_run(
            f"{name}.time_congestion",
            Unit.SHARE,
            f"{name}: time full",
            "The share of time in which the group could take nobody.",
        ),
        _long_run(f"{name}.busy", Unit.COUNT, f"{name}: busy servers", "In this group.", is_law=True),
        _long_run(
            f"{name}.remaining_units",
            Unit.COUNT,
            f"{name}: units left",
            "Of a customer in service, the current unit included.",
            is_law=True,
        ),
    )


def catalog_of(names: Iterable[str], observed: bool, can_overload: bool) -> Catalog:
    per_group = (metric for name in names for metric in _of_group(name))
    metrics = (*_POOL, *per_group, *(_FIT if observed else ()))
    return Catalog(
        (replace(m, needs_stability=m.needs_stability and can_overload) for m in metrics),
        main="busy",
        leading=("*loss", "utilization", "*busy_mean", "*_p_value"),
    )
