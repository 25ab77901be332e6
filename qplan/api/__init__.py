"""The Python API, which the command line itself calls. `qplan` hands the public names on.

This module has what `--help` needs, and imports no numerics.
"""

from qplan.models import PURPOSES, starter
from qplan.simulation.options import DEFAULT_BUDGET, DEFAULT_PRECISION, DEFAULT_SEED

DEFAULT_MAX_ERROR = "20%"  # of `calibrate`

__all__ = ["DEFAULT_BUDGET", "DEFAULT_MAX_ERROR", "DEFAULT_PRECISION", "DEFAULT_SEED", "PURPOSES", "starter"]
