"""Where answers, warnings and progress go, and in which format."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TextIO, TypeVar

import typer

from qplan.cli.command import complain
from qplan.core.errors import InputError
from qplan.core.parallel import Progress
from qplan.core.result import Notice
from qplan.io.destinations import descriptor_of, replacing
from qplan.render.blocks import Block
from qplan.render.markdown import markdown
from qplan.render.records import Record, json_line, write_csv

Answer = TypeVar("Answer")

PANEL = "Output"

_QUIET_SECONDS = 1.0  # a job shorter than this shows no progress bar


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
        answers: Iterable[Answer],
        blocks: Callable[[Answer], list[Block]],
        records: Callable[[Answer], Iterable[Record]],
    ) -> None:
        """Answers have `to_dict`. With none, nothing is written and an existing file stays as it is."""
        answers = list(answers)
        if not answers:
            return
        with self.stream() as stream:
            if self.chosen is OutputFormat.JSON:
                stream.writelines(map(json_line, answers))
            elif self.chosen is OutputFormat.CSV:
                write_csv((record for answer in answers for record in records(answer)), stream)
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


def warn(notices: Iterable[Notice], about: str = "") -> None:
    for message in dict.fromkeys(notice.message for notice in notices):
        complain("warning", f"{about}: {message}" if about else message)


@contextmanager
def progress_bar(description: str) -> Iterator[Progress | None]:
    """A bar on standard error, if that is a terminal and the job turns out to be long."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    bar: Any = None

    def advance(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - started > _QUIET_SECONDS:
            from rich.console import Console
            from rich.progress import Progress as Bar

            bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty())
            bar.add_task(description)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
