"""A fit as blocks and as rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.render.blocks import Block, Grid, Heading, Paragraph, Tone
from qplan.render.log_reading import reading_note
from qplan.render.records import Record

if TYPE_CHECKING:
    from qplan.inference.fitting.outcome import Fit, Pair
    from qplan.io.logs.log import LogReading


def fit_blocks(fit: Fit) -> list[Block]:

    how = "exact" if fit.half_width is None else f"simulated; its mean waits are good to {fit.half_width:.0%}"
    notes = [
        "A load with * comes from scaling every service time, in the log and the model alike."
        f" The model's figures are {how}.",
        about_service(fit.log),
    ]
    return [
        Heading(f"{fit.log.file} ({fit.model})"),
        Paragraph([*fit.summary, *fit.log.concluded]),
        _comparison(fit),
        Paragraph(notes, "faint"),
        _candidates(fit),
        reading_note(fit.log.to_dict()),
    ]


def about_service(log: LogReading) -> str:
    if servers := log.logged_servers:
        return f"Service is the logged durations, less the waiting for {counted(servers, 'server')}."
    return "The logged durations are taken as pure service, with no waiting in them."


def _cells(pair: Pair) -> list[str]:
    times = (show(value, Unit.TIME, digits=3) for value in (pair.replay, pair.model))
    return [*times, f"{pair.error:+z.0%}"]


def _comparison(fit: Fit) -> Grid:
    columns = [name for wait in ("Mean", "p99") for name in (f"{wait} wait: replay", "model", "error")]
    if fit.model == "tokens":
        columns = ["Tokens", *columns, "Served: error"]
    rows = []
    for row in fit.comparison:
        cells = [*_cells(row.wait_mean), *_cells(row.wait_p99)]
        if fit.model == "tokens":
            cells = [str(row.tokens), *cells, f"{row.throughput.error:+z.0%}"]
        mark = "" if row.service_factor == 1 else "*"
        rows.append([f"{row.utilization:.0%}{mark}", str(row.servers), *cells])
    return Grid(["Load", "Servers", *columns], rows, "lr" + "r" * len(columns))


def _candidates(fit: Fit) -> Grid:
    rows = [
        [
            each.name,
            f"{each.error:.0%}" if each.error < 1 else f"{1 + each.error:.1f}-fold",
            "exact" if each.exact else "simulated",
            "chosen" if each.name == fit.candidate else "",
        ]
        for each in fit.candidates
    ]
    tones: list[Tone] = ["good" if each.name == fit.candidate else "" for each in fit.candidates]
    return Grid(["Candidate", "Typical miss", "Solver", ""], rows, "lrll", tones)


def fit_records(fit: Fit) -> list[Record]:
    """One row for each comparison."""
    return [
        {
            "utilization": row.utilization,
            "service_factor": row.service_factor,
            "tokens": row.tokens,
            **{
                f"{name}_{side}": value
                for name in ("wait_mean", "wait_p99", "throughput")
                for side, value in vars(getattr(row, name)).items()
            },
            "servers": row.servers,
        }
        for row in fit.comparison
    ]
