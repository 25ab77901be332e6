"""The time until a large, sparse Markov chain is left: the stay of one tagged request.

Moments come from a sparse factorization. The tail comes from uniformization (Jensen, "Markoff Chains as an
Aid in the Study of Markoff Processes", 1953), which adds only positive terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import EPSILON, Floats, Sparse
from qplan.core.errors import FieldPath, NoExactMethodError, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import DurationLaw
from qplan.numerics.pencil import Pencil
from qplan.numerics.sparse_chain import off_diagonal
from qplan.queueing.known_tail import KnownTail

MAX_STATES = 600_000
MAX_WORK = 5e9  # steps × rates

_QUICK_STATES, _QUICK_WORK = 60_000, 5e8  # within both, percentiles take a second or two
_STEP_OVERHEAD = 5000  # the fixed cost of a step, as the number of rates that would take as long
_NEGLIGIBLE = 1e-18  # the steps end once no more than this share is still in the chain


def check_size(states: float) -> None:
    if states > MAX_STATES:
        raise SolverLimitError(
            f"following one request takes {states:.3g} states, past the limit of {MAX_STATES:,}",
            "ask for the mean, or use --method simulate",
        )


class Passage:
    """A chain with n × n `rates`, which is left at the rates `finishing` or `quitting`, each of shape n.

    Only the times of those who finish are counted.
    """

    def __init__(self, rates: Sparse, finishing: Floats, quitting: Floats) -> None:
        rates = off_diagonal(rates)
        leaving = rates.sum(axis=1) + finishing + quitting
        self._fastest = float(leaving.max())
        self._one_step = sparse.csr_array(rates + sparse.diags_array(self._fastest - leaving)) / self._fastest
        solve = Pencil([sparse.diags_array(leaving) - rates.T]).factor(np.ones((1, 1)))
        # By state: the chance of finishing, then E[time; finishing], then E[time² / 2; finishing].
        self._moments = [solve(finishing)[0] if quitting.any() else np.ones(len(leaving))]
        for _ in range(2):
            self._moments.append(solve(self._moments[-1])[0])
        self._rounding = 30 * EPSILON * (1 + self._fastest * float(self._moments[1].max()))

    def work_until(self, time: float) -> float:
        return self._fastest * time * (int(self._one_step.nnz) + _STEP_OVERHEAD)

    def law(self, start: Floats, error: float, truncated_mass: float = 0.0, share: float = 1.0) -> KnownTail:
        """The law of the time to finish, for requests that enter each state at the rates `start`.

        `error` is the relative error of `start`. `truncated_mass` is the probability that truncating the
        chain left out. `share` is the share of all requests that enter the chain; the others' delay is zero.
        """
        start = start * (share / (start @ self._moments[0]))
        error = 2 * error + self._rounding
        state, remaining = self._moments[0], [share]  # the share that is still there after each step

        def moment(order: int) -> Estimate:
            return Estimate.within(
                order * float(start @ self._moments[order]), order * error + 1e4 * truncated_mass
            )

        def tail_at(time: float) -> float:
            from scipy.special import gammaln, xlogy

            nonlocal state
            mean = self._fastest * time
            reach = 10 * math.sqrt(mean) + 30
            while len(remaining) <= mean + reach and remaining[-1] > _NEGLIGIBLE:
                if self.work_until(len(remaining) / self._fastest) > MAX_WORK:
                    message = f"this percentile takes more than the limit of {MAX_WORK:.0e} for steps × rates"
                    raise SolverLimitError(message, "ask for the mean, or use --method simulate")
                state = self._one_step @ state
                remaining.append(float(start @ state))
            steps = np.arange(int(max(mean - reach, 0)), int(mean + reach))
            chances = np.exp(xlogy(steps, mean) - mean - gammaln(steps + 1))
            known = remaining[steps[0] : steps[-1] + 1]
            return float(chances[: len(known)] @ known / chances.sum())

        return KnownTail(
            np.vectorize(tail_at, otypes=[float]), moment, 10 * error, 10 * truncated_mass + _NEGLIGIBLE
        )


class TaggedDelay(DurationLaw):
    """A delay whose law takes a `Passage` of about `states` states, which is built only when it is needed.

    `follow` gives that passage and the law. It raises NoExactMethodError where there is no such chain.
    """

    def __init__(
        self, follow: Callable[[], tuple[Passage, KnownTail]], states: float, mean: Estimate | None = None
    ) -> None:
        self._follow, self._states, self._mean = follow, states, mean

    @cached_property
    def _followed(self) -> tuple[Passage, KnownTail]:
        return self._follow()

    @property
    def _law(self) -> KnownTail:
        _, law = self._followed
        return law

    @property
    def has_mean(self) -> bool:
        """Whether the mean is known without the passage."""
        return self._mean is not None

    @property
    def is_quick(self) -> bool:
        """Whether percentiles are exact, and take no more than a second or two."""
        if self._states > _QUICK_STATES:
            return False
        try:
            passage, _ = self._followed
            return passage.work_until(15 * self.mean().value) <= _QUICK_WORK
        except NoExactMethodError:
            return False

    def mean(self) -> Estimate:
        return self._mean or self._law.mean()

    def std(self) -> Estimate:
        return self._law.std()

    def percentile(self, share: float) -> Estimate:
        return self._law.percentile(share)

    def survival(self, times: Floats) -> Floats:
        return self._law.survival(times)


def only_the_mean(
    mean: Estimate | None, where: str, nearest: str, blamed: FieldPath, law: str = "sojourn"
) -> TaggedDelay:
    """A delay of which no more than the mean is exact, and perhaps not even that."""

    def refuse() -> tuple[Passage, KnownTail]:
        known = f"only the mean of {law} is" if mean else f"{law} is not"
        raise NoExactMethodError(f"{known} exact {where}", f"{nearest}; or use --method simulate", blamed)

    return TaggedDelay(refuse, math.inf, mean)
