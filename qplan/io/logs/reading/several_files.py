"""Going through the files of a log, and naming the one at fault."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from qplan.core.errors import InputError, QplanError, shorten
from qplan.io.files import STANDARD_INPUT
from qplan.io.logs.log import LogReading
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formats.recognise import recognise
from qplan.io.logs.reading.formats.spans import Spans
from qplan.io.logs.reading.formats.unknown import NoRequestsError, NoRowsError
from qplan.io.logs.reading.other_lines import has_a_timed_line
from qplan.io.logs.reading.programs.format import Format
from qplan.io.logs.reading.unpacking import PlainFile, opened

Read = TypeVar("Read")

ADDRESS = re.compile(
    r"\b\d{1,3}(\.\d{1,3}){3}\b|\b[\da-f]{0,4}(:[\da-f]{1,4})*::[\da-f:]*|\b([\da-f]{1,4}:){5,7}[\da-f]{1,4}\b"
)


@dataclass
class Files(Generic[Read]):
    """What was read from each file. All the files of traces are read as one."""

    parts: list[Read] = field(default_factory=list)
    count: int = 0  # of those that had anything in them
    idle: dict[int, str] = field(default_factory=dict)  # the names of those with no request, by their number

    def note_in(self, reading: LogReading) -> None:
        """That of the first file, which stands for all."""
        if self.count > 1:
            reading.file += f" and {self.count - 1} more"
        if self.idle:
            reading.warn("idle-files", f"found no request in {shorten(', '.join(self.idle.values()), 200)}")


def read_each(
    files: list[str], log_format: str | None, read: Callable[[RawLog, str], Read], idle: Container[int] = ()
) -> Files[Read]:
    """Among several files, one may be empty or have only a banner, since it may just have been rotated.

    A second reading passes over the files that the first found `idle`.
    """
    done, program = Files[Read](), None
    traces: tuple[Spans, str] | None = None
    unread: dict[int, tuple[str, PlainFile, NoRequestsError]] = {}
    for file in files:
        with blamed_on(file), opened(file) as sources:
            is_alone = len(files) == len(sources) == 1
            for source in (each for each in sources if is_alone or each.is_parquet or each.head.strip()):
                done.count += 1
                if done.count in idle:
                    continue
                try:
                    raw = recognise(source, log_format)
                    if not isinstance(raw, Spans):
                        done.parts.append(read(raw, _name(file)))
                        program = program or raw.known
                    elif traces:
                        traces[0].add(raw)
                    else:
                        traces = raw, file
                except NoRequestsError as error:
                    unread[done.count] = file, source, error
    if traces:
        with blamed_on(traces[1]):
            done.parts.append(read(traces[0], _name(traces[1])))
    for number, (file, source, failure) in unread.items():
        with blamed_on(file):
            _require_idle(source, program, failure, has_others=bool(done.parts))
        done.idle[number] = os.path.basename(file)
    if not done.parts:
        raise InputError("all the logs are empty")
    return done


def _require_idle(
    source: PlainFile, program: Format | None, error: NoRequestsError, has_others: bool
) -> None:
    """Only beside the logs of a known program is it clear what a request would look like."""
    if not has_others:
        raise error
    is_short = source.head.count("\n") + 1 >= source.lines
    is_idle = program and program.name and is_short and not has_a_timed_line(source.head, program)
    if not (is_idle or isinstance(error, NoRowsError)):
        raise InputError(
            error.faults[0].message, "if this is no log of requests, name only the files that are"
        )


def _name(file: str) -> str:
    return "<stdin>" if file == STANDARD_INPUT else file


@contextmanager
def blamed_on(file: str) -> Iterator[None]:
    """Names the file in any error, and masks IP addresses, which a misread row may have in any cell."""
    try:
        yield
    except QplanError as error:
        error.faults = tuple(
            replace(
                fault,
                message=ADDRESS.sub("<address>", fault.message),
                hint=ADDRESS.sub("<address>", fault.hint),
                file=_name(file),
            )
            for fault in error.faults
        )
        raise
