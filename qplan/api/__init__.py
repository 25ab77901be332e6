"""The Python API, which the command line itself calls. `qplan` hands the public names on.

This module has what `--help` needs, and imports no numerics.
"""

from qplan.models import PURPOSES, starter
from qplan.simulation.options import DEFAULT_BUDGET, DEFAULT_PRECISION, DEFAULT_SEED

__all__ = ["DEFAULT_BUDGET", "DEFAULT_PRECISION", "DEFAULT_SEED", "PURPOSES", "starter"]
