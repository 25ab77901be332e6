"""An inspected log as blocks and as rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qplan.core.errors import shorten
from qplan.core.fields.display import counted, show, show_number
from qplan.core.result import Unit
from qplan.render.blocks import Block, Grid, Heading, Paragraph
from qplan.render.log_reading import reading_note
from qplan.render.records import Record

if TYPE_CHECKING:
    from qplan.inference.inspection.survey import Inspection, ServiceSummary, Spread

_MOST_ROWS = 12
_BAR = 30


def _time(value: float | None) -> str:
    return show(value, Unit.TIME, digits=3)


def _rate(value: float) -> str:
    return show(value, Unit.RATE, digits=3)


def inspection_blocks(found: Inspection) -> list[Block]:
    clients = "" if found.clients is None else f" from {counted(found.clients, 'client')}"
    lead = [
        f"{counted(found.requests, 'request')}{clients} in {_time(found.span)}: {_rate(found.rate)}.",
        f"From {found.start} to {found.end}.",
    ]
    if found.utilization is not None:
        load = show(found.utilization, Unit.SHARE, digits=3)
        lead.append(f"That is a mean load of {load} on {counted(found.servers, 'server')}.")
    return [
        Heading(found.log.file),
        Paragraph([*lead, *found.log.concluded, *found.summary]),
        *_flows_and_services(found),
        _over_time(found),
        *_bursts(found),
        _spreads(
            {
                "Gap between requests": found.gap,
                "Response time" if found.services else "Service time": found.service,
            }
        ),
        *_sessions(found),
        reading_note(found.log.to_dict()),
    ]


def _flows_and_services(found: Inspection) -> list[Block]:
    if not (found.flows and found.services):
        return []
    flows = [
        [
            each.name,
            _rate(each.rate),
            *map(_time, (each.mean, each.p50, each.p99)),
            shorten(each.operation or "rare ones"),
        ]
        for each in found.flows
    ]
    services = [
        [
            each.name,
            _rate(each.rate),
            _time(each.visit),
            _time(each.own),
            _time(each.transit) if each.transit else "",
            _at_once(each),
        ]
        for each in found.services
    ]
    notes = [
        "Own: a visit without its calls.",
        "Transit: the way there and back, with any wait for a worker.",
        "Peak: the most visits at once, and the workers if the traces show them.",
    ]
    return [
        Grid(["Flow", "Rate", "Mean", "p50", "p99", "Operation"], flows, "lrrrrl"),
        Grid(["Service", "Visits", "Visit", "Own", "Transit", "Peak"], services, "lrrrrr"),
        Paragraph(notes, "faint"),
        _where_the_time_goes(found.services),
    ]


def _where_the_time_goes(services: list[ServiceSummary]) -> Grid:
    parts = {f"at {each.name}": each.own_share for each in services}
    parts |= {f"transit to {each.name}": each.transit_share for each in services}
    largest = sorted(parts, key=lambda name: -parts[name])[:_MOST_ROWS]
    shares = {name: parts[name] for name in largest if parts[name] >= 0.01}
    shares["the rest"] = 1 - sum(shares.values())
    rows = [
        [name, f"{share:.0%}", "#" * round(_BAR * share)] for name, share in shares.items() if share >= 0.005
    ]
    return Grid(["Where the time goes", "", ""], rows, "lrl")


def _at_once(service: ServiceSummary) -> str:
    """The most visits at one replica, and its workers."""
    if service.most_at_once is None:
        return ""
    return f"{service.most_at_once} on {service.workers}" if service.workers else str(service.most_at_once)


def _over_time(found: Inspection) -> Grid:
    windows = found.windows
    merged = 1 if windows.on_the_clock else -(-len(windows.rate) // _MOST_ROWS)
    starts = range(0, len(windows.rate), merged)
    rates = [float(np.mean(windows.rate[start : start + merged])) for start in starts]
    rows = []
    for start, rate in zip(starts, rates, strict=True):
        row = [windows.start[start], _rate(rate)]
        if windows.utilization:
            load = float(np.mean(windows.utilization[start : start + merged]))
            row.append(show(load, Unit.SHARE, digits=3))
        rows.append([*row, "#" * round(_BAR * rate / (max(rates) or 1))])
    columns = ["From", "Rate", "Load", ""] if windows.utilization else ["From", "Rate", ""]
    return Grid(columns, rows, "r" * (len(columns) - 1) + "l")


def _bursts(found: Inspection) -> list[Block]:
    rows = [
        [
            _time(scale.window),
            _rate(scale.busiest_rate),
            f"{show_number(scale.busiest_rate / found.rate, 2)}x",
            scale.busiest_from,
            show(scale.dispersion, Unit.NUMBER, digits=3),
        ]
        for scale in found.time_scales
    ]
    note = "Burstiness: the variance of a window's count over its mean; 1 for Poisson."
    grid = Grid(["Window", "Busiest", "Factor", "Starting at", "Burstiness"], rows, "rrrrr")
    return [grid, Paragraph([note], "faint")] if rows else []


def _spreads(spreads: dict[str, Spread | None]) -> Grid:
    rows = [
        [name, _time(s.mean), show_number(s.cv, 3), *map(_time, (s.p50, s.p90, s.p99, s.max))]
        for name, s in spreads.items()
        if s
    ]
    return Grid(["", "Mean", "CV", "p50", "p90", "p99", "Max"], rows, "lrrrrrr")


def _sessions(found: Inspection) -> list[Block]:
    shapes = found.sessions
    if not shapes:
        return []
    rows = [
        ["Sessions", *(f"{shape.sessions:,}" for shape in shapes)],
        ["Most open at once", *(f"{shape.most_open:,}" for shape in shapes)],
    ]
    for label, spreads, unit, statistics in (
        ("Requests in one", [shape.requests for shape in shapes], Unit.NUMBER, ("mean", "p99", "max")),
        ("Gap within one", [shape.gap for shape in shapes], Unit.TIME, ("mean", "p50", "p99")),
        ("Length", [shape.length for shape in shapes], Unit.TIME, ("mean",)),
    ):
        for statistic in statistics:
            values = (show(getattr(spread, statistic, None), unit, digits=3) for spread in spreads)
            rows.append([f"{label}, {statistic}", *values])
    columns = ["With a timeout of", *(_time(shape.timeout) for shape in shapes)]
    return [Grid(columns, rows, "l" + "r" * len(shapes))]


def inspection_records(found: Inspection) -> list[Record]:
    """One row for each window; or for each service, of traces."""
    if found.services:
        return [{**vars(each), "calls": " ".join(each.calls)} for each in found.services]
    columns = {name: values for name, values in vars(found.windows).items() if isinstance(values, list)}
    return [
        {
            "time": found.windows.offset + index * found.windows.length,
            **{name: values[index] for name, values in columns.items()},
        }
        for index in range(len(found.windows.rate))
    ]
