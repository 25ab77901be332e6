"""Reading text in whatever encoding it was saved."""

from __future__ import annotations

import sys
from pathlib import Path

from qplan.core.errors import InputError, LimitError
from qplan.io.destinations import note_input

STANDARD_INPUT = "-"

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def encoding_of(data: bytes) -> str:
    """The encoding of a file that is, or starts with, these bytes."""
    import chardet

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    # A log that starts in ASCII may go on in UTF-8, and text with many colour codes gets no name.
    return "utf-8" if found["encoding"] in ("ascii", None) else str(found["encoding"])


def decode(data: bytes, name: str) -> str:
    """The bytes as text with Unix line ends."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not a text file: see byte {error.start}", "save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file", "save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def read_text(path: str | Path, limit: int, workaround: str) -> str:
    """A file, or standard input for `-`, of at most `limit` bytes."""
    note_input(path)
    try:
        if str(path) == STANDARD_INPUT:
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limit:
        raise LimitError(f"{path} is larger than the limit of {limit / 1e6:g} MB", workaround)
    return decode(data, str(path))
