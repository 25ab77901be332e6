"""Blocks on a terminal, with colour only where there is one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qplan.render.blocks import Block, Grid, Heading, Paragraph, printable

_STYLES = {"": "", "good": "green", "bad": "red", "doubt": "yellow", "strong": "bold", "faint": "dim"}
_GAP = 2


def print_blocks(blocks: list[Block], stream: TextIO) -> None:
    # A pipe or a file gets the same text whatever the window's size.
    console = Console(file=stream, highlight=False, width=None if stream.isatty() else 80)
    with console.capture() as captured:
        for index, block in enumerate(blocks):
            if index:
                console.print()
            if isinstance(block, Heading):
                console.print(Text(printable(block.text), style="bold"))
            elif isinstance(block, Paragraph):
                console.print(Text("\n".join(map(printable, block.lines)), style=_STYLES[block.tone]))
            else:
                for part, columns in enumerate(_fitting_columns(block, console.width)):
                    console.print(*([""] if part else []), _table(block, columns))
    stream.write("".join(f"{line.rstrip()}\n" for line in captured.get().splitlines()))


def _fitting_columns(grid: Grid, width: int) -> Iterator[list[int]]:
    """A grid too wide for the screen is shown in parts that repeat the first column, so no number is cut."""

    def needed(column: int) -> int:
        cells = [row[column] for row in grid.rows]
        unbreakable = (
            cells if grid.align[column] == "r" else [word for cell in cells for word in cell.split()]
        )
        return _GAP + max(map(cell_len, [*unbreakable, *grid.columns[column].split(), ""]))

    widths = [needed(column) for column in range(len(grid.columns))]
    part = [0]
    for column in range(1, len(grid.columns)):
        if len(part) > 1 and sum(widths[shown] for shown in (*part, column)) > width + _GAP:
            yield part
            part = [0]
        part.append(column)
    yield part


def _table(grid: Grid, columns: list[int]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.show_header = any(grid.columns)
    for column in columns:
        words = [*grid.columns[column].split(), *(word for row in grid.rows for word in row[column].split())]
        is_one_word = all(len(row[column].split()) <= 1 for row in grid.rows)
        is_number = grid.align[column] == "r"
        whole = [*words, *(row[column] for row in grid.rows)] if is_number else words
        least = min(max(map(cell_len, [*whole, ""])), 40)
        table.add_column(
            Text(printable(grid.columns[column])),
            justify="right" if is_number else "left",
            overflow="fold",
            min_width=least,
            width=least if is_number else None,
            no_wrap=is_one_word and not is_number and least < 40,
        )
    for index, row in enumerate(grid.rows):
        table.add_row(*(Text(printable(row[column])) for column in columns), style=_STYLES[grid.tone(index)])
    return table
