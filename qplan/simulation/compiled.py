"""Numba compilation, cached between runs."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from qplan.errors import require_extra

Function = TypeVar("Function", bound=Callable[..., Any])

require_extra("numba", "full", "simulation")

import numba  # noqa: E402

# Numba notices an edit to a function's own file, but not to a helper that it calls from this package.
_HELPERS = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_STAMP = hashlib.sha256(_HELPERS).hexdigest()[:8]


def compiled(function: Function) -> Function:
    """A loop in machine code. It releases the GIL, so threads can run it side by side."""
    function.__qualname__ += f"_{_STAMP}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder that a cache could go in is writable
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A helper of compiled loops, small or hot enough to be copied into each."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))
