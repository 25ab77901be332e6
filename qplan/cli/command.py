"""What turns a plain function into a command: shared option groups, and an exit status for every ending."""

from __future__ import annotations

import dataclasses
import errno
import functools
import inspect
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from qplan.cli.signals import Terminated
from qplan.core.errors import InputError, QplanError
from qplan.io.destinations import claim, guarding_files, note_input, require_text_name
from qplan.render.blocks import printable

BUG = 70
INTERRUPTED = 130
BROKEN_PIPE = 141

_OUTPUTS = {"output": "-o", "plot": "--plot", "junit": "--junit", "log": "--log", "forecast": "--forecast"}
_INPUTS = ("file", "files", "paths", "log", "rows", "baseline")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def complain(kind: str, text: object) -> None:
    print(f"{kind}: " + "\n".join(map(printable, str(text).split("\n"))), file=sys.stderr)


def report_error(error: QplanError) -> int:
    for fault in error.faults:
        complain("error", fault)
    return error.exit_status


def _drop_output() -> None:
    """Python flushes standard output again as it exits, and would complain then."""
    with suppress(OSError):  # it may be no real stream
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _status_of(run: Callable[[], int]) -> int:
    try:
        status = run()
        sys.stdout.flush()
        return status
    except QplanError as error:
        return report_error(error)
    except KeyboardInterrupt as interruption:
        return interruption.exit_status if isinstance(interruption, Terminated) else INTERRUPTED
    except BrokenPipeError:
        _drop_output()
        return BROKEN_PIPE
    except MemoryError:
        complain("error", "the job reached the limit of this machine's memory")
        return 3
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            _drop_output()
            return report_error(
                InputError(f"cannot write: {error.strerror}", "free some space, or write elsewhere")
            )
        if os.environ.get("QPLAN_DEBUG"):
            traceback.print_exc()
        complain(
            "error", f"this is a bug in qplan: {error!r}\nhint: report it; QPLAN_DEBUG=1 shows where it is"
        )
        return BUG


def _declare_files(given: dict[str, Any]) -> None:
    """By the names of a command's parameters. `log` is an output where it is a Path."""
    outputs = {
        option: given.get(name) for name, option in _OUTPUTS.items() if isinstance(given.get(name), Path)
    }
    for option, path in outputs.items():
        claim(option, path)
        require_text_name(option, None if option == "--plot" else path)
    for name in _INPUTS:
        paths = given.get(name) if _OUTPUTS.get(name) not in outputs else None
        for path in paths if isinstance(paths, list) else [paths]:
            note_input(path)


def as_command(function: Callable[..., int]) -> Callable[..., None]:
    """The function returns its exit status. A parameter that is a dataclass stands for its fields."""
    declared = inspect.signature(function, eval_str=True).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, own in declared.items()
        for parameter in (_fields_of(groups[name]) if name in groups else [own])
    ]

    @functools.wraps(function)
    def command(**given: Any) -> None:
        @guarding_files()
        def run() -> int:
            _declare_files(given)
            built = {
                name: group(**{field.name: given.pop(field.name) for field in _fields_of(group)})
                for name, group in groups.items()
            }
            return function(**given, **built)

        raise typer.Exit(_status_of(run))

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@functools.cache
def _fields_of(group: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(group, eval_str=True).parameters.values())
