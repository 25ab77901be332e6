"""A session as a small Markov process. Every exact solver of this model is derived from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from qplan.core.arrays import Array, Floats
from qplan.core.errors import FieldPath, SolverLimitError
from qplan.models.tokens.system import SessionClass
from qplan.processes.counts import Stages
from qplan.processes.durations import Duration, PhaseType
from qplan.queueing.open_queue import require_phases

MAX_PHASES = 60

_NO_TIME = PhaseType(np.zeros(0), np.zeros((0, 0)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class SessionProcess:
    """Between its requests a session is in one of P phases. A request is of one of T kinds.

    The kind holds all that the session remembers while a request is out: its class, and its stage.
    """

    moves: Floats  # P × P: rates of changing phase
    leaves: Floats  # P: rates of giving the token back
    sends: Floats  # P × T: rates of sending a request
    first: Floats  # T: the law of the first request's kind
    then: Floats  # T × P: the phase after a request
    ends: Floats  # T: the chance that the token goes back at once instead
    last: Floats  # T × classes: the chance that a request is its session's last, under its class
    lingering: Array  # P: whether no request can follow
    blamed: FieldPath  # the field that adds the most phases

    @property
    def phases(self) -> int:
        return len(self.leaves)

    @property
    def kinds(self) -> int:
        return len(self.first)

    @property
    def _generator(self) -> Floats:
        """P × P, of a session that does not wait for replies."""
        rates = self.moves + self.sends @ self.then
        return np.asarray(rates - np.diag(self.moves.sum(axis=1) + self.leaves + self.sends.sum(axis=1)))

    @property
    def slowest(self) -> float:
        """The least rate at which a session forgets its phase."""
        return float(-np.linalg.eigvals(self._generator).real.max(initial=-np.inf))

    @property
    def time_by_phase(self) -> Floats:
        """P: the mean time that one session spends in each."""
        return np.asarray(np.linalg.solve(-self._generator.T, self.first @ self.then))


def _phases(law: Duration, path: FieldPath) -> PhaseType:
    if law.mean == 0:
        return _NO_TIME
    require_phases(law, path, "for gaps and lingers")
    if (law.order or 0) > MAX_PHASES:
        raise SolverLimitError(
            f"it has more than the limit of {MAX_PHASES} phases", "use a lower order", path
        )
    return law.phases


def _stages(kind: SessionClass) -> Stages:
    stages = kind.requests.stages(MAX_PHASES)
    if stages is None:
        raise SolverLimitError(
            f"this count takes more than the limit of {MAX_PHASES} stages",
            "the nearest exact choice is geometric, or a mixture of geometric counts",
            (*kind.path, "requests"),
        )
    return stages


def _one_class(kind: SessionClass, merge_linger: bool) -> SessionProcess:
    stages = _stages(kind)
    gap = _phases(kind.gap, (*kind.path, "gap")) if stages.moves.any() or merge_linger else _NO_TIME
    inner, count = np.maximum(gap.generator, 0), len(stages.stops)
    if merge_linger:
        # The session learns only at the end of a gap whether it was the linger, which saves its phases.
        linger = _NO_TIME
        moves, leaves = np.kron(np.eye(count), inner), np.kron(stages.stops, gap.exits)
        sends, then = np.kron(stages.moves, gap.exits[:, None]), np.kron(np.eye(count), gap.initial)
    else:
        linger = _phases(kind.linger, (*kind.path, "linger"))
        upcoming = np.flatnonzero(stages.moves.any(axis=0))
        moves = block_diag(np.kron(np.eye(len(upcoming)), inner), np.maximum(linger.generator, 0))
        leaves = np.concatenate([np.zeros(len(upcoming) * gap.order), linger.exits])
        sends = np.vstack(
            [np.kron(np.eye(count)[upcoming], gap.exits[:, None]), np.zeros((linger.order, count))]
        )
        then = np.hstack(
            [np.kron(stages.moves[:, upcoming], gap.initial), np.outer(stages.stops, linger.initial)]
        )
    sizes = {"requests": count, "gap": gap.order, "linger": linger.order + 1}
    return SessionProcess(
        np.reshape(moves, (len(leaves), len(leaves))),
        leaves,
        sends,
        kind.share * stages.initial,
        then,
        np.zeros(count) if kind.linger.mean else stages.stops,
        stages.stops[:, None],
        np.arange(len(leaves)) >= len(leaves) - linger.order,
        (*kind.path, max(sizes, key=lambda field: sizes[field])),
    )


def session_process(classes: Sequence[SessionClass], *, merge_linger: bool = True) -> SessionProcess:
    parts = [_one_class(kind, merge_linger and kind.linger is kind.gap) for kind in classes]

    def side_by_side(name: str) -> Floats:
        return np.asarray(block_diag(*(getattr(part, name) for part in parts)))

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts])

    widest = max(parts, key=lambda part: part.phases)
    blamed = widest.blamed
    if widest.phases <= 1:
        blamed = ("sessions",) if len(parts) > 1 else ("tokens",)
    return SessionProcess(
        side_by_side("moves"),
        joined("leaves"),
        side_by_side("sends"),
        joined("first"),
        side_by_side("then"),
        joined("ends"),
        side_by_side("last"),
        joined("lingering"),
        blamed,
    )
