"""The report: one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
from html import escape
from typing import TYPE_CHECKING

from qplan import __version__
from qplan.core.errors import shorten
from qplan.core.fields.display import show_change, show_number
from qplan.core.result import Status
from qplan.planning.report import Report, Sensitivity
from qplan.render.blocks import Block, Grid, Heading, Paragraph, printable
from qplan.render.figures import figure_bytes
from qplan.render.plans import trade_off_blocks
from qplan.render.plots.plan import plan_figure
from qplan.render.plots.result import result_figure, result_panels
from qplan.render.results import method_blocks, metric_blocks, target_blocks, verdict
from qplan.render.series_table import series_blocks
from qplan.render.words import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c }
body { max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .2rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; font-size: 1.25rem }
.scroll { overflow-x: auto }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #e6e6e6; text-align: left }
.r { text-align: right } td.r { white-space: nowrap }
.good { color: #00694b; font-weight: 600 } .bad { color: #b3261e }
.doubt { color: #8a5a00 } .faint { color: #666 }
p.strong { font-size: 1.25rem; font-weight: 600; border-left: 4px solid #0072b2; padding-left: .8rem }
img { max-width: 100% }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{_text(block.text)}</h2>"
    if isinstance(block, Paragraph):
        return f'<p class="{block.tone}">{"<br>".join(map(_text, block.lines))}</p>' if block.lines else ""

    def row(cells: list[str], tag: str, tone: str = "") -> str:
        inner = (
            f'<{tag} class="{side}">{_text(cell)}</{tag}>'
            for cell, side in zip(cells, block.align, strict=True)
        )
        return f'<tr class="{tone}">{"".join(inner)}</tr>'

    rows = [
        row(block.columns, "th"),
        *(row(cells, "td", block.tone(i)) for i, cells in enumerate(block.rows)),
    ]
    return '<div class="scroll"><table>\n' + "\n".join(rows) + "\n</table></div>"


def _image(figure: Figure, description: str) -> str:
    figure.suptitle("")
    data = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return f'<img alt="{_text(description)}" src="data:image/svg+xml;base64,{data}">'


def _sensitivity_grid(rows: list[Sensitivity]) -> Grid:
    def effect(share: float | None) -> str:
        return "n/a" if share is None else show_change(round(share, 4))

    cells = [[row.setting, row.change, *map(effect, row.effects.values()), row.status] for row in rows]
    columns = ["Input", "Change", *rows[0].effects, "Then"]
    return Grid(
        columns,
        cells,
        "l" + "r" * (len(columns) - 2) + "l",
        ["" if r.status is Status.OK else "bad" for r in rows],
    )


def _plain(value: object) -> str:
    return f"[{', '.join(map(_plain, value))}]" if isinstance(value, list) else str(value)


def _margin_at_best(report: Report) -> list[str]:
    plan, margin = report.plan, report.headroom_at_best
    if not (plan and margin):
        return []
    return [f"With {plan.setting} = {show_number(plan.reported)}: {margin.summary[0]}"]


def report_page(report: Report) -> str:
    result, plan = report.result, report.plan
    standing = [line for line in (verdict(result), *result.summary) if line]
    lead = plan.summary if plan else standing or ["No targets are set; the figures are below."]
    gaps = [f"No {part} is given: {fault.message}." for part, fault in report.gaps]
    parts: list[Block | str] = [Paragraph([report.description] if report.description else [])]
    parts += [
        Heading("Decision"),
        Paragraph(lead[:1], "strong"),
        Paragraph([*lead[1:], *_margin_at_best(report), *gaps]),
    ]
    if plan:
        parts += [_image(plan_figure(plan), f"The trade-off against {plan.setting}"), *trade_off_blocks(plan)]
    parts.append(Heading(f"With {plan.setting} = {report.standing}" if plan else "The scenario as it stands"))
    parts.append(
        Paragraph([*(standing if plan else []), *(report.headroom.summary[:2] if report.headroom else [])])
    )
    parts += target_blocks(result)
    if result.diagram or result_panels(result):
        caption = "The system" if result.diagram else "The laws behind the figures"
        parts.append(_image(result_figure(result), caption))
    parts += metric_blocks(result, in_full=True)
    if result.clock:
        parts += series_blocks(result, whole=True)
    parts += method_blocks(result)
    parts.append(
        Paragraph([f"Warning: {notice.message}." for notice in result.without_laws().warnings], "doubt")
    )
    if report.sensitivities:
        parts += [
            Heading("What the answer is most sensitive to"),
            Paragraph(["Each input is changed alone; the largest effect is first."]),
        ]
        failed = [
            f"{row.setting} has no figure: {row.failure}." for row in report.sensitivities if row.failure
        ]
        parts += [_sensitivity_grid(report.sensitivities), Paragraph(failed, "doubt")]
    inputs = [[path, shorten(_plain(value), 400)] for path, value in report.inputs.items()]
    parts += [
        Heading("Assumptions"),
        Paragraph([say(each, result.time_unit) for each in report.assumptions]),
        Grid(["Input", "Value"], inputs, "ll"),
    ]
    parts.append(Paragraph([f"Made by qplan {__version__}."], "faint"))
    body = "\n".join(part if isinstance(part, str) else _html(part) for part in parts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(result.name)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{_text(result.name)}</h1>\n{body}\n</body>\n</html>\n"
    )
