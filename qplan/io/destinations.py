"""Writing a file whole or not at all, and never over what the same job reads or writes."""

from __future__ import annotations

import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from qplan.core.errors import InputError

Identity = tuple[int, int] | Path

_OWN_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_STANDARD = {"/dev/stdout": 1, "/dev/stderr": 2}
_NOT_TEXT = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "a spreadsheet opens a .csv file"),
    **dict.fromkeys((".png", ".svg", ".pdf", ".jpg", ".jpeg"), "--plot draws a picture"),
    **dict.fromkeys((".docx", ".pptx", ".parquet", ".gz", ".zip", ".zst"), "give it another name"),
}


@dataclass
class _Ledger:
    """The files of one job."""

    read: set[Identity] = field(default_factory=set)
    claimed: dict[Identity, str] = field(default_factory=dict)  # with the option that will write each
    written: set[Path] = field(default_factory=set)


_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)
_PARTIAL: set[Path] = set()  # files that are being written


@contextmanager
def guarding_files() -> Iterator[None]:
    """One job, within which no file that was read or written may be replaced."""
    token = _LEDGER.set(_LEDGER.get() or _Ledger())
    try:
        yield
    finally:
        _LEDGER.reset(token)


def _identity(path: str | Path | int) -> Identity | None:
    """The same for every name of one file. None for a device or a pipe, which any number may share."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None if isinstance(path, int) or "\0" in str(path) else Path(path).resolve()
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def descriptor_of(path: str | Path) -> int | None:
    """The open stream of this process that a path such as /dev/stdout names."""
    name = os.path.abspath(path)
    if numbered := _OWN_DESCRIPTOR.fullmatch(name):
        return int(numbered[1])
    is_alias = os.path.islink(name) and os.readlink(name) in _STANDARD
    return _STANDARD.get(os.readlink(name) if is_alias else name)


def _would_replace(option: str, path: str | Path, what: str) -> InputError:
    return InputError(f"{option} would replace {path}, which {what}", "write to another file")


def claim(option: str, path: str | Path | None) -> None:
    """Reserve a file for an option, so that a clash is reported before the work and not after it."""
    if path is None or str(path) == "-" or descriptor_of(path) is not None:
        return
    if (ledger := _LEDGER.get()) and (identity := _identity(path)):
        if identity in ledger.read:
            raise _would_replace(option, path, "is an input")
        if ledger.claimed.setdefault(identity, option) != option:
            raise _would_replace(option, path, f"{ledger.claimed[identity]} names too")


def require_text_name(option: str, path: str | Path | None) -> None:
    """Text in a file that is named as a workbook or a document would not open."""
    if path is not None and (suffix := Path(path).suffix.lower()) in _NOT_TEXT:
        raise InputError(f"{option} writes text, and cannot write a {suffix} file", _NOT_TEXT[suffix])


def note_input(path: str | Path | None) -> None:
    """`-` is standard input, which may be redirected from a file."""
    ledger = _LEDGER.get()
    if path is None or ledger is None:
        return
    if identity := _identity(0 if str(path) == "-" else path):
        ledger.read.add(identity)
        if identity in ledger.claimed:
            raise _would_replace(ledger.claimed[identity], path, "is an input")


@contextmanager
def replacing(path: str | Path, *, updates_input: bool = False) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block completes."""
    try:
        if (descriptor := descriptor_of(path)) is not None:
            yield from _appending(descriptor, Path(path).suffix)
        elif Path(path).is_char_device() or Path(path).is_fifo():
            yield Path(path)
        else:
            _check_free(path, updates_input)
            yield from _swapping(Path(path).resolve())
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _check_free(path: str | Path, updates_input: bool) -> None:
    if ledger := _LEDGER.get():
        if _identity(path) in ledger.read and not updates_input:
            raise _would_replace("the output", path, "is an input")
        if Path(path).resolve() in ledger.written:
            raise _would_replace("the output", path, "was just written")
        ledger.written.add(Path(path).resolve())


def _swapping(target: Path) -> Iterator[Path]:
    scratch = target.parent / f".{uuid.uuid4().hex[:12]}.part{target.suffix}"
    _PARTIAL.add(scratch)
    try:
        scratch.touch()
        yield scratch
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()
        _PARTIAL.discard(scratch)


def remove_partial_files() -> None:
    """For a process that must end without unwinding."""
    for scratch in list(_PARTIAL):
        with suppress(OSError):
            scratch.unlink()


def _appending(descriptor: int, suffix: str) -> Iterator[Path]:
    """Opening the stream again by its name would empty a file that the shell appends to."""
    with tempfile.TemporaryDirectory(prefix="qplan-") as folder:
        scratch = Path(folder, f"output{suffix}")
        yield scratch
        sys.stdout.flush()
        with scratch.open("rb") as source, open(descriptor, "wb", closefd=False) as stream:
            shutil.copyfileobj(source, stream)


def write_text(path: str | Path, text: str, *, updates_input: bool = False) -> None:
    with replacing(path, updates_input=updates_input) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
