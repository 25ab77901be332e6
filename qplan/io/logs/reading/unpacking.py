"""Any input as one plain file: unpacked and, if it is text, UTF-8 with line feeds."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import math
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from qplan.core.errors import InputError, LimitError, require_extra
from qplan.io.destinations import note_input
from qplan.io.files import STANDARD_INPUT, encoding_of
from qplan.io.tables.workbook import OLD_WORKBOOK, ZIP_ERRORS, is_workbook, sheet_as_csv, split_sheet

MAX_LOG_BYTES = 8_000_000_000
MAX_LOG_ROWS = 50_000_000
MAX_LINE_BYTES = 1 << 24
MAX_TRACE_BYTES = 1_000_000_000
MAX_PACKING = 200  # a real log unpacks to about 20 times its size
WORKAROUND = "cut out the part that matters first, such as the busiest day"

_HEAD_BYTES = 1 << 20
_ALWAYS_UNPACKED = 100_000_000  # bytes, up to which `MAX_PACKING` does not apply
_MOST_MEMBERS = 1000  # of a zip archive
_ZIP = b"PK\x03\x04"


def _open_zstd(path: Path) -> Any:
    require_extra("zstandard", "full", "reading zstd")
    import zstandard

    return zstandard.ZstdDecompressor().stream_reader(path.open("rb"), read_across_frames=True)


_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}
_GATLING_BINARY = re.compile(rb"\0\0\0\0.3\.\d\d\.\d", re.DOTALL)  # it starts with the version
_TRACE_ID = re.compile(rb'"traceI[dD]"')
_LONE_RETURN = re.compile(rb"\r[^\n]")


@dataclass(frozen=True)
class PlainFile:
    path: Path
    scratch: Path  # a folder that lasts as long as the source does
    is_parquet: bool = False
    head: str = ""  # the first whole lines
    lines: int = 0
    decimal: str | None = None  # the decimal mark, where it is certain


@contextmanager
def opened(log: str) -> Iterator[list[PlainFile]]:
    """A zip archive may hold several. `FILE.xlsx#NAME` is one sheet of a workbook."""
    log, sheet = split_sheet(log)
    note_input(log)
    with tempfile.TemporaryDirectory(prefix="qplan-") as folder:
        try:
            sources = _sources(_as_a_file(log, Path(folder)), sheet, Path(folder))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, UnicodeError, *ZIP_ERRORS) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
        yield sources


def _as_a_file(log: str, scratch: Path) -> Path:
    path = Path(log).absolute()
    if log == STANDARD_INPUT:
        return _copy(sys.stdin.buffer, scratch / "input")
    if path.is_file():
        return path
    with path.open("rb") as stream:  # a pipe can be read only once
        return _copy(stream, scratch / "input")


def _sources(path: Path, sheet: str | None, scratch: Path) -> list[PlainFile]:
    if is_workbook(path):
        (scratch / "sheet.csv").write_text(sheet_as_csv(path, sheet), encoding="utf-8")
        return [replace(prepared(scratch / "sheet.csv", scratch), decimal="point")]
    if not _head(path).startswith(_ZIP):
        return [prepared(path, scratch)]
    with zipfile.ZipFile(path) as archive:
        members = [
            each for each in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", each.filename)
        ]
        if not 0 < len(members) <= _MOST_MEMBERS:
            raise InputError(
                f"the archive has {len(members):,} files", f"it must have 1 to {_MOST_MEMBERS:,}"
            )
        _check_size(sum(each.file_size for each in members))
        sources: list[PlainFile] = []
        for number, member in enumerate(members):
            (folder := scratch / str(number)).mkdir()
            with archive.open(member) as stream:
                sources.append(prepared(_copy(stream, folder / "member", member.compress_size), folder))
            _check_size(sum(each.path.stat().st_size for each in sources))
    return sources


def prepared(path: Path, scratch: Path) -> PlainFile:
    for mark, unpack in _UNPACKERS.items():
        if _head(path).startswith(mark):
            try:
                with unpack(path) as stream:
                    path = _copy(stream, scratch / "unpacked", path.stat().st_size)
            except Exception as error:
                if type(error).__name__ != "ZstdError":
                    raise
                raise InputError(f"cannot be read: {error}") from None
            break
    _check_size(path.stat().st_size)
    head = _head(path)
    if head.startswith((_ZIP, OLD_WORKBOOK)):
        raise InputError(
            "this is an archive inside another, or an old Excel workbook", "unpack it, or save it as .xlsx"
        )
    if head.startswith(b"PAR1"):
        return PlainFile(path, scratch, is_parquet=True)
    if _GATLING_BINARY.match(head):
        raise InputError(
            "this is Gatling's binary log, which only Gatling reads",
            "its versions before 3.12 write text; or read the log of the server that it tested",
        )
    encoding = encoding_of(head)
    if encoding != "utf-8" or _LONE_RETURN.search(head):
        path = _recode(path, encoding, scratch / "text")
        head = _head(path)
    if b"\0" in head:
        raise InputError("this is not a text file", "qplan reads CSV, JSON Lines, Parquet and access logs")
    whole_lines = head if len(head) < _HEAD_BYTES else head[: head.rfind(b"\n") + 1] or head
    text = whole_lines.decode(errors="replace").replace("\r\n", "\n")
    return PlainFile(path, scratch, head=text, lines=_count_lines(path))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


class _Meter:
    """Counts a file as it goes by, so that one past a limit is refused before it is all unpacked."""

    def __init__(self, packed_size: float = math.inf) -> None:
        self._size = self._ends = self._unended = 0
        self._longest_line = MAX_LINE_BYTES
        self._most = max(MAX_PACKING * packed_size, _ALWAYS_UNPACKED)

    @property
    def lines(self) -> int:
        return self._ends + bool(self._unended)

    def chunks(self, stream: IO[bytes]) -> Iterator[bytes]:
        while chunk := stream.read(_HEAD_BYTES):
            if not self._size and _TRACE_ID.search(chunk):  # an export of traces is often one line
                self._longest_line = MAX_TRACE_BYTES
            self._size += len(chunk)
            self._ends += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r") + 1
            self._unended = len(chunk) - end if end else self._unended + len(chunk)
            _check_size(self._size)
            if self._size > self._most:
                message = f"the file unpacks to more than the limit of {MAX_PACKING} times its size"
                raise LimitError(message, "if it is truly a log, unpack it first")
            check_rows(self._ends)
            if self._unended > self._longest_line:
                message = f"line {self._ends + 1} is longer than the limit of {self._longest_line >> 20} MB"
                raise LimitError(message, "write one request a line")
            yield chunk


def _check_size(size: int) -> None:
    if size > MAX_LOG_BYTES:
        raise LimitError(f"the log is larger than the limit of {MAX_LOG_BYTES / 1e9:g} GB", WORKAROUND)


def check_rows(rows: int) -> None:
    if rows > MAX_LOG_ROWS:
        raise LimitError(f"the log has more rows than the limit of {MAX_LOG_ROWS:,}", WORKAROUND)


def _copy(stream: IO[bytes], path: Path, packed_size: float = math.inf) -> Path:
    with path.open("wb") as file:
        file.writelines(_Meter(packed_size).chunks(stream))
    return path


def _recode(path: Path, encoding: str, target: Path) -> Path:
    # One stray byte in a user agent must not cost the whole log; a damaged cell is counted later.
    with (
        io.TextIOWrapper(path.open("rb"), encoding, errors="replace") as text,
        target.open("w", encoding="utf-8", newline="") as file,
    ):
        while chunk := text.read(_HEAD_BYTES):
            file.write(chunk)
    return target


def _count_lines(path: Path) -> int:
    meter = _Meter()
    with path.open("rb") as file:
        for _ in meter.chunks(file):
            pass
    return meter.lines
