"""Shapes that the sessions of a log may have, each with unconstrained parameters that start at 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.fitting import laws
from qplan.inference.fitting.draft import DraftClass
from qplan.inference.fitting.reference import Reference

_GAP_PARAMETERS = 3  # that `_tuned_gaps` takes
# By the phases that the log shows, which may be fewer than were tried.
_GAP_NAMES = {1: "exponential gaps", 2: "two-phase gaps", 3: "three-phase gaps"}


@dataclass(frozen=True)
class SessionShape:
    name: str
    build: Callable[[Floats], tuple[DraftClass, ...]]
    parameter_count: int = 0


class SessionShapes:
    def __init__(self, reference: Reference) -> None:
        sessions = reference.recording.sessions
        assert sessions is not None
        self._sizes = sessions.sizes
        gaps = reference.recording.pauses[~sessions.is_last]
        self._session_of_gap = sessions.number[~sessions.is_last]
        # A scenario cannot have a gap of zero. Two times within one tick are on average a third of it apart.
        self.gaps = np.where(gaps > 0, gaps, reference.tick / 3)

    def geometric(self, phases: int, tuned: bool = False) -> SessionShape:
        """Geometric sizes, and hyperexponential gaps with this many phases.

        The exact solvers take these. Each further phase multiplies their states by about the number of
        tokens.
        """
        gap = laws.exponential_mixture(self.gaps if len(self.gaps) else np.ones(1), phases)
        requests = laws.geometric(self._sizes)
        count = 1 if phases == 1 else _GAP_PARAMETERS
        return SessionShape(
            _GAP_NAMES[len(gap[0])],
            lambda parameters: (DraftClass(1.0, requests, _tuned_gaps(*gap, parameters)),),
            count if tuned else 0,
        )

    def as_measured(self) -> SessionShape:
        only = DraftClass(1.0, laws.best_count(self._sizes), laws.best_duration(self.gaps))
        return SessionShape("sessions as measured", lambda _: (only,))

    def damped(self) -> SessionShape:
        """Sessions to go with a profile. A last parameter narrows the spread of their sizes.

        The profile's peaks already include the largest sessions, which would otherwise count twice.
        """
        gap = laws.exponential_mixture(self.gaps, 3)
        mean, variance = float(self._sizes.mean()), float(self._sizes.var())
        start = min(variance, mean * (mean - 1)) / 4

        def build(parameters: Floats) -> tuple[DraftClass, ...]:
            requests = laws.count_with(mean, min(start * np.exp(parameters[_GAP_PARAMETERS]), variance))
            return (DraftClass(1.0, requests, _tuned_gaps(*gap, parameters)),)

        return SessionShape(
            f"{_GAP_NAMES[len(gap[0])]}, narrowed sizes", build, parameter_count=_GAP_PARAMETERS + 1
        )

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


def _tuned_gaps(weights: Floats, means: Floats, parameters: Floats) -> laws.Fields:
    """A law of gaps. The parameters scale its mean, its quick phases' means and its slowest phase's weight.

    A parameter that is left out counts as 0, which changes nothing.
    """
    whole, quick, common = np.exp(
        2 * np.tanh(np.append(parameters, [0.0] * _GAP_PARAMETERS)[:_GAP_PARAMETERS] / [12, 3, 3])
    )
    mean = float(weights @ means) * whole
    weights = np.append(weights[:-1], weights[-1] * common)
    weights /= weights.sum()
    quicker = means[:-1] * quick
    means = np.append(quicker, max((mean - weights[:-1] @ quicker) / weights[-1], 0.1 * mean))
    return laws.hyperexponential(weights, means * mean / (weights @ means))
