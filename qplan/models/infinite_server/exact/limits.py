"""How large a job the exact solver takes."""

from __future__ import annotations

from qplan.core.errors import SolverLimitError

MAX_PHASES = 64  # of one stream; streams are solved one by one
MAX_PANELS = 200_000  # smooth stretches of time that one count depends on
MAX_WINDOW = 1 << 22  # values over which a law spreads
MAX_LISTED = 10_000_000  # entries in a listed law
MAX_JOINT_CELLS = 1_000_000
MAX_WORK = 300_000_000  # in the units of `WorkMeter`
MAX_REFINEMENT = 10_000_000  # work on one halving of the steps; past it, the error reached is reported
MAX_HALVINGS = 12


def check_panels(panels: float) -> None:
    if panels > MAX_PANELS:
        raise SolverLimitError(
            f"the load changes {panels:.2g} times in the time that matters, past the limit of {MAX_PANELS:,}",
            "shorten the horizon or the service law's tail, or use a coarser profile",
            ("arrivals",),
        )


class WorkMeter:
    """Counts work before it is done. The unit is one step of a two-phase stream at one frequency."""

    def __init__(self) -> None:
        self.spent = 0.0

    @staticmethod
    def step_cost(order: int) -> float:
        return order / 2 if order <= 2 else 16 + order**3 / 25

    def may_refine(self, levels: int, since: float) -> bool:
        """Whether a Romberg tableau with so many `levels` may have another.

        `since` is what had been spent when its last level began. The next level costs twice as much.
        """
        return levels < 2 or (levels <= MAX_HALVINGS and 2 * (self.spent - since) <= MAX_REFINEMENT)

    def charge(self, work: float) -> None:
        self.spent += work
        if self.spent > MAX_WORK:
            raise SolverLimitError(
                f"the exact laws need more than the limit of {MAX_WORK:,} integration steps",
                "use a longer `step`, fewer phases, or a fitted service law in place of samples",
            )
