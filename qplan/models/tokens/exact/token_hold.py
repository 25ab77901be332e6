"""How long a session holds its token. With open pacing that is the life of its own Markov process."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qplan.core.metrics.estimate import Estimate
from qplan.models.tokens.exact.session_process import session_process
from qplan.models.tokens.system import System
from qplan.queueing.known_tail import KnownTail
from qplan.queueing.passage import Passage, TaggedDelay, only_the_mean


def token_hold_law(system: System, mean: Estimate) -> TaggedDelay:
    if system.awaited_requests or (system.loses_requests and system.abort_on_loss):
        where = "where the queue decides when a session ends"
        return only_the_mean(mean, where, "ask for the mean", ("sessions",), "token_hold")
    if not system.own_time:
        return only_the_mean(mean, "where it is always zero", "ask for the mean", ("sessions",), "token_hold")

    def follow() -> tuple[Passage, KnownTail]:
        process = session_process(system.sessions)
        rates = sparse.csr_array(process.moves + process.sends @ process.then)
        life = Passage(rates, process.leaves + process.sends @ process.ends, np.zeros(process.phases))
        start = process.first @ process.then
        return life, life.law(start, 0.0, share=float(start.sum()))

    return TaggedDelay(follow, 1, mean)
