"""From a session's admission until its token is back and its last request has left, under open pacing.

That is T + max(W, L): the time T of the last request, then the longer of its sojourn W and the linger L.
The mean needs only the law of W. The whole law needs T and W together.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import DurationLaw
from qplan.models.tokens.exact.pool import last_mark
from qplan.models.tokens.exact.tagged_session import TaggedSession
from qplan.models.tokens.system import System
from qplan.queueing.delay import Delay
from qplan.queueing.open_queue import require_phases


class SessionSojourn(DurationLaw):
    """`wait_of(mark)` is the wait of requests with that mark. `tag` builds the chain for the whole law."""

    def __init__(
        self, system: System, wait_of: Callable[[str], Delay], tag: Callable[[], TaggedSession]
    ) -> None:
        self._system, self._wait_of, self._tag = system, wait_of, tag

    @cached_property
    def _mean(self) -> Estimate:
        total = Estimate.within(self._system.own_time)
        for index, kind in enumerate(self._system.sessions):
            last = self._wait_of(last_mark(index)).then(self._system.station.service)
            if kind.linger.mean:
                require_phases(kind.linger, (*kind.path, "linger"), "for session_sojourn")
            if not last.mean().exists:
                return last.mean()
            overlap = last.overlap(kind.linger.phases) if kind.linger.mean else 0.0
            total += (last.mean() - overlap) * kind.share
        return total

    def mean(self) -> Estimate:
        return self._mean

    @cached_property
    def _whole(self) -> Delay:
        tagged = self._tag()
        mean, error = self._mean, 10 * tagged.error + 1e-12

        def moment(order: int) -> Estimate:
            return mean if order == 1 else tagged.second_moment(mean, error)

        return Delay(Estimate(1.0), moment, tagged.tail, error, cost=tagged.cost, fastest=1 / mean.value)

    def std(self) -> Estimate:
        return self._whole.std()

    def percentile(self, share: float) -> Estimate:
        return self._whole.percentile(share)

    def survival(self, times: Floats) -> Floats:
        return self._whole.survival(times)
