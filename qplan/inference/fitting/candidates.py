"""The kinds of scenario that a fit tries, the simplest first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qplan.core.arrays import Floats
from qplan.inference.fitting import laws
from qplan.inference.fitting.arrival_shapes import ArrivalShape, ArrivalShapes
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.session_shapes import SessionShape, SessionShapes

_FEW_WINDOWS, _MANY_WINDOWS = 24, 100
_PHASES_ALONE, _PHASES_SHARED = 8, 2  # of a service law that is solved exactly, on one server and on several
_FEWEST_GAPS = 20  # within sessions; fewer show only their mean
# Between these coefficients of variation of the gaps, both one phase and two are tried.
_ONE_PHASE_UP_TO_CV, _TWO_PHASES_FROM_CV = 1.1, 1.5
_OFTEN_TOGETHER = 1.5  # arrivals per instant, above which batches on a clock are tried

# The stages of a quiet stay and of a busy one.
_BURSTS, _SWINGS, _PULSES = (1, 1), (3, 3), (8, 1)


@dataclass(frozen=True)
class Candidate:
    arrivals: ArrivalShape
    service: laws.Fields
    sessions: SessionShape | None = None
    linger: laws.Fields | float | str = 0.0  # a law, a constant time, or "gap" for one more gap
    closed: bool = False  # whether a gap starts at the reply

    @property
    def name(self) -> str:
        parts = [self.arrivals.name]
        if self.sessions:
            parts.append(self.sessions.name)
        if self.linger == "gap":
            parts.append("lingering")
        if self.closed:
            parts.append("closed pacing")
        return ", ".join(parts)

    @property
    def steady(self) -> bool:
        """Whether the load is stationary, as it is for every shape but a profile."""
        return self.arrivals.service is None

    @property
    def starts(self) -> list[Sequence[float]]:
        """Starting values of all the parameters: those of the arrivals, then those of the sessions."""
        of_sessions = [0.0] * self.sessions.parameter_count if self.sessions else []
        return [(*start, *of_sessions) for start in self.arrivals.starts]

    @property
    def has_parameters(self) -> bool:
        return bool(self.starts[0])

    def build(self, parameters: Floats) -> Draft:
        split = len(self.arrivals.starts[0])
        classes = self.sessions.build(parameters[split:]) if self.sessions else ()
        return Draft(
            self.arrivals.build(parameters[:split]),
            self.arrivals.service or self.service,
            classes,
            self.linger,
            self.closed,
        )


def propose(reference: Reference, exact: bool) -> list[Candidate]:
    """With `exact`, there are no profiles, and larger Markov processes try to stand in for them."""
    phases = _PHASES_ALONE if reference.servers == 1 else _PHASES_SHARED
    service = laws.best_duration(reference.recording.service, phases if exact else None)
    arrivals = ArrivalShapes(reference)
    if reference.recording.sessions is None:
        return [Candidate(shape, service) for shape in _of_requests(arrivals, exact)]
    held = float(reference.recording.linger)
    linger = laws.exponential(held) if held and exact else held
    candidates, closed = [], reference.recording.thinks is not None
    for shape, sessions in _of_sessions(arrivals, SessionShapes(reference), exact):
        # A log shows that sessions were turned away, but not how long the others kept their tokens.
        if reference.turned_away.size and not held and shape.service is None:
            candidates.append(Candidate(shape, service, sessions, "gap", closed))
        candidates.append(Candidate(shape, service, sessions, linger, closed))
    # A fit of two phases of gaps can merge them into one, and so repeat an earlier candidate.
    return list({each.name + str(each.starts): each for each in candidates}.values())


def _of_requests(arrivals: ArrivalShapes, exact: bool) -> Iterator[ArrivalShape]:
    yield arrivals.poisson()
    yield arrivals.renewal(phase_type=exact)
    yield arrivals.likeliest()
    yield arrivals.modulated(_BURSTS)
    yield arrivals.modulated(_SWINGS)
    if exact:
        yield arrivals.modulated(_PULSES)
    yield arrivals.modulated(_BURSTS, _SWINGS)
    if not exact:
        if arrivals.arrivals_per_instant > _OFTEN_TOGETHER:
            yield arrivals.ticks()
        yield arrivals.profile(_FEW_WINDOWS)
        yield arrivals.profile(_MANY_WINDOWS)


def _of_sessions(
    arrivals: ArrivalShapes, sessions: SessionShapes, exact: bool
) -> Iterator[tuple[ArrivalShape, SessionShape]]:
    poisson, bursts, textbook = arrivals.poisson(), arrivals.modulated(_BURSTS), sessions.geometric(1)
    yield poisson, textbook
    if len(sessions.gaps) < _FEWEST_GAPS:
        yield bursts, textbook
        yield arrivals.modulated(_BURSTS, _SWINGS) if exact else arrivals.profile(_MANY_WINDOWS), textbook
        return
    yield poisson, sessions.geometric(2)
    if not exact:
        yield poisson, sessions.as_measured()
        yield poisson, sessions.in_classes()
    yield arrivals.likeliest(), textbook
    variation = sessions.gaps.std() / sessions.gaps.mean()
    if exact or variation < _TWO_PHASES_FROM_CV:
        yield bursts, sessions.geometric(1, tuned=True)
    if exact:
        yield arrivals.modulated(_BURSTS, _SWINGS), sessions.geometric(1, tuned=True)
    if variation > _ONE_PHASE_UP_TO_CV:
        yield bursts, sessions.geometric(2, tuned=True)
    if exact:
        yield arrivals.modulated(_SWINGS), sessions.geometric(2, tuned=True)
    else:
        yield arrivals.profile(_FEW_WINDOWS), sessions.damped()
        yield arrivals.profile(_MANY_WINDOWS), sessions.damped()
