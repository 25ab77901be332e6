"""How long a path takes to forget its start, judged from notes of its state at even steps of time.

`notes` has a row for each step, and a column for each count that is watched.
"""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.simulation.memory import MEMORIES

MOST_NOTES = 128  # after which every second one is dropped
SURE_RISE = 8.0  # standard errors of the mean change
LEAST_BACKLOG = 500  # that counts as growing

_MEMORIES_SEEN = 30  # in the later half of the notes, for a path to count as settled
_SLIGHT = 2.0  # a count that varies by less has nothing to settle


def memories(notes: Floats) -> Floats:
    """For each column, the steps in which the autocorrelation of its later half falls by a factor of e."""
    later = notes[len(notes) // 2 :]
    off = later - later.mean(axis=0)
    correlation = (off[1:] * off[:-1]).sum(axis=0) / np.maximum((off**2).sum(axis=0), 1e-300)
    return np.where(
        np.ptp(later, axis=0) > _SLIGHT, -1 / np.log(np.clip(correlation, 1e-300, 1 - 1e-12)), 0.0
    )


def has_settled(notes: Floats) -> Array:
    """For each column, whether the later half of the notes spans many times its memory."""
    return np.asarray(memories(notes) * _MEMORIES_SEEN <= len(notes) - len(notes) // 2)


def steps_to_settle(notes: Floats) -> float:
    """The steps to get from the start to the level of the later half, plus several memories there."""
    later, remembered = notes[len(notes) // 2 :], memories(notes)
    towards = np.sign(later.mean(axis=0) - notes[0])
    arrived = (towards * (notes - later.mean(axis=0)) >= -later.std(axis=0) / 2).argmax(axis=0).max()
    return float(1.5 * arrived + MEMORIES * remembered[remembered * 3 < len(later)].max(initial=0))


def rise(notes: Floats, count: int) -> Floats:
    """The mean of the last so many changes of each column, in standard errors."""
    changes = np.diff(notes[-count - 1 :], axis=0)
    return np.asarray(changes.mean(axis=0) * math.sqrt(count) / np.maximum(changes.std(axis=0, ddof=1), 0.5))
