"""The files that make up a log."""

from __future__ import annotations

import os
from pathlib import Path

from qplan.core.errors import InputError, LimitError
from qplan.io.logs.options import LogPaths

MAX_FILES = 10_000


def log_files(paths: LogPaths) -> list[str]:
    """A folder stands for the files in it and below it, except hidden ones."""
    named = [os.fspath(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    files = [file for name in named for file in (_files_in(name) if os.path.isdir(name) else [name])]
    if not files:
        raise InputError("no log was named")
    if len({os.path.realpath(each) for each in files}) < len(files):
        raise InputError("one file is named twice, which would double its requests", "name each once")
    return files


def _files_in(folder: str) -> list[str]:
    """A link such as `current` leads to a file that has its own name, so each is taken once."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    files: dict[str, str] = {}
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        for path in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
            if path.is_file():
                files.setdefault(os.path.realpath(path), str(path))
        if len(files) > MAX_FILES:
            raise LimitError(f"{folder} has more files than the limit of {MAX_FILES:,}", "name a part of it")
    if not files:
        raise InputError(f"the folder {folder} has no files")
    return list(files.values())
