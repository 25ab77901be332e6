"""The fit of traces as blocks and as rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.inference.trace_fitting.outcome import Beside, Figures, ServiceFit, TraceFit
from qplan.render.blocks import Block, Grid, Heading, Paragraph, Tone
from qplan.render.log_reading import reading_note
from qplan.render.records import Record

_TIMES = {"sojourn_mean": "Mean", "sojourn_p50": "p50", "sojourn_p99": "p99"}
_ALL = "(all)"


def trace_fit_blocks(fit: TraceFit) -> list[Block]:
    flows = [(each.name, each.figures) for each in fit.flows]
    loads = [
        (f"{each.scale:g}" + ("" if each.gave_the_laws else ", held out"), each.figures) for each in fit.loads
    ]
    return [
        Heading(f"{fit.name} ({fit.model})"),
        Paragraph([*fit.summary, *fit.log.concluded], "bad" if fit.exit_status else ""),
        _grid(
            "Flow",
            [*flows, (_ALL, fit.figures)] if len(flows) > 1 else flows,
            {"throughput": "Rate", **_TIMES},
        ),
        *([_grid("Scale", loads, _TIMES)] if len(loads) > 1 else []),
        _services(fit.services),
        Paragraph(["Each figure is that of the traces, with the scenario's error beside it."], "faint"),
        _capacities(fit.services),
        reading_note(fit.log.to_dict()),
    ]


def _cells(figure: Beside | None, metric: str) -> list[str]:
    if figure is None:
        return ["", ""]
    traced = show(figure.traced, Unit.RATE if metric == "throughput" else Unit.TIME, digits=3)
    return [traced, "" if figure.error is None else f"{figure.error:+z.0%}"]


def _grid(title: str, parts: Sequence[tuple[str, Figures]], headings: dict[str, str]) -> Grid:
    rows = [
        [name, *(cell for metric in headings for cell in _cells(own.get(metric), metric))]
        for name, own in parts
    ]
    tones: list[Tone] = ["doubt" if any(each.is_off for each in own.values()) else "" for _, own in parts]
    columns = [title, *(text for heading in headings.values() for text in (heading, ""))]
    return Grid(columns, rows, "l" + "rr" * len(headings), tones)


def _services(services: list[ServiceFit]) -> Grid:
    grid = _grid(
        "Service",
        [(each.name, each.figures) for each in services],
        {"throughput": "Visits", "sojourn_mean": "Visit"},
    )
    rows = [
        [*row, show(each.wait, Unit.TIME, digits=2) if each.wait else "", ", ".join(each.calls)]
        for row, each in zip(grid.rows, services, strict=True)
    ]
    return Grid([*grid.columns, "Waiting", "Calls"], rows, f"{grid.align}rl", grid.tones)


def _capacities(services: list[ServiceFit]) -> Grid:
    rows = [[each.name, str(each.replicas), _workers(each), _cores(each)] for each in services]
    tones: list[Tone] = ["doubt" if each.unknown else "" for each in services]
    return Grid(["Capacity", "Replicas", "Workers in each", "Cores in each"], rows, "lrll", tones)


def _workers(service: ServiceFit) -> str:
    if service.workers:
        return f"{service.workers}, as {'given' if service.workers_from == 'options' else 'the traces show'}"
    return "unknown" if "workers" in service.unknown else "no limit"


def _cores(service: ServiceFit) -> str:
    if service.cores and service.cpu:
        use = f"{counted(service.cores, 'core')}, {show(service.cpu, Unit.SHARE, digits=2)} busy"
        return f"perhaps {use}" if "cpu" in service.unknown else use
    if "cores" in service.unknown:
        return "unknown"
    return f"a limit of {service.cpu_limit:g}" if service.cpu_limit else "none shared"


def trace_fit_records(fit: TraceFit) -> Iterable[Record]:
    """One row for each figure."""

    def records(part: str, name: object, figures: Figures) -> Iterator[Record]:
        return (
            {"part": part, "name": name, "metric": metric, **asdict(each)} for metric, each in figures.items()
        )

    for load in fit.loads:
        yield from records("load", load.scale, load.figures)
    for flow in fit.flows:
        yield from records("flow", flow.name, flow.figures)
    for service in fit.services:
        yield from records("service", service.name, service.figures)
