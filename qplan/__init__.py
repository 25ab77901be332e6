"""qplan: how many tokens, servers or buffer places are needed, and how sure the answer is.

The names below are the public API. They load on first use, so `import qplan` is quick.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "2.0.0"

_HOMES = {
    "qplan.api.solving": ("load", "load_all", "solve", "simulate", "simulate_log"),
    "qplan.api.planning": ("optimize", "headroom", "schedule", "sweep", "solve_rows", "check"),
    "qplan.api.logs": ("inspect", "replay", "fit"),
    "qplan.api.calibrating": ("calibrate",),
    "qplan.inference.app_fitting.outcome": ("AppFit",),
    "qplan.inference.calibration.outcome": ("Calibration",),
    "qplan.core.errors": ("QplanError", "InputError", "NoAnswerError"),
    "qplan.inference.fitting.outcome": ("Fit",),
    "qplan.inference.inspection.survey": ("Inspection",),
    "qplan.inference.trace_fitting.outcome": ("TraceFit",),
    "qplan.planning.checks.check": ("CheckReport",),
    "qplan.planning.plan": ("Plan",),
    "qplan.planning.scheduling.outcome": ("Schedule",),
    "qplan.planning.sweeps.sweep": ("Sweep",),
    "qplan.core.result": ("Result", "Status", "Verdict"),
    "qplan.scenario.scenario": ("Scenario",),
}

if TYPE_CHECKING:
    from qplan.api.calibrating import calibrate as calibrate
    from qplan.api.logs import fit as fit, inspect as inspect, replay as replay
    from qplan.api.planning import (
        check as check,
        headroom as headroom,
        optimize as optimize,
        schedule as schedule,
        solve_rows as solve_rows,
        sweep as sweep,
    )
    from qplan.api.solving import (
        load as load,
        load_all as load_all,
        simulate as simulate,
        simulate_log as simulate_log,
        solve as solve,
    )
    from qplan.core.errors import (
        InputError as InputError,
        NoAnswerError as NoAnswerError,
        QplanError as QplanError,
    )
    from qplan.core.result import Result as Result, Status as Status, Verdict as Verdict
    from qplan.inference.app_fitting.outcome import AppFit as AppFit
    from qplan.inference.calibration.outcome import Calibration as Calibration
    from qplan.inference.fitting.outcome import Fit as Fit
    from qplan.inference.inspection.survey import Inspection as Inspection
    from qplan.inference.trace_fitting.outcome import TraceFit as TraceFit
    from qplan.planning.checks.check import CheckReport as CheckReport
    from qplan.planning.plan import Plan as Plan
    from qplan.planning.scheduling.outcome import Schedule as Schedule
    from qplan.planning.sweeps.sweep import Sweep as Sweep
    from qplan.scenario.scenario import Scenario as Scenario
else:
    __all__ = [name for names in _HOMES.values() for name in names]

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'qplan' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
