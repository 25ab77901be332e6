"""A system of several parts: its boxes and arrows, and wholes that are split among those parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.display import show
from qplan.core.result import Box, Diagram, Listing
from qplan.render.figures import BLUE, COLOURS, GREY, RED, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_WIDTH, _GAP_ACROSS, _GAP_DOWN = 1.75, 0.65, 0.25
_LINE, _MARGIN, _GAUGE = 0.18, 0.1, 0.09

_VISIBLE = 0.005  # a share of a bar

Point = tuple[float, float]


def _height(box: Box) -> float:
    return (len(box.lines) + 1) * _LINE + 2 * _MARGIN + (0.0 if box.load is None else _GAUGE)


def _columns(diagram: Diagram) -> list[list[Box]]:
    """A box stands to the right of all that call it, as far as calls in a circle allow."""
    depths = {box.name: 0 if box.is_source else 1 for box in diagram.boxes}

    def push(name: str, way: tuple[str, ...]) -> None:
        for caller, called in diagram.arrows:
            if caller == name and called not in way and (depths[called] <= depths[name] or len(way) == 1):
                depths[called] = max(depths[called], depths[name] + 1)
                push(called, (*way, called))

    for box in diagram.boxes:
        if box.is_source:
            push(box.name, (box.name,))
    columns = defaultdict(list)
    for box in diagram.boxes:
        columns[depths[box.name]].append(box)
    return [columns[depth] for depth in sorted(columns)]


def _column_height(column: list[Box]) -> float:
    return sum(map(_height, column)) + _GAP_DOWN * (len(column) - 1)


def diagram_size(diagram: Diagram) -> tuple[float, float]:
    """In inches, with room above for the arrows that go round a box."""
    columns = _columns(diagram)
    return len(columns) * (_WIDTH + _GAP_ACROSS), max(map(_column_height, columns)) + 1.0


def draw_diagram(diagram: Diagram, panel: Axes) -> None:
    places: dict[str, Point] = {}
    for depth, column in enumerate(_columns(diagram)):
        top = _column_height(column) / 2
        for box in column:
            places[box.name] = depth * (_WIDTH + _GAP_ACROSS), top - _height(box) / 2
            _draw_box(box, places[box.name][0], top, panel)
            top -= _height(box) + _GAP_DOWN
    heights = {box.name: _height(box) for box in diagram.boxes}
    for caller, called in diagram.arrows:
        if places[called][0] > places[caller][0]:
            _draw_onwards(_way(places[caller], places[called], _columns(diagram)), panel)
        else:
            _draw_back(places[caller], places[called], (heights[caller], heights[called]), panel)
    width, height = diagram_size(diagram)
    panel.set(xlim=(-_GAP_ACROSS / 2, width - _GAP_ACROSS / 2), ylim=(0.1 - height / 2, height / 2 + 0.1))
    panel.set_aspect("equal")
    panel.axis("off")


def _draw_box(box: Box, left: float, top: float, panel: Axes) -> None:
    from matplotlib.patches import Rectangle

    colour, bottom, middle = RED if box.stands_out else BLUE, top - _height(box), left + _WIDTH / 2
    fill, edge = ("#f2f2f2", GREY) if box.is_source else ("white", colour)
    panel.add_patch(
        Rectangle(
            (left, bottom), _WIDTH, _height(box), fc=fill, ec=edge, lw=2.2 if box.stands_out else 1, zorder=2
        )
    )
    if box.load is not None:
        panel.add_patch(Rectangle((left, bottom), _WIDTH, _GAUGE, fc=colour, alpha=0.15, lw=0, zorder=3))
        panel.add_patch(
            Rectangle((left, bottom), _WIDTH * min(box.load, 1), _GAUGE, fc=colour, lw=0, zorder=3)
        )
    for number, line in enumerate([box.name, *box.lines]):
        size = min(9.0 if number else 10.0, 200 / len(line))
        place = middle, top - _MARGIN - (number + 0.5) * _LINE
        panel.text(
            *place, plain(line), ha="center", va="center", size=size, weight="normal" if number else "bold"
        )


def _way(start: Point, end: Point, columns: list[list[Box]]) -> list[Point]:
    """From a box to one further right. It passes each column between them through its nearest gap."""
    points = [(start[0] + _WIDTH, start[1])]
    for depth, column in enumerate(columns):
        if start[0] < (left := depth * (_WIDTH + _GAP_ACROSS)) < end[0]:
            below_the_top = np.cumsum([0.0, *(_height(box) + _GAP_DOWN for box in column)])
            gaps = (_column_height(column) + _GAP_DOWN) / 2 - below_the_top
            straight = np.interp(left + _WIDTH / 2, [points[-1][0], end[0]], [points[-1][1], end[1]])
            gap = float(gaps[np.argmin(np.abs(gaps - straight))])
            points += [(left - _MARGIN, gap), (left + _WIDTH + _MARGIN, gap)]
    return [*points, end]


def _draw_onwards(way: list[Point], panel: Axes) -> None:
    panel.plot(*zip(*way[:-1], strict=True), color=GREY, linewidth=1, zorder=1)
    _draw_arrow(way[-2], way[-1], 0.0, panel)


def _draw_back(start: Point, end: Point, heights: tuple[float, float], panel: Axes) -> None:
    """In an arc from top to top."""
    is_level = end[0] == start[0]
    shift = 0.25 if is_level else -0.25
    tail = start[0] + _WIDTH / 2 + shift, start[1] + heights[0] / 2
    tip = end[0] + _WIDTH / 2 - shift, end[1] + heights[1] / 2
    _draw_arrow(tail, tip, -1.0 / (tip[0] - tail[0]) * (0.6 if is_level else 1.0), panel)


def _draw_arrow(tail: Point, tip: Point, bend: float, panel: Axes) -> None:
    style = {
        "arrowstyle": "-|>",
        "color": GREY,
        "connectionstyle": f"arc3,rad={bend}",
        "shrinkA": 0,
        "shrinkB": 1,
    }
    panel.annotate("", tip, tail, arrowprops=style, zorder=1)


def _shares(listing: Listing) -> Floats:
    """Of each row in each column."""
    table = np.array([[value or 0.0 for value in row] for row in listing.rows.values()])
    return np.asarray(table / np.maximum(table.sum(axis=0), 1e-300))


def part_colours(listings: Sequence[Listing]) -> dict[str, str]:
    """For the largest parts, the same in every listing."""
    largest: dict[str, float] = defaultdict(float)
    for listing in listings:
        for name, shares in zip(listing.rows, _shares(listing), strict=True):
            largest[name] = max(largest[name], shares.max())
    visible = sorted((name for name in largest if largest[name] >= _VISIBLE), key=lambda name: -largest[name])
    return dict(zip(visible, COLOURS[:-1], strict=False))


def draw_parts(listing: Listing, colours: dict[str, str], time_unit: str, panel: Axes) -> None:
    """A bar for each column, split among the rows. Those that have no colour are drawn as one."""
    from matplotlib.ticker import PercentFormatter

    wholes = [sum(filter(None, column)) for column in zip(*listing.rows.values(), strict=True)]
    labels = [
        f"{column.text}\n{show(whole, column.unit, time_unit, 3)}"
        for column, whole in zip(listing.columns, wholes, strict=True)
    ]
    start = np.zeros(len(labels))
    for name, shares in zip(listing.rows, _shares(listing), strict=True):
        if name in colours:
            panel.barh(labels, shares, 0.6, start, color=colours[name], label=plain(name))
            start = start + shares
    if (1 - start).max() >= _VISIBLE:
        panel.barh(labels, 1 - start, 0.6, start, color=GREY, label="the rest")
    panel.set(xlim=(0, 1), ylim=(len(labels) - 0.4, -0.6))
    panel.set_title(plain(listing.title), size="medium")
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    panel.grid(False)
    legend_below(panel)


def legend_below(panel: Axes) -> None:
    panel.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.24), frameon=False)
