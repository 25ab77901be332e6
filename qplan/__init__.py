"""qplan: how many tokens, servers or buffer places are needed, and how sure the answer is.

The names below are the public API. They load on first use, so `import qplan` is quick.
"""

import importlib
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "qplan.api.solving": ("load", "load_all", "solve", "simulate", "simulate_log"),
    "qplan.api.planning": ("optimize", "headroom", "sweep", "solve_rows", "check"),
    "qplan.errors": ("QplanError", "InputError", "NoAnswerError"),
    "qplan.result": ("Result", "Status", "Verdict"),
    "qplan.scenario.scenario": ("Scenario",),
}

__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'qplan' has no attribute '{name}'")
