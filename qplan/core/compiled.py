"""Numba compilation, cached between runs. Numba cannot always type `:=`, so compiled code does without it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from qplan.core.errors import require_extra

Function = TypeVar("Function", bound=Callable[..., Any])

require_extra("numba", "full", "simulation")

import numba  # noqa: E402
from numba.core.caching import FunctionCache  # noqa: E402

# Numba notices an edit to a function's own file, but not to a helper that it calls from the engine.
_SOURCES = (path.read_bytes() for path in sorted((Path(__file__).parents[1] / "engine").rglob("*.py")))
_HELPERS = b"".join(source for source in _SOURCES if b"from qplan.core.compiled import" in source)
_STAMP = hashlib.sha256(_HELPERS).hexdigest()[:8]


# A function that allocates nothing needs no counting of references, which would take most of its time.
_NO_ALLOCATION = {"_nrt": False}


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


def _cached(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_STAMP}"
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder that a cache could go in is writable
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """A loop in machine code. It releases the GIL, so threads can run it side by side."""
    return _cached(function)


def routine(function: Function) -> Function:
    """The same, for a function that makes no array or list."""
    return _cached(function, **_NO_ALLOCATION)


def inlined(function: Function) -> Function:
    """A helper that makes no array or list, and is copied into each function that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_NO_ALLOCATION}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def code(value: int) -> int:
    """A constant for compiled code. Numba compiles a function anew for each plain integer passed to it."""
    return cast(int, np.int64(value))


def codes(count: int) -> list[int]:
    return [code(value) for value in range(count)]
