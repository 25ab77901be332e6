"""Which of one stream's customers are busy or served at a time, and how far back to look for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import erfc

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import NoExactMethodError
from qplan.models.infinite_server.ages import TOLERANCE, Ages
from qplan.models.infinite_server.exact.counted_stream import CountedStream
from qplan.models.infinite_server.exact.limits import WorkMeter, check_panels
from qplan.models.infinite_server.exact.phases import Phases
from qplan.processes.profiles import Piecewise

BUSY, SERVED = 0, 1  # the positions of the two counts

_TAPER_CYCLES = 16  # the taper is this slow, so that it averages over the load's cycle
_TAPER_ERROR = 1e-8  # the relative error allowed for the taper
_MEMORIES = 30  # multiples of the phase's memory, after which the phase is forgotten
_NODES, _WEIGHTS = leggauss(96)


class History:
    """A periodic start has an endless past, which matters when service has a long tail.

    The customers who remain from far enough back are so sparse that their count is Poisson, whatever the
    stream. So the stream is tapered off over some cycles, and `truncated_mean` accounts for the rest.
    """

    def __init__(self, phases: Phases, ages: Ages, periodic: bool, span: float, meter: WorkMeter) -> None:
        self.phases, self._ages, self._meter = phases, ages, meter
        profile = phases.profile
        self._scaling = profile if profile and profile.scales_service else None
        if self._scaling and not isinstance(profile, Piecewise) and len(ages.service.kinks):
            raise NoExactMethodError(
                "a sinusoid that scales a service law with steps or corners has no exact method",
                "use a piecewise profile, or a smooth service law such as gamma",
                ("arrivals", "profile"),
            )
        self._longest = float(np.max(self._service_factor(profile.cycle()[0]))) if profile else 1.0
        self._reach = self._longest * ages.reach(TOLERANCE * min(ages.service.mean, span))
        self._taper_start, self._past = self._plan_past() if periodic else (math.inf, 0.0)
        self._load = phases.peak_rate * self._longest * min(ages.service.mean, span)

    def _plan_past(self) -> tuple[float, float]:
        """How long before time 0 the taper begins, and how long before it the stream does."""
        start = self._longest * max([0.0, *self._ages.service.kinks[-1:]])
        if not self.phases.poisson:
            pairs = self._longest * self._ages.reach_of_pairs(_TAPER_ERROR / 10)
            start = max(start, pairs, _MEMORIES * self.phases.memory)
        length = _TAPER_CYCLES * self.phases.period if self.phases.period else 0.0
        # Far from age 0, the survival function is smooth over the length of the taper.
        start = max(start, length / 4)
        length = length or start or self._ages.service.mean
        return (start, start + length) if start + length < self._reach else (math.inf, self._reach)

    @property
    def relative_error(self) -> float:
        """The relative error that the taper adds to a mean or a variance."""
        return _TAPER_ERROR if math.isfinite(self._taper_start) else 0.0

    def absolute_error(self, time: float) -> float:
        """The error in a mean count from truncating the service tail and rounding the clock."""
        return 4 * TOLERANCE * self._load + 2 * EPSILON * time * self.phases.peak_rate

    def _service_factor(self, times: Floats) -> Floats | float:
        """The factor on the service time of a customer who arrives at each of these times."""
        return np.maximum(self._scaling.service_factor(times), 1e-12) if self._scaling else 1.0

    def _kept(self, before: Floats) -> Floats | float:
        """The share of the stream that is followed exactly, this long before time 0."""
        if math.isinf(self._taper_start):
            return 1.0
        return np.asarray(
            erfc(12 * ((before - self._taper_start) / (self._past - self._taper_start) - 0.5)) / 2
        )

    def _edges(self, time: float, oldest: float, marks: Floats) -> Floats:
        edges = np.concatenate([[0.0, oldest], marks, time - self.phases.cuts(time - oldest, time)])
        if math.isfinite(self._taper_start):
            edges = np.append(edges, time + np.linspace(self._taper_start, self._past, 7))
        edges = np.unique(edges[(edges >= 0) & (edges <= oldest)])
        check_panels(len(edges))
        return edges

    def _service_edges(self, time: float) -> Floats:
        """The ages at `time` at which a customer passes from one panel of the service law to the next."""
        if not isinstance(self._scaling, Piecewise):
            return np.asarray(self._ages.edges * self._service_factor(np.array(time)))
        factors = np.unique(self._scaling.service_factors)[:, None]
        check_panels(len(factors) * len(self._ages.edges) / 100)
        edges = factors * self._ages.edges
        return np.asarray(edges[self._scaling.service_factor(time - edges) == factors])

    def _counted(
        self, time: float, oldest: float, marks: Floats, chances: Callable[[Floats], Floats]
    ) -> CountedStream:
        return CountedStream(self.phases, time, self._edges(time, oldest, marks), chances, self._meter)

    def _staying(self, time: float, ages: Floats, earlier: float = 0.0) -> Floats:
        """The chance that a customer with this age at `time` had not yet left at `time - earlier`."""
        survival = self._ages.survival(np.maximum(ages - earlier, 0.0) / self._service_factor(time - ages))
        return np.asarray(np.where(ages < earlier, 1.0, survival) * self._kept(ages - time))

    def busy(self, time: float) -> CountedStream:
        """The count of those in service. With an empty start, `time` must be above 0."""
        oldest = min(time + self._past, self._reach)
        return self._counted(
            time, oldest, self._service_edges(time), lambda a: self._staying(time, a)[..., None]
        )

    @cached_property
    def _old_pairs(self) -> tuple[Floats, Floats]:
        """Some ages, and for each a bound on the variance's error if older customers count as Poisson."""
        ages, mean, memory = self._ages.edges[1:], self._ages.service.mean, self.phases.memory / self._longest
        close, together = self.phases.clustering
        if math.isinf(together):
            return ages, np.full(len(ages), math.inf)
        partners = np.full(len(ages), mean)
        # A profile that slows the phases down can keep them from forgetting.
        if memory and not (self.phases.sped_up and self.phases.profile):
            recent = self._ages.survival(ages / 2) * memory + mean * np.exp(-ages / (2 * memory))
            partners = np.minimum(partners, recent)
        density = 2 * close * self._longest * partners + together * self._ages.survival(ages)
        return self._longest * ages, self._longest * self._ages.remaining(ages) * density

    def poisson_beyond(self, allowed: float) -> tuple[float, float]:
        """An age past which customers may count as Poisson, and the error that this makes in the variance."""
        ages, errors = self._old_pairs
        fitting = np.flatnonzero(errors <= allowed)
        return (float(ages[fitting[0]]), float(errors[fitting[0]])) if len(fitting) else (math.inf, 0.0)

    def busy_and_served(self, time: float) -> CountedStream:
        """Two counts: those in service, and those who left after time 0."""

        def chances(ages: Floats) -> Floats:
            busy = self._staying(time, ages)
            return np.stack([busy, self._staying(time, ages, earlier=time) - busy], axis=-1)

        marks = np.append(self._service_edges(time), time + np.append(self._service_edges(0.0), 0.0))
        return self._counted(time, time + self._past, marks, chances)

    def arrivals(self, start: float, end: float) -> float:
        """The mean number who arrive between two times."""
        everyone = self._counted(end, end - start, np.empty(0), lambda ages: np.ones((*ages.shape, 1)))
        return everyone.cumulant(1, np.ones(1))[0]

    @cached_property
    def _cycle(self) -> tuple[Floats, Floats]:
        """The factors on service time, and the long-run rate of arrivals that have each."""
        span = self.phases.period or 1.0
        rate = self.arrivals(0.0, span) / span
        if not self._scaling:
            return np.ones(1), np.array([rate])
        times, shares = self._scaling.cycle()
        rates = rate * shares * self._scaling.factor(times) / self._scaling.mean
        return np.asarray(self._service_factor(times)), rates

    def truncated_mean(self, time: float) -> float:
        """The mean in service at `time` among the arrivals that the taper excludes."""
        if math.isinf(self._taper_start):
            return 0.0
        factors, rates = self._cycle
        half = (self._past - self._taper_start) / 2
        before = self._taper_start + half * (1 + _NODES)
        excluded = _WEIGHTS * (1 - self._kept(before))
        tapered = self._ages.survival((time + before) / factors[:, None]) @ excluded
        return float(rates @ (half * tapered + factors * self._ages.remaining((time + self._past) / factors)))
