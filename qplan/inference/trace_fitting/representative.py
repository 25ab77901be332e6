"""The traces of a flow from which its steps and laws are taken."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.io.traces.reader import Traces
from qplan.numerics.roots import crossing

_ENOUGH = 100  # traces, or else half of those that there are


def representative(traces: Traces, requests: Integers, is_typical: Array) -> Integers:
    """Those that were served, at a typical load, and whole; each as long as that leaves enough.

    Some are likelier than others to get this far, as slow ones are under tail sampling. They are thinned out.
    """
    for is_wanted in (traces.is_served, is_typical):
        requests = requests[is_wanted[requests]] if _leaves_enough(is_wanted[requests]) else requests
    weights, is_whole = traces.weights[requests], traces.is_whole[requests]
    if _leaves_enough(is_whole) and not is_whole.all():
        sizes = np.bincount(traces.request_of_call)[requests]
        requests, weights = (
            requests[is_whole],
            (weights / _chance_to_be_whole(sizes, float(is_whole.mean())))[is_whole],
        )
    usual = np.quantile(weights, 0.9, weights=weights, method="inverted_cdf")
    thinned = np.random.default_rng(0).random(len(requests)) * usual < weights
    return requests[thinned] if thinned.sum() >= min(_ENOUGH, len(requests)) / 10 else requests


def _leaves_enough(is_kept: Array) -> bool:
    return bool(is_kept.sum() >= min(_ENOUGH, len(is_kept) / 2))


def _chance_to_be_whole(calls: Integers, share: float) -> Floats:
    """If each call is damaged with one chance, which gives this share of whole traces."""
    hazard = crossing(lambda each: float(np.exp(-each * calls).mean()) - share, (1 - share) / calls.mean())
    return np.asarray(np.exp(-np.minimum(hazard * calls, 5.0)))
