"""Control variates, as weights on the batches.

A batch that happened to draw more work than the laws' means imply has longer waits too. Regressing each tally
on such known surpluses is the same as weighting the batches so that the surpluses cancel (Hesterberg and
Nelson, "Control Variates for Probability and Quantile Estimation", 1998). One set of weights then serves
every metric.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats

_FEWEST_BATCHES = 16  # with fewer, fitting the weights costs more than it saves
_MOST_SURPRISE = 4.0  # standard errors. A control that is further from zero has missed something rare.
_LEAST_WEIGHT = 0.05  # of a batch; a negative weight could make a tally negative


class Weights(NamedTuple):
    whole: Floats  # n: of each batch
    left_out: Floats  # n × n: row i has the weights without batch i
    freedom: int  # the degrees of freedom of an interval


def batch_weights(controls: Floats) -> Weights:
    """`controls` is n × q: for each batch, sums whose true mean is zero."""
    size, spread = len(controls), controls.std(axis=0)
    is_usable = np.abs(controls.mean(axis=0)) * np.sqrt(size) < _MOST_SURPRISE * spread
    scaled, left_out = controls[:, is_usable] / spread[is_usable], 1 - np.eye(size)
    if size < _FEWEST_BATCHES or not scaled.size:
        return Weights(np.ones(size), left_out, size - 1)
    for row in left_out:
        row[row > 0] = _cancelling(scaled[row > 0])
    return Weights(_cancelling(scaled), left_out, size - 1 - scaled.shape[1])


def _cancelling(controls: Floats) -> Floats:
    """The weights nearest to 1 under which the controls sum to zero.

    If some weight would fall below the least allowed, all move only part of the way from 1.
    """
    centred = controls - controls.mean(axis=0)
    change = np.linalg.lstsq(centred.T, controls.sum(axis=0), rcond=1e-9)[0]
    return np.asarray(1 - change * min(1.0, (1 - _LEAST_WEIGHT) / max(change.max(), 1e-300)))
