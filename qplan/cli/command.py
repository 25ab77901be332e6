"""What turns a plain function into a command: shared option groups, and an exit status for every ending."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import sys
import traceback
from collections.abc import Callable
from typing import Any

import typer

from qplan.errors import QplanError
from qplan.render.blocks import printable

BUG = 70
INTERRUPTED = 130
BROKEN_PIPE = 141


def complain(kind: str, text: object) -> None:
    print(f"{kind}: " + "\n".join(map(printable, str(text).split("\n"))), file=sys.stderr)


def report_error(error: QplanError) -> int:
    for fault in error.faults:
        complain("error", fault)
    return error.exit_status


def _status_of(run: Callable[[], int]) -> int:
    try:
        status = run()
        sys.stdout.flush()
        return status
    except QplanError as error:
        return report_error(error)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except MemoryError:
        complain("error", "the job reached the limit of this machine's memory")
        return 3
    except Exception as error:
        if os.environ.get("QPLAN_DEBUG"):
            traceback.print_exc()
        complain(
            "error", f"this is a bug in qplan: {error!r}\nhint: report it; QPLAN_DEBUG=1 shows where it is"
        )
        return BUG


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
        def run() -> int:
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
