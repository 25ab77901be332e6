"""Where answers and warnings go, and in which format."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO, TypeVar

import typer

from qplan.cli.command import complain
from qplan.core.errors import InputError
from qplan.core.result import Notice, Result
from qplan.io.destinations import descriptor_of, replacing
from qplan.render.blocks import Block
from qplan.render.figures import check_plot_path
from qplan.render.markdown import markdown
from qplan.render.progress import progress_bar
from qplan.render.records import Record, json_line, write_csv

Answer = TypeVar("Answer")

PANEL = "Output"

ScenarioDestination = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the scenario here.", rich_help_panel=PANEL),
]


class OutputFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"


_BY_SUFFIX = {
    ".json": OutputFormat.JSON,
    ".jsonl": OutputFormat.JSON,
    ".csv": OutputFormat.CSV,
    ".md": OutputFormat.MARKDOWN,
}


@dataclass(frozen=True)
class Formatting:
    """For a command whose `-o` names something else than its printed answer."""

    format: Annotated[
        OutputFormat | None,
        typer.Option(
            metavar="FORMAT",
            case_sensitive=False,
            help="table, json, csv or markdown; by default as the name of -o ends.",
            rich_help_panel=PANEL,
        ),
    ] = None
    json: Annotated[bool, typer.Option("--json", help="Short for --format json.", rich_help_panel=PANEL)] = (
        False
    )

    def __post_init__(self) -> None:
        if self.json and self.format not in (None, OutputFormat.JSON):
            raise InputError(f"--json and --format {self.format} disagree", "give one of them")

    @property
    def file(self) -> Path | None:
        return None

    @property
    def chosen(self) -> OutputFormat:
        implied = _BY_SUFFIX.get(self.file.suffix.lower()) if self.file else None
        return OutputFormat.JSON if self.json else self.format or implied or OutputFormat.TABLE

    @contextmanager
    def stream(self) -> Iterator[TextIO]:
        if self.file is None:
            yield sys.stdout
            return
        with replacing(self.file) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            yield stream

    def write(
        self,
        answers: Sequence[Answer],
        blocks: Callable[[Answer], list[Block]],
        records: Callable[[Answer], Iterable[Record]],
    ) -> None:
        """Answers have `to_dict`. With none, nothing is written and an existing file stays as it is."""
        if not answers:
            return
        with self.stream() as stream:
            if self.chosen is OutputFormat.JSON:
                stream.writelines(map(json_line, answers))
            elif self.chosen is OutputFormat.CSV:
                write_csv([record for answer in answers for record in records(answer)], stream)
            elif self.chosen is OutputFormat.MARKDOWN:
                stream.write(markdown([block for answer in answers for block in blocks(answer)]))
            else:
                from qplan.render.terminal import print_blocks

                print_blocks([block for answer in answers for block in blocks(answer)], stream)


@dataclass(frozen=True)
class Output(Formatting):
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the answer here.", rich_help_panel=PANEL),
    ] = None

    @property
    def file(self) -> Path | None:
        is_standard = self.output is None or str(self.output) == "-" or descriptor_of(self.output) == 1
        return None if is_standard else self.output


@dataclass(frozen=True)
class Plotting:
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw it too: .png, .svg or .pdf.", rich_help_panel=PANEL),
    ] = None

    def __post_init__(self) -> None:
        if self.plot:
            check_plot_path(self.plot)

    def draw(self, answers: Sequence[object]) -> None:
        if self.plot:
            with progress_bar("Drawing"):
                from qplan.render.drawing import save_pictures

                save_pictures(answers, self.plot)


@dataclass(frozen=True)
class PlottedOutput(Plotting, Output):
    def __post_init__(self) -> None:
        Output.__post_init__(self)
        Plotting.__post_init__(self)


def warn(notices: Iterable[Notice], about: str = "") -> None:
    for message in dict.fromkeys(notice.message for notice in notices):
        complain("warning", f"{about}: {message}" if about else message)


def warn_of_each(results: Sequence[Result]) -> None:
    for result in results:
        warn(result.warnings, result.name if len(results) > 1 else "")
