"""Numba compilation, cached between runs. Numba cannot always type `:=`, so compiled code does without it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from qplan.core.errors import require_extra
from qplan.core.progress import activities

Function = TypeVar("Function", bound=Callable[..., Any])

require_extra("numba", "full", "simulation")

import numba  # noqa: E402
from numba.core import event  # noqa: E402
from numba.core.caching import FunctionCache  # noqa: E402

# Numba notices an edit to a function's own file, but not to a helper that it calls from the engine.
_SOURCES = (path.read_bytes() for path in sorted((Path(__file__).parents[1] / "engine").glob("*.py")))
_STAMP = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:8]

_HELPER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _ShowCompiling(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: object) -> None:
        activities.append("Compiling")

    def on_end(self, _event: object) -> None:
        activities.remove("Compiling")


event.register("numba:compile", _ShowCompiling())


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time. One that is damaged, or has no room, costs a compilation and no more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def compiled(function: Function) -> Function:
    """A loop in machine code, for Python to call. It releases the GIL, so threads can run it side by side."""
    function.__qualname__ += f"_{_STAMP}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # no folder that a cache could go in is writable
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """For a function that only compiled code calls. It is cached as a part of its callers."""
    return cast(Function, numba.njit(**_HELPER)(function))


def inlined(function: Function) -> Function:
    """A helper that is copied into each function that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER)(function))


def expanded(function: Function) -> Function:
    """A part of a large function, which is copied into its only caller before either is compiled.

    Numba compiles each helper together with all that it calls. So this saves compiling most of the engine
    again at each level of its calls.
    """
    return cast(Function, numba.njit(inline="always", **_HELPER)(function))


def code(value: int) -> int:
    """A constant for compiled code. Numba compiles a function anew for each plain integer passed to it."""
    return cast(int, np.int64(value))


def codes(count: int) -> list[int]:
    return [code(value) for value in range(count)]
