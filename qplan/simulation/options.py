"""How long to simulate, and with which random numbers. Importing this does not import Numba."""

from __future__ import annotations

from dataclasses import dataclass, field

from qplan.core.errors import InputError
from qplan.core.parallel import Progress, Workers

DEFAULT_SEED = 0
DEFAULT_PRECISION = 0.01
DEFAULT_BUDGET = 200_000_000


@dataclass(frozen=True)
class Sampling:
    seed: int = DEFAULT_SEED
    precision: float = DEFAULT_PRECISION  # the relative half-width wanted on the main means
    budget: int = DEFAULT_BUDGET  # events over all replications, so that it means the same on any machine
    workers: Workers = field(default_factory=Workers)
    progress: Progress | None = None
    # For many short runs of like scenarios: the same few runs and batches, whatever the warm-up.
    # Scenarios share their random numbers only if they have as many runs.
    is_lean: bool = False

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed must be 0 or more, but is {self.seed}")
        if not 0 < self.precision < 1:
            raise InputError(f"the precision must be between 0 and 1, but is {self.precision:g}", "write 1%")
        if self.budget < 1:
            raise InputError(f"the budget must be a positive number of events, but is {self.budget}")
