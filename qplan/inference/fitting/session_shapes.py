"""Shapes that the sessions of a log may have, each with knobs that take any real number and start at 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.fitting import laws
from qplan.inference.fitting.draft import DraftClass
from qplan.inference.fitting.yardstick import Yardstick

_GAP_KNOBS = 3  # that `_tuned_gaps` takes
# By the phases that the log shows, which may be fewer than were tried.
_GAP_NAMES = {1: "exponential gaps", 2: "two-phase gaps", 3: "three-phase gaps"}


@dataclass(frozen=True)
class SessionShape:
    name: str
    build: Callable[[Floats], tuple[DraftClass, ...]]
    knob_count: int = 0


class SessionShapes:
    def __init__(self, yardstick: Yardstick) -> None:
        sessions = yardstick.recording.sessions
        assert sessions is not None
        self._sizes = sessions.sizes
        gaps, self._session_of_gap = (
            yardstick.recording.pauses[~sessions.is_last],
            sessions.number[~sessions.is_last],
        )
        # A scenario cannot have a gap of zero. Two times within one tick are on average a third of it apart.
        self.gaps = np.where(gaps > 0, gaps, yardstick.tick / 3)

    def geometric(self, speeds: int, tuned: bool = False) -> SessionShape:
        """Geometric sizes, and gaps that are a mixture of this many exponential `speeds`.

        The exact solvers take these. Each further speed multiplies their states by about the number of
        tokens.
        """
        gap = laws.exponential_mixture(self.gaps if len(self.gaps) else np.ones(1), speeds)
        requests = laws.geometric(self._sizes)
        return SessionShape(
            _GAP_NAMES[len(gap[0])],
            lambda knobs: (DraftClass(1.0, requests, _tuned_gaps(*gap, knobs)),),
            (1 if speeds == 1 else _GAP_KNOBS) if tuned else 0,
        )

    def as_measured(self) -> SessionShape:
        only = DraftClass(1.0, laws.best_count(self._sizes), laws.best_duration(self.gaps))
        return SessionShape("sessions as measured", lambda _: (only,))

    def damped(self) -> SessionShape:
        """Sessions to go with a profile. A last knob narrows the spread of their sizes.

        The profile's peaks already include the largest sessions, which would otherwise count twice.
        """
        gap = laws.exponential_mixture(self.gaps, 3)
        mean, variance = float(self._sizes.mean()), float(self._sizes.var())
        start = min(variance, mean * (mean - 1)) / 4

        def build(knobs: Floats) -> tuple[DraftClass, ...]:
            requests = laws.count_with(mean, min(start * np.exp(knobs[_GAP_KNOBS]), variance))
            return (DraftClass(1.0, requests, _tuned_gaps(*gap, knobs)),)

        return SessionShape(f"{_GAP_NAMES[len(gap[0])]}, narrowed sizes", build, knob_count=_GAP_KNOBS + 1)

    def in_classes(self) -> SessionShape:
        """The short sessions and the long ones, which have half of the gaps each."""
        is_long = self._sizes > np.median(self._sizes[self._session_of_gap])
        groups = [~is_long, is_long] if is_long.any() else [np.ones_like(is_long)]
        classes = tuple(
            DraftClass(
                float(group.mean()),
                laws.best_count(self._sizes[group]),
                laws.hyperexponential(*laws.exponential_mixture(self.gaps[group[self._session_of_gap]], 3)),
            )
            for group in groups
        )
        return SessionShape("session classes", lambda _: classes)


def _tuned_gaps(weights: Floats, means: Floats, knobs: Floats) -> laws.Fields:
    """A law of gaps. The knobs scale its mean, the length of its quick parts, and its slowest part's weight.

    A knob that is left out counts as 0, which changes nothing.
    """
    whole, quick, common = np.exp(2 * np.tanh(np.append(knobs, [0.0] * _GAP_KNOBS)[:_GAP_KNOBS] / [12, 3, 3]))
    mean = float(weights @ means) * whole
    weights = np.append(weights[:-1], weights[-1] * common)
    weights /= weights.sum()
    quicker = means[:-1] * quick
    means = np.append(quicker, max((mean - weights[:-1] @ quicker) / weights[-1], 0.1 * mean))
    return laws.hyperexponential(weights, means * mean / (weights @ means))
